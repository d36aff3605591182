"""Where a booking goes, and when.

A mechanism answers with pieces and paths, by the numbers of arcs. A booking keeps stretches and
routes, by switch ports, so its rules can be worked out before any switch has reconnected, and
whatever the network file says by then. `Book` turns the one into the other.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..request import BYTES_PER_MBIT
from .wiring import Hop

ON_TIME_SECONDS = 0.1  # A stretch that begins no later than this counts as begun on time.
NEAR_SECONDS = 60.0  # A broken path may yet be mended, so a stretch keeps it until it is so near.


class Route(NamedTuple):
    """`nodes` and `links` name the hops in the present topology, for people to read."""

    hops: tuple[Hop, ...]
    rate: float
    nodes: tuple[str, ...] = ()
    links: tuple[int, ...] = ()
    delays: tuple[float, ...] = ()  # Of each hop, in ms.
    reverse_rate: float = 0.0  # Held in the other direction of the same hops.
    backup: "Route | None" = None  # Taken at the same rates while one of the hops is cut.

    def to_dict(self) -> dict[str, Any]:
        shown = {"nodes": list(self.nodes), "links": list(self.links), "rate": self.rate}
        return shown | {"reverse_rate": self.reverse_rate} if self.reverse_rate else shown


class Stretch(NamedTuple):
    """`rate` Mbit/s from `start` until `end`, which is infinite for a flow that stays.

    A stretch without `routes` is a gap: it has lost its room. `payouts` are owed to its relays.
    """

    start: float
    end: float
    rate: float
    routes: tuple[Route, ...] = ()
    payouts: tuple[tuple[str, float], ...] = ()

    @property
    def hops(self) -> list[Hop]:
        return [hop for route in self.routes for hop in route.hops]

    @property
    def backup(self) -> Route | None:
        return self.routes[0].backup if self.routes else None

    @property
    def without_backup(self) -> "Stretch":
        if not self.backup:
            return self
        return self._replace(routes=tuple(route._replace(backup=None) for route in self.routes))

    @property
    def without_routes(self) -> "Stretch":
        return Stretch(self.start, self.end, self.rate)

    def seconds_in(self, start: float, end: float) -> float:
        return max(min(self.end, end) - max(self.start, start), 0.0)

    def to_dict(self) -> dict[str, Any]:
        end = None if self.end == math.inf else self.end
        shown = {"start": self.start, "end": end, "paths": [one.to_dict() for one in self.routes]}
        return shown | {"backup": backup.to_dict()} if (backup := self.backup) else shown


Stretches = tuple[Stretch, ...]  # In order of time, and not overlapping.


def describe(routes: Iterable[Route]) -> str:
    return "; ".join(" > ".join(route.nodes) for route in routes)


def volume_of(schedule: Stretches, start: float, end: float = math.inf) -> float:
    """The bytes that a schedule promises between two moments."""
    return math.fsum(one.rate * one.seconds_in(start, end) for one in schedule) * BYTES_PER_MBIT


def clipped(schedule: Iterable[Stretch], start: float, end: float = math.inf) -> Stretches:
    """The part of a schedule between two moments."""
    return tuple(
        one._replace(start=max(one.start, start), end=min(one.end, end))
        for one in schedule
        if max(one.start, start) < min(one.end, end)
    )


def spliced(schedule: Stretches, parts: Iterable[Stretch]) -> Stretches:
    """The schedule with these stretches in place of what it had at their times."""
    for part in parts:
        schedule = (*clipped(schedule, -math.inf, part.start), part, *clipped(schedule, part.end))
    return schedule


def joined(schedule: Iterable[Stretch]) -> Stretches:
    """The schedule with neighbours that are alike made one."""
    parts: list[Stretch] = []
    for one in schedule:
        if parts and parts[-1].end == one.start and parts[-1][2:] == one[2:]:
            parts[-1] = parts[-1]._replace(end=one.end)
        else:
            parts.append(one)
    return tuple(parts)
