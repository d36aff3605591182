"""Compiling kernels with Numba, and keeping their cache on disk true to the source."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])
_IMPORTS = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DECORATED = re.compile(rb"^@(compiled|brief|inlined)$", re.MULTILINE)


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
