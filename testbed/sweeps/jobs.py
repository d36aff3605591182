"""What a sweep is made of, and how one job is run, wherever that is."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

from ..forking import portable

# Called with a job's `step` and the values of the jobs that it needs.
Work = Callable[[Any, Sequence[Any]], Any]


class SweepError(RuntimeError):
    """The workers failed, through no fault of the input."""


class Job(NamedTuple):
    """`needs` holds the numbers of earlier jobs, whose values this one starts from."""

    step: Any
    needs: Sequence[int] = ()


@dataclass(frozen=True)
class Plan:
    """`work` is a pure function that returns JSON data. Only for a cluster must it be pickled.

    The `repr` of the `inputs` and the jobs, the project's code and that of the `mechanisms`
    must settle every value. Without `inputs`, nothing is saved.
    """

    work: Work
    jobs: Sequence[Job]
    _: KW_ONLY
    inputs: Iterable[object] | None = None
    mechanisms: Sequence[str] = ()


class Outcome(NamedTuple):
    """What a job returned or raised, and what it warned of."""

    value: Any = None
    warnings: Sequence[str] = ()
    error: BaseException | None = None


class Crew(Protocol):
    """Whatever runs the jobs of one plan, up to `size` of them at a time."""

    size: int

    def start(self, number: int, step: Any, earlier: Sequence[Any]) -> None: ...

    def collect(self) -> tuple[int, Outcome]:
        """Wait for a job that was started to end, and return its number and outcome."""


def attempt(work: Work, step: Any, earlier: Sequence[Any]) -> Outcome:
    """Run a job, and keep its warnings and its error for the process that faces the user."""
    value = error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            value = work(step, earlier)
        except Exception as raised:
            error = raised
    return Outcome(value, [str(warning.message) for warning in caught], error)


def pickled(outcome: Outcome) -> bytes:
    if outcome.error is not None:
        outcome = outcome._replace(error=portable(outcome.error, "a worker"))
    return pickle.dumps(outcome)
