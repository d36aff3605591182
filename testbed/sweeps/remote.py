"""What a worker of a Dask cluster runs."""

import pickle
import threading
from collections.abc import Mapping, Sequence

from ...topologies import InputError
from .fingerprint import fingerprint
from .jobs import Outcome, SweepError, attempt, pickled
from .threads import one_thread

# The record of warnings and the limit on threads are the whole process's. Jobs that shared
# its interpreter would also use up each other's time limits.
_ONE_AT_A_TIME = threading.Lock()


def objection(code: Mapping[str, str], mechanisms: Sequence[str]) -> str | None:
    """Why this process might not find what a client with this fingerprint would."""
    try:
        ours = fingerprint(mechanisms)
    except InputError as error:
        return f"lacks a plug-in: {error}"
    unlike = [
        f"{key} {ours.get(key)}, not {code[key]}" for key in code if ours.get(key) != code[key]
    ]
    return f"runs other code: {'; '.join(unlike)}" if unlike else None


def perform(code: Mapping[str, str], mechanisms: Sequence[str], work: bytes, job: bytes) -> bytes:
    """The pickled outcome. The code is checked each time, because workers may join at any time."""
    with _ONE_AT_A_TIME, one_thread():
        if reason := objection(code, mechanisms):
            return pickled(Outcome(error=SweepError(f"a Dask worker that joined {reason}")))
        return pickled(attempt(pickle.loads(work), *pickle.loads(job)))
