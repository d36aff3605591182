"""Where a flow goes, and when.

Paths are kept as switch ports, not as names or link numbers, so a flow's rules can be worked
out before any switch has reconnected, and whatever the network file says by then.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ...mechanisms.request import BYTES_PER_MBIT
from .numbers import finite_or_null
from .ports import Hop

ON_TIME_SECONDS = 0.1  # A stretch that begins no later than this counts as begun on time.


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
    """One piece of a schedule: `rate` Mbit/s are promised from `start` until `end`.

    `end` is infinite for a flow that stays. A stretch without `routes` has lost its room.
    """

    start: float
    end: float
    rate: float
    routes: tuple[Route, ...] = ()

    @property
    def hops(self) -> list[Hop]:
        return [hop for route in self.routes for hop in route.hops]

    @property
    def backup(self) -> Route | None:
        return self.routes[0].backup if self.routes else None

    @property
    def bare(self) -> "Stretch":
        """Without its backup."""
        if not self.backup:
            return self
        return self._replace(routes=tuple(route._replace(backup=None) for route in self.routes))

    def seconds_in(self, start: float, end: float) -> float:
        return max(min(self.end, end) - max(self.start, start), 0.0)

    def to_dict(self) -> dict[str, Any]:
        paths = [route.to_dict() for route in self.routes]
        shown = {"start": self.start, "end": finite_or_null(self.end), "paths": paths}
        return shown | {"backup": backup.to_dict()} if (backup := self.backup) else shown


Stretches = tuple[Stretch, ...]  # In order of time, and not overlapping.


def describe(routes: Iterable[Route]) -> str:
    return "; ".join(" > ".join(route.nodes) for route in routes)


def remaining(schedule: Stretches, now: float) -> Stretches:
    return tuple([stretch for stretch in schedule if stretch.end > now])


def volume_of(schedule: Stretches, start: float, end: float = math.inf) -> float:
    """The bytes that a schedule promises between two moments."""
    return math.fsum(one.rate * one.seconds_in(start, end) for one in schedule) * BYTES_PER_MBIT


def carved(
    schedule: Stretches,
    start: float,
    end: float,
    hit: Callable[[Stretch], bool],
    *,
    only_backup: bool = False,
) -> Stretches:
    """The schedule with no routes, or no backup, between two moments in the stretches `hit`."""
    parts = []
    for one in schedule:
        if one.routes and one.seconds_in(start, end) and hit(one):
            routes = one.bare.routes if only_backup else ()
            gap = Stretch(max(one.start, start), min(one.end, end), one.rate, routes)
            parts += [one._replace(end=gap.start), gap, one._replace(start=gap.end)]
        else:
            parts.append(one)
    return tuple([part for part in parts if part.end > part.start])


def joined(schedule: Iterable[Stretch]) -> Stretches:
    """The schedule with neighbours that are alike made one."""
    parts: list[Stretch] = []
    for one in schedule:
        last = parts[-1] if parts else None
        if last and (last.end, last.rate, last.routes) == (one.start, one.rate, one.routes):
            parts[-1] = last._replace(end=one.end)
        else:
            parts.append(one)
    return tuple(parts)
