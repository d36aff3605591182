"""Making frozen records quickly, where they would otherwise cost more than the decision."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from operator import attrgetter
from typing import Any, ParamSpec, TypeVar, cast

_P = ParamSpec("_P")
_T = TypeVar("_T")


def unchecked(kind: Callable[_P, _T]) -> Callable[_P, _T]:
    """A constructor for a frozen dataclass with slots, several times as quick as its own.

    It skips `__post_init__`, and takes keyword-only fields by position too.

    >>> from pricepath.mechanisms import Decision
    >>> unchecked(Decision)(reason="price") == Decision(reason="price")
    True
    """
    return cast(Callable[_P, _T], _constructor(kind))


def amended(record: _T, **changes: Any) -> _T:
    """`replace` in a quarter of the time, for changes that need no checking."""
    kind: Any = type(record)
    copy: _T = _constructor(kind)(*_values(kind)(record))
    for name, value in changes.items():
        object.__setattr__(copy, name, value)
    return copy


@cache
def _values(kind: Any) -> Any:
    return attrgetter(*kind.__dataclass_fields__)


@cache
def _constructor(kind: Any) -> Any:
    """A frozen class makes a call for each field, so an unfrozen twin is filled and then recast."""
    thawed = {"__setattr__": object.__setattr__, "__delattr__": object.__delattr__}
    twin = type(kind.__name__, (kind,), {"__slots__": (), "__init__": object.__init__, **thawed})
    scope: dict[str, Any] = {"_twin": twin, "_kind": kind, "_missing": MISSING}
    parameters, lines = [], ["_made = _twin()"]
    for field in fields(kind):
        name = given = field.name
        if field.default_factory is not MISSING:
            scope[f"_{name}"] = field.default_factory
            parameters.append(f"{name}=_missing")
            given = f"_{name}() if {name} is _missing else {name}"
        else:
            scope[f"_{name}"] = field.default
            required = field.default is MISSING and not field.kw_only
            parameters.append(name if required else f"{name}=_{name}")
        lines.append(f"_made.{name} = {given}")
    lines += "_made.__class__ = _kind", "return _made"
    exec(f"def make({', '.join(parameters)}): {'; '.join(lines)}", scope)
    return scope["make"]
