"""The mechanisms that take part in a comparison, and the options that each one gets."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeAlias

from ..mechanisms import Mechanism, create_mechanism
from ..mechanisms.registry import find_mechanism, parse_mechanism
from ..topologies import InputError, Network
from ..topologies.errors import located, quoted


class Contender(NamedTuple):
    label: str
    mechanism: str | type[Mechanism]
    options: Mapping[str, Any]


Entry: TypeAlias = str | type[Mechanism] | Contender


def enter(
    entries: Iterable[Entry],
    options: Mapping[str, Any] | None,
    network: Network,
    flag: str = "mechanism",
) -> list[Contender]:
    """Each mechanism with those of `options` that it takes, under its own `NAME:KEY=VALUE`.

    All are checked before any runs. `flag` is what an error calls an entry.
    """
    shared = {key.replace("-", "_"): value for key, value in (options or {}).items()}
    listed = [_contender(entry) for entry in entries]
    takes = [_kind(contender).option_names() for contender in listed]
    # An option that none of them takes goes to each, to be refused with a suggestion.
    strays = set(shared).difference(*takes)
    chosen = []
    for contender, known in zip(listed, takes, strict=True):
        taken = {key: value for key, value in shared.items() if key in {*known, *strays}}
        chosen.append(contender._replace(options=taken | dict(contender.options)))
    for number in sorted(range(len(chosen)), key=lambda number: -len(takes[number])):
        label, mechanism, own = chosen[number]
        with located(f"{flag} {label}") if listed[number].options else nullcontext():
            create_mechanism(mechanism, network, own)
    return chosen


def _contender(entry: Entry) -> Contender:
    if isinstance(entry, Contender):
        if not isinstance(entry.mechanism, str):
            return entry
        return Contender(entry.label, *parse_mechanism(entry.mechanism, entry.options))
    if isinstance(entry, str):
        return Contender(entry, *parse_mechanism(entry))
    if isinstance(entry, type) and issubclass(entry, Mechanism):
        # A subclass inherits the `name` of the mechanism that it may be compared with.
        return Contender(vars(entry).get("name") or entry.__name__, entry, {})
    raise InputError(f"{quoted(entry)} is neither a mechanism's name nor a Mechanism class")


def _kind(contender: Contender) -> type[Mechanism]:
    mechanism = contender.mechanism
    return find_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
