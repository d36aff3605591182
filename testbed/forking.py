"""What forked processes need: system calls that Python lacks, and a way to send an error back."""

import ctypes
import os
import pickle
import sys
import traceback
from contextlib import suppress
from functools import cache

_SET_PDEATHSIG = 1


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def system_call(name: str, *arguments: int) -> int:
    result = int(getattr(_libc(), name)(*map(ctypes.c_long, arguments)))
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def on_parent_death(signal: int) -> None:
    """Have Linux send this process the signal when its parent ends, however that happens."""
    system_call("prctl", _SET_PDEATHSIG, signal)


def flush_output() -> None:
    """A fork would print again what is still buffered, and `os._exit` would lose it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # It may be closed or missing.
            stream.flush()


def portable(error: BaseException, place: str) -> BaseException:
    """A copy that survives pickling, with its traceback as a note. Not every error is rebuilt."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"in {place}:\n{trace}")
    copy.add_note(f"In {place}:\n{trace}")
    return copy
