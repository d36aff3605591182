"""The query parameters that lists share. One that is empty counts as absent, as in a form."""

import math
from collections.abc import Collection

from ....topologies.errors import quoted, unknown
from ...model.problems import Problem
from ..calls import Call
from ..route_table import Parameter
from ..times import read_time

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def parameter(name: str, meaning: str, type: str = "string", **schema: object) -> Parameter:
    return Parameter(name, "query", {"type": type, "description": meaning, **schema})


TENANT = parameter("tenant", "Only this tenant's; a tenant may name only itself")
NODE = parameter("node", "Only those at this node")
SEARCH = parameter("q", "Words that must all occur, in either case")
SINCE, UNTIL = (
    parameter(name, f"The period's {end}: RFC 3339 with an offset, or seconds since the epoch")
    for name, end in (("since", "start"), ("until", "end"))
)


def any_of(name: str, options: Collection[str]) -> Parameter:
    return parameter(name, f"Any of {', '.join(options)}, separated by commas")


def sorting(keys: Collection[str]) -> Parameter:
    orders = [sign + key for key in keys for sign in ("", "-")]
    return parameter("sort", "A minus sign reverses the order", enum=orders)


def whole(call: Call, name: str, most: int | None = None) -> int | None:
    if not (text := call.query(name)):
        return None
    return whole_number(name, text, most)


def whole_number(name: str, text: str, most: int | None = None) -> int:
    digits = text.isascii() and text.isdigit() and len(text) <= 18
    if not digits or (most is not None and int(text) > most):
        wanted = "a whole number" if most is None else f"a whole number from 0 to {most}"
        raise Problem(422, f"{name} must be {wanted}, not {quoted(text)}")
    return int(text)


def flag(call: Call, name: str) -> bool | None:
    if not (text := call.query(name)):
        return None
    if text.lower() not in _FLAGS:
        raise Problem(422, f"{name} must be true or false, not {quoted(text)}")
    return _FLAGS[text.lower()]


def chosen(call: Call, name: str, options: Collection[str]) -> frozenset[str]:
    """The options that a parameter names, with commas or by being repeated; none if absent."""
    named = [part.strip() for key, text in call.pairs() if key == name for part in text.split(",")]
    for one in filter(None, named):
        if one not in options:
            raise Problem(422, str(unknown(name, one, options)))
    return frozenset(filter(None, named))


def order(call: Call, keys: Collection[str]) -> tuple[str, bool]:
    """The key to sort by, and whether in reverse."""
    text = call.query("sort") or "id"
    if (key := text.removeprefix("-")) not in keys:
        raise Problem(422, str(unknown("sort", key, keys)))
    return key, text.startswith("-")


def period(call: Call) -> tuple[float, float]:
    since, until = (read_time(name, call.query(name) or None) for name in ("since", "until"))
    since, until = -math.inf if since is None else since, math.inf if until is None else until
    if until < since:
        raise Problem(422, "until is before since")
    return since, until


def words(call: Call) -> tuple[str, ...]:
    return tuple((call.query("q") or "").casefold().split())


def tenant(call: Call, what: str) -> str | None:
    """The tenant that a call is about; None if an operator names none."""
    caller, named = call.caller, call.query("tenant") or None
    if caller.operator:
        return named
    if named not in (None, caller.name):
        raise Problem(403, f"{caller.name} may see only its own {what}")
    return caller.name


def node(call: Call, *, past: bool = False) -> str | None:
    """A misspelt node must not pass for an idle one. In the `past`, it may have had that name."""
    name, known = call.query("node") or None, call.engine.parts.network.topology.dpids
    if name is not None and name not in known:
        if not past:
            raise Problem(422, str(unknown("node", name, known)))
        call.warnings.append(str(unknown("node", name, known)))
    return name
