"""Mechanisms by name: the built-in ones, and those in the `pricepath.mechanisms` entry points."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from ..topologies import InputError, Network
from ..topologies.errors import unknown
from .adaptive.mechanism import Adaptive
from .auction.mechanism import Auction, Vcg
from .base import Mechanism
from .posted.congestion import Congestion, Index
from .posted.exponential import Exponential
from .posted.posted_price import FirstCome
from .qos.mechanism import Qos
from .split.mechanism import Split, Unsplit

BUILT_IN: dict[str, type[Mechanism]] = {
    kind.name: kind
    for kind in (
        FirstCome,
        Exponential,
        Congestion,
        Index,
        Adaptive,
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
    """Make a mechanism from its name or class. Option values may be text, as after `-o`."""
    kind = find_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
    for reserved in ("seed", "network"):
        if reserved in (options or {}):
            raise InputError(
                f"{reserved} is not a mechanism's option; it has an argument of its own"
            )
    return kind(network, seed=seed, **(options or {}))


def find_mechanism(name: str) -> type[Mechanism]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    plugins = entry_points(group="pricepath.mechanisms")
    if name not in plugins.names:
        raise unknown("mechanism", name, [*BUILT_IN, *sorted(plugins.names)])
    try:
        kind = plugins[name].load()
    except Exception as error:
        raise InputError(f"mechanism {name!r} failed to load: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Mechanism)):
        raise InputError(f"mechanism {name!r} ({plugins[name].value}) is not a Mechanism class")
    return kind
