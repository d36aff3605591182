"""The cables under a network's arcs. They outlast its names and numbers, which a reload changes."""

from functools import lru_cache
from typing import NamedTuple

from ...topologies import Network
from ..calendar.backups import Cables


class Port(NamedTuple):
    dpid: int
    number: int


class Hop(NamedTuple):
    """One direction of a cable."""

    out: Port
    into: Port

    def reverse(self) -> "Hop":
        return Hop(self.into, self.out)


class Wiring:
    """`dpids` is by node name. `hops[arc]` is the cable under an arc, or None if none is known."""

    def __init__(self, network: Network, dpids: dict[str, int], hops: list[Hop | None]) -> None:
        self.network, self.dpids, self.hops = network, dpids, hops
        self.names = {dpid: name for name, dpid in dpids.items()}
        self.arcs = {hop: arc for arc, hop in enumerate(hops) if hop}
        self.course = lru_cache(4096)(self._course)  # Flows along one path share its parts.

    def _course(
        self, src: str, arcs: tuple[int, ...]
    ) -> tuple[tuple[Hop, ...], tuple[str, ...], tuple[int, ...], tuple[float, ...]]:
        """A path's hops, nodes, links and delays."""
        steps = [self.network.arcs[arc] for arc in arcs]
        return (
            tuple(filter(None, (self.hops[arc] for arc in arcs))),
            (src, *(step.dst for step in steps)),
            tuple(step.link for step in steps),
            tuple(self.network.links[step.link].delay for step in steps),
        )


def simulated_wiring(network: Network) -> Wiring:
    """For a network that has no switches: each port has its cable's number."""
    dpids = {node.name: number for number, node in enumerate(network.nodes)}
    hops: list[Hop | None] = [
        Hop(Port(dpids[arc.src], cable), Port(dpids[arc.dst], cable))
        for arc, cable in zip(network.arcs, Cables(network).of, strict=True)
    ]
    return Wiring(network, dpids, hops)
