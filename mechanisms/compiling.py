"""Compiling kernels with Numba, keeping their cache true to the source, and timing that."""

import hashlib
import logging
import mmap
import re
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_F = TypeVar("_F", bound=Callable[..., Any])
_IMPORTS = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DECORATED = re.compile(rb"^@(compiled|brief|inner|lean|inlined)$", re.MULTILINE)


def compiled(function: _F) -> _F:
    """`numba.njit`, cached wherever there is a writable place for the cache.

    A cached kernel holds copies of the kernels and constants that it uses, yet Numba watches only
    its own file. Numba names the cache after the function, so the name is given a digest of that
    file and of all that it imports, directly or through other files that have kernels.
    """
    return _compile(function, nogil=True)


def brief(function: _F) -> _F:
    """`compiled`, for a kernel that takes less time than getting the interpreter lock back."""
    return _compile(function, nogil=False)


def inner(function: _F) -> _F:
    """For a kernel that only kernels call. An entry from Python would double its compile time."""
    return cast(_F, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def lean(function: _F) -> _F:
    """`inner`, for a kernel that makes no array, returns none, and calls only its like.

    It counts no references to its arrays, which in a short kernel takes longer than the work,
    and it divides as NumPy does, without a check for zero.
    """
    entries = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_F, numba.njit(_nrt=False, error_model="numpy", **entries)(function))


def inlined(function: _F) -> _F:
    """For a kernel's innermost steps, where a call with arrays would cost more than the step."""
    return cast(_F, numba.njit(inline="always")(function))


def _compile(function: _F, *, nogil: bool) -> _F:
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    try:
        return cast(_F, numba.njit(cache=True, nogil=nogil)(function))
    except RuntimeError:
        return cast(_F, numba.njit(nogil=nogil)(function))


@cache
def _digest(file: Path) -> str:
    digest, files = hashlib.sha256(), [file]
    for found in files:
        source = found.read_bytes() if found.is_file() else b""
        digest.update(source)
        if _DECORATED.search(source):
            files += [other for other in _imported(found, source.decode()) if other not in files]
    return digest.hexdigest()[:12]


def _imported(file: Path, source: str) -> dict[Path, None]:
    """The modules that a file's relative imports name, in order."""
    modules = []
    for dots, module, names in _IMPORTS.findall(source):
        place = file.parents[len(dots) - 1].joinpath(*module.split("."))
        inside = re.findall(r"\w+", names) if place.is_dir() else []
        modules += [place / name for name in inside] or [place]
    return dict.fromkeys(module.with_suffix(".py") for module in modules)


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Adds up the time that Numba spends on compiling kernels and on loading them."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since = time.monotonic()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.monotonic() - self._since


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that kernels are being compiled. Forked workers share its memory of that."""

    def __init__(self) -> None:
        self._said = mmap.mmap(-1, 1)

    def on_start(self, began: Any) -> None:
        module = began.data["dispatcher"].py_func.__module__
        if not self._said[0] and str(module).startswith("pricepath."):
            self._said[0] = 1
            # Of the levels, only a warning is shown where logging has not been set up.
            logging.getLogger("pricepath").warning(COMPILING)

    def on_end(self, _: Any) -> None:
        pass


COMPILING = "note: compiling kernels on their first use; later runs load them from the cache"
_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)
event.register("numba:compile", _Announcer())


def working_clock() -> float:
    """`time.monotonic`, but stopped while kernels compile, so that a first run has as long."""
    return time.monotonic() - _STOPWATCH.seconds
