"""Telling whether two processes run the same code, here and later or here and on a cluster."""

import hashlib
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ...mechanisms.registry import BUILT_IN, find_mechanism

_FOLDERS = ("topologies", "mechanisms", "testbed")
_LIBRARIES = ("highspy", "networkx", "numba", "numpy", "scipy", "topohub")


def fingerprint(mechanisms: Iterable[str]) -> dict[str, str]:
    """A version or a digest for each piece of code that results with these mechanisms rest on."""
    plugins = sorted(set(mechanisms).difference(BUILT_IN))
    return _project() | {f"mechanism {name}": _plugin(name) for name in plugins}


# Cached because a process goes on running what it has imported, whatever happens to the files.
@cache
def _project() -> dict[str, str]:
    return {
        "Python": "{}.{}".format(*sys.version_info),
        "pricepath": _digest(f"pricepath.{folder}" for folder in _FOLDERS),
    } | {name: version(name) for name in _LIBRARIES}


@cache
def _plugin(name: str) -> str:
    """Its class, and a digest of the packages that hold that class and its bases."""
    kind = find_mechanism(name)
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    foreign = (packages & sys.modules.keys()) - {"pricepath", *sys.stdlib_module_names}
    return f"{kind.__qualname__} {_digest(sorted(foreign))}"


def _digest(modules: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for module in map(sys.modules.__getitem__, modules):
        folders = map(Path, getattr(module, "__path__", ()))
        files = [file for folder in folders for file in sorted(folder.rglob("*"))]
        for file in files or [Path(getattr(module, "__file__", None) or "")]:
            if file.suffix in (".py", ".so") and file.is_file():
                digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]
