"""Mechanisms by name: the built-in ones, and those in the `pricepath.mechanisms` entry points."""

import re
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from ..topologies import InputError, Network
from ..topologies.errors import quoted, unknown
from .adaptive.mechanism import Adaptive
from .auction.mechanism import Auction, Vcg
from .base import Mechanism
from .market.mechanism import Market
from .posted.congestion import Congestion, Index
from .posted.exponential import Exponential
from .posted.posted_price import FirstCome
from .qos.mechanism import Qos
from .split.mechanism import Split, Unsplit

_GROUP = "pricepath.mechanisms"

BUILT_IN: dict[str, type[Mechanism]] = {
    kind.name: kind
    for kind in (
        FirstCome,
        Exponential,
        Congestion,
        Index,
        Adaptive,
        Market,
        Split,
        Unsplit,
        Qos,
        Auction,
        Vcg,
    )
}


def create_mechanism(
    mechanism: str | type[Mechanism],
    network: Network,
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
) -> Mechanism:
    """Make a mechanism from its class, its name, or `NAME:KEY=VALUE,...`.

    Option values may be text, as after `-o`. Those after the name override `options`.
    """
    if isinstance(mechanism, str):
        mechanism, options = parse_mechanism(mechanism, options)
    kind = find_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
    for reserved in ("seed", "network"):
        if reserved in (options or {}):
            raise InputError(
                f"{reserved} is not a mechanism's option; it has an argument of its own"
            )
    return kind(network, seed=seed, **(options or {}))


def parse_mechanism(
    written: str, options: Mapping[str, Any] | None = None
) -> tuple[str, dict[str, Any]]:
    """The name in `NAME:KEY=VALUE,...`, and its options on top of `options`.

    A comma begins another option only before `KEY=`, since a value may be a list.

    >>> parse_mechanism("split:curve=0:1,1:9,max-paths=2", {"max_paths": 4})
    ('split', {'max_paths': '2', 'curve': '0:1,1:9'})
    """
    name, _, rest = written.partition(":")
    own: dict[str, Any] = {}
    for pair in filter(None, re.split(r",+(?=[^,=]*=|\s*$)", rest.strip())):
        key, equals, value = (part.strip() for part in pair.partition("="))
        key = key.replace("-", "_")
        if not (key and equals):
            raise InputError(f"{name}: an option is written KEY=VALUE, not {quoted(pair)}")
        own[key] = value
    shared = {key.replace("-", "_"): value for key, value in (options or {}).items()}
    return name.strip(), shared | own


def mechanism_names() -> list[str]:
    """The built-in ones, and then the installed plug-ins."""
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=_GROUP).names)]))


def find_mechanism(name: str) -> type[Mechanism]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    plugins = entry_points(group=_GROUP)
    if name not in plugins.names:
        raise unknown("mechanism", name, mechanism_names())
    try:
        kind = plugins[name].load()
    except Exception as error:
        raise InputError(f"mechanism {name!r} failed to load: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Mechanism)):
        raise InputError(f"mechanism {name!r} ({plugins[name].value}) is not a Mechanism class")
    return kind
