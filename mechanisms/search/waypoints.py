"""The cheapest path without a loop that passes some nodes in order.

The network is copied once for each leg, and a leg's last node leads into the next copy. The
cheapest path through the copies may pass a node in two legs. One of the two must then do without
it, and both choices are searched, the cheaper first. The problem is NP-hard, so work is limited.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .kernels import lay_out
from .offers import route

MAX_SEARCHES = 1000


class Walk(NamedTuple):
    """`arcs` of the copies, found without their `banned` nodes."""

    price: float
    hops: int
    banned: tuple[int, ...]
    arcs: tuple[int, ...]


class Waypoints:
    """One search from the first of `stops` to the last, which are all distinct.

    `prices` are infinite on closed arcs. `complete` is cleared if the search is cut short.
    """

    def __init__(
        self,
        size: int,
        tail: Ints,
        head: Ints,
        stops: Sequence[int],
        prices: Floats,
        salt: int,
        max_hops: int,
    ) -> None:
        self.complete = True
        self._size, self._count, self._legs = size, len(tail), len(stops) - 1
        tails, heads, copies = [], [], []
        for leg in range(self._legs):
            barred = np.zeros(size, np.bool_)
            barred[list(stops)] = True
            barred[stops[leg + 1]] = False
            tails.append(tail + leg * size)
            heads.append(head + (leg + (head == stops[leg + 1])) * size)
            copies.append(np.where(barred[head], np.inf, prices))
        self._head, self._prices = np.concatenate(heads), np.concatenate(copies)
        self._nodes = (self._legs + 1) * size
        self._layout = lay_out(self._nodes, np.concatenate(tails), self._head)
        self._none = np.zeros(len(self._head), np.int64)
        limit = max_hops if max_hops < size else self._nodes
        self._query = stops[0], stops[-1] + self._legs * size, salt, limit

    def cheapest(self) -> Ints:
        """The network's arcs, or none. Of equally cheap paths it has the fewest hops."""
        waiting = [walk] if (walk := self._walk(())) else []
        for _ in range(MAX_SEARCHES // 2):
            if not waiting:
                return self._arcs(None)
            walk = heapq.heappop(waiting)
            if not (twice := self._passed_twice(walk)):
                return self._arcs(walk)
            for node in twice[0]:
                if other := self._walk((*walk.banned, node)):
                    heapq.heappush(waiting, other)
        self.complete = not waiting
        found = [walk for walk in waiting if not self._passed_twice(walk)]
        found += filter(None, map(self._leg_by_leg, range(self._legs)))
        return self._arcs(min(found, default=None))

    def _walk(self, banned: tuple[int, ...]) -> Walk | None:
        free: Flags = np.ones(self._nodes, np.bool_)
        free[list(banned)] = False
        graph, none = (self._layout, self._nodes), self._none
        arcs, price = route(*graph, self._prices, free[self._head], none, none, 0, *self._query)
        if not len(arcs) or math.isnan(price):
            return None
        return Walk(price, len(arcs), banned, tuple(arcs.tolist()))

    def _passed_twice(self, walk: Walk) -> list[tuple[int, int]]:
        """Pairs of copies of one node."""
        seen: dict[int, int] = {}
        copies = map(self._head.item, walk.arcs)
        return [
            (first, copy)
            for copy in copies
            if (first := seen.setdefault(copy % self._size, copy)) != copy
        ]

    def _leg_by_leg(self, first: int) -> Walk | None:
        """A greedy try, in which each leg in turn keeps its nodes from all the others."""
        walk = self._walk(())
        for turn in range(self._legs):
            if walk is None:
                break
            leg = (first + turn) % self._legs
            own = [self._head.item(arc) for arc in walk.arcs if arc // self._count == leg][:-1]
            others = [other - leg for other in range(self._legs) if other != leg]
            taken = (node + shift * self._size for node in own for shift in others)
            walk = self._walk((*walk.banned, *taken))
        return walk if walk and not self._passed_twice(walk) else None

    def _arcs(self, walk: Walk | None) -> Ints:
        return np.array([arc % self._count for arc in walk.arcs] if walk else [], np.int64)
