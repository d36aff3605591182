"""The user's problem: the path on which the rate that meets the bounds costs least."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...topologies import Link, Network
from ...topologies.quantities import GREATEST_RATE
from ..arrays import Floats
from ..request import Request
from ..search.graph import Graph, rows_of
from ..search.paths import Arcs
from . import label_kernels
from .delay_bounds import KBIT, ROUNDING, Bounds, bounds_at, needed_rate
from .label_kernels import PRICE, ROOM, Terms

MAX_STEPS = 5_000_000


class Found(NamedTuple):
    """A path and its rate; no arcs if there is none. Unless `complete`, the steps ran out."""

    arcs: Arcs
    rate: float
    complete: bool


class BoundedSearch:
    """Searches one network. An arc with `room` 0 is closed, and the others have room for `rate`.

    A step looks at one arc, or compares two partial paths. Each search stops after `max_steps`.
    """

    def __init__(self, graph: Graph, max_steps: int = MAX_STEPS) -> None:
        network = self._network = graph.network
        self._tail, self._head = graph.tail, graph.head
        self._rows = graph.rows
        self._back = rows_of(graph.head, graph.tail, len(network.nodes))
        self.delays = np.array([network.links[arc.link].delay for arc in network.arcs], float)
        self._longest = float(np.sort(self.delays)[::-1][: len(network.nodes) - 1].sum())
        self._max_steps = max_steps

    def delay(self, arcs: Sequence[int]) -> float:
        return math.fsum(map(self.delays.item, arcs))

    def cheapest(self, request: Request, prices: Floats, room: Floats, epsilon: float = 0) -> Found:
        """Least rate × price, or within 1 + `epsilon` of it. Ties go to least rate, then hops.

        With a negative price the search is exact whatever `epsilon` is.
        """
        terms = self._terms(request)
        room = np.minimum(room, needed_rate(request, int(terms.max_hops), self._longest))
        table = self._table(request.max_delay is not None, np.maximum(prices, 0), room)
        arcs, steps = self._walk(request, table, terms, False, epsilon)
        if not arcs and steps < 0:
            # Without prices the search is far smaller, and still finds a path if there is one.
            table[PRICE] = 0
            arcs, _ = self._walk(request, table, terms, False, 0)
        if arcs and (prices[room > 0] < 0).any():
            table[PRICE] = prices
            arcs, steps = self._with_rebates(request, table, terms, arcs)
        return Found(arcs, self._rate(request, arcs, table[ROOM]), steps >= 0)

    def best_offer(self, request: Request, room: Floats) -> Bounds | None:
        """The bounds of the path with the least delay at all its room; None if there is no path.

        Only paths that meet `max_jitter` count or, if none does, those with the least jitter.
        """

        def quickest(timed: bool, max_jitter: float | None) -> Bounds | None:
            table = self._table(timed, np.zeros(len(room)), room)
            terms = self._terms(request)._replace(
                max_delay=math.inf, max_jitter=_loosened(max_jitter)
            )
            arcs, _ = self._walk(request, table, terms, True, 0)
            if not arcs:
                return None
            return bounds_at(request, len(arcs), self.delay(arcs), _least(table[ROOM], arcs))

        offer = quickest(True, request.max_jitter)
        if offer is None and request.max_jitter and (steadiest := quickest(False, None)):
            return quickest(True, steadiest.jitter) or steadiest
        return offer

    def _terms(self, request: Request) -> Terms:
        return Terms(
            rate=float(request.rate),
            burst=(request.burst or 0) * KBIT,
            packet=(request.packet or 0) * KBIT,
            max_delay=_loosened(request.max_delay),
            max_jitter=_loosened(request.max_jitter),
            max_hops=float(min(request.max_hops or math.inf, len(self._network.nodes) - 1)),
        )

    def _table(self, timed: bool, prices: Floats, room: Floats) -> Floats:
        """The arcs' figures. Unless `timed`, delays would only tell labels apart, and are 0."""
        delays = self.delays * timed
        return np.array([np.ones(len(room)), delays, prices, np.minimum(room, GREATEST_RATE)])

    def _rate(self, request: Request, arcs: Sequence[int], room: Floats) -> float:
        return min(needed_rate(request, len(arcs), self.delay(arcs)), _least(room, arcs))

    def _walk(
        self, request: Request, table: Floats, terms: Terms, quickest: bool, epsilon: float
    ) -> tuple[Arcs, int]:
        src, dst = map(self._network.index, (request.src, request.dst))
        home = label_kernels.ways_home(self._back, self._head, table, dst)
        walk, steps = label_kernels.best_walk(
            self._rows, table, home, src, terms, quickest, float(epsilon), self._max_steps
        )
        # Leaving each node by the walk's last arc from it cuts the loops out.
        exits = {self._tail.item(arc): arc for arc in walk}
        arcs = []
        while walk and src != dst:
            arcs.append(exits[src])
            src = self._head.item(arcs[-1])
        return tuple(arcs), steps

    def _with_rebates(
        self, request: Request, table: Floats, terms: Terms, start: Arcs
    ) -> tuple[Arcs, int]:
        src, dst = map(self._network.index, (request.src, request.dst))
        useful = (table[ROOM] > 0) & (self._head != src) & (self._tail != dst)
        rebates = np.zeros(len(self._network.nodes))
        np.minimum.at(rebates, self._tail[useful], table[PRICE, useful])
        net = table.copy()
        net[PRICE] -= rebates[self._tail]
        net[ROOM] *= useful
        ways, _ = label_kernels.ways_home(self._back, self._head, net, dst)
        hopes = ways[label_kernels.BEST]
        rate = self._rate(request, start, table[ROOM])
        best = (rate * math.fsum(table[PRICE, list(start)]), float(rate), float(len(start)))
        found, steps = label_kernels.best_simple_path(
            self._rows, table, hopes, rebates, (src, dst), terms, best, self._max_steps
        )
        return tuple(found) or start, steps


def _loosened(limit: float | None) -> float:
    return math.inf if limit is None else limit * (1 + ROUNDING)


def _least(room: Floats, arcs: Sequence[int]) -> float:
    return min(map(room.item, arcs), default=math.inf)


@cache
def compile_search(negative: bool) -> None:
    """Compile or load the kernels now, so that no request waits for them."""
    search = BoundedSearch(Graph(Network([Link("a", "b", 1)])))
    search.cheapest(Request("a", "b", 1), np.full(2, -1.0 if negative else 1.0), np.ones(2))
