"""The network as it really is, which the run knows because it made each fault itself."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

LEAD_SECONDS = 1.0  # Flows leave a link this long before its maintenance.


class Place(NamedTuple):
    node: str
    port: int


class Way(NamedTuple):
    nodes: tuple
    links: tuple

    @classmethod
    def of(cls, path):
        return cls(tuple(path["nodes"]), tuple(path["links"]))

    @property
    def onward(self):
        """Each arc is the node that sends, and the link's number."""
        return list(zip(self.nodes, self.links, strict=False))

    @property
    def back(self):
        return list(zip(self.nodes[1:], self.links, strict=True))


class Window(NamedTuple):
    """Maintenance of a `link` or else a `node`, from when flows must have left it."""

    closes: float
    end: float
    link: int | None
    node: str | None

    def during(self, start, end):
        return max(self.closes, start) < min(self.end, end)

    def hits(self, way, start, end):
        return self.during(start, end) and (self.link in way.links or self.node in way.nodes)


@dataclass
class Facts:
    """`links` are pairs of nodes. `places` has each host's by address, even while unplugged.

    `dark` are the ports of hosts and circuits that are down, and `away` the switches that are
    not connected. Until `excused_until`, in the engine's elapsed time, the controller may not yet
    know of some fault.
    """

    mechanism: str
    links: tuple
    delays: tuple
    capacities: list
    port_capacities: dict
    places: dict
    limits: dict
    relay_costs: dict
    cut: set = field(default_factory=set)
    dark: set = field(default_factory=set)
    away: set = field(default_factory=set)
    windows: dict = field(default_factory=dict)
    excused_until: float = -math.inf

    def works(self, way):
        return self.cut.isdisjoint(way.links)

    def is_expected(self, way, now, start):
        """Whether each link of it that is cut is out for maintenance, which ends by `start`."""
        windows = [w for w in self.windows.values() if w.closes <= now < w.end <= start]
        return all(
            any(window.link == link or window.node in self.links[link] for window in windows)
            for link in self.cut.intersection(way.links)
        )

    def is_free(self, way, start, end):
        """Whether its switches are connected, and it is clear of maintenance."""
        windows = self.windows.values()
        return self.away.isdisjoint(way.nodes) and not any(w.hits(way, start, end) for w in windows)

    def is_open(self, way, start, end):
        """Whether new traffic may be put on it."""
        return self.works(way) and self.is_free(way, start, end)

    def sellable(self, link):
        """The Mbit/s up to which the mechanism loads a link."""
        capacity = self.capacities[link]
        if self.mechanism in ("congestion", "index"):  # They stop where a queue costs too much.
            return capacity * (1 - (6 * capacity) ** -0.5)
        return capacity

    def ways(self, src, dst):
        return _ways(self.links, src, dst)


@cache
def _ways(links, src, dst):
    """Every path without a loop."""
    found, open_ = [], [Way((src,), ())]
    while open_:
        way = open_.pop()
        if (last := way.nodes[-1]) == dst:
            found.append(way)
            continue
        for number, (one, other) in enumerate(links):
            if last in (one, other) and (node := one if last == other else other) not in way.nodes:
                open_.append(Way((*way.nodes, node), (*way.links, number)))
    return sorted(found, key=lambda way: (len(way.links), way))
