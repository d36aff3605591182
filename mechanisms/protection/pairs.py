"""The cheapest working path and backup together, by branch and bound over the working path.

What a backup can share depends on the working path, which makes the problem NP-hard. But as a
working path grows, its backup can only get dearer. So a part of a path, the cheapest way on from
it and the cheapest backup for that part add up to a lower bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...topologies.quantities import LEAST_RATE
from ..arrays import Flags, Floats
from ..calendar.backups import Cables
from ..loads import Loads, to_units
from ..request import Request
from ..search.constraints import stops
from ..search.graph import Graph, rows_of
from ..search.paths import Arcs
from ..search.trees import cheapest_tree
from .disjoint import disjoint_paths
from .sharing import Sharing, Spare

IMPROVING_STEPS = 200  # Parts of working paths to try, at most, once a pair is known.
FINDING_STEPS = 1000  # And while none is.
_TIE = 1e-4  # Equal prices are told apart by the room that is taken, and then by hops.
_DEAREST = 1e200


class Pair(NamedTuple):
    working: Arcs
    backup: Arcs
    cost: float


class _Part(NamedTuple):
    """The start of a working path, which has passed so many of the `via` nodes.

    `cost` leaves out the backup, and the crankback toward the source, of which each of its hops
    has the Mbit/s in `turned` to pay for. The backup must keep off the `closed` arcs.
    """

    arcs: Arcs
    nodes: tuple[int, ...]
    passed: int
    cost: float
    turned: tuple[float, ...]
    spare: Spare
    closed: Flags


class PairSearch:
    """`prices` are per Mbit/s, and `usable` says which arcs both paths may take.

    `complete` is cleared when the limit on steps may have hidden a better pair.
    """

    def __init__(
        self,
        graph: Graph,
        cables: Cables,
        request: Request,
        max_hops: int,
        prices: Floats,
        usable: Flags,
        sharing: Sharing,
    ) -> None:
        self.complete = True
        self._graph, self._sharing, self._max_hops = graph, sharing, max_hops
        self._cable, self._back = np.array(cables.of, np.int64), graph.twins
        self._src, *self._goals = map(
            graph.network.index, (request.src, *stops(request), request.dst)
        )
        self._rate, self._reverse = request.rate, request.reverse_rate or 0.0
        self._units, self._reverse_units = to_units(self._rate), to_units(self._reverse)
        # The weights of a backup's arcs say where there is room, so its search is shown no loads.
        self._light = replace(request, rate=LEAST_RATE, reverse_rate=None)
        self._no_loads = Loads(graph.network)
        priced = prices[(prices > 0) & (prices < math.inf)]
        tie = _TIE * priced.min() if len(priced) else 1.0
        self._price, self._hop = np.minimum(prices, _DEAREST) + tie, _TIE * tie * self._rate
        usable = usable & graph.allowed(request)
        self._two_way = (self._back >= 0) & usable[self._back]
        self._usable = usable & self._two_way if self._reverse else usable
        fits = self._usable & (prices < math.inf) & (sharing.free >= self._units)
        if self._reverse:
            fits &= (sharing.free >= self._reverse_units)[self._back]
        cost = self._rate * self._price + self._reverse * self._price[self._back]
        # Its hops count double, since a flow with one rate both ways pays the same for either order
        # of a pair, and should then work on the shorter path.
        self._working = np.where(fits, cost + 2 * self._hop, math.inf)

    def cheapest(self) -> Pair | None:
        """Of the pairs that share no node but those that they must, if there is such a pair."""
        if (hopeful := self._hopeful) is None:
            return None
        for shareable in self._shareable():
            best = self._best_of(hopeful, shareable) or self._best_of(self._sure, shareable)
            if best := self._improved(best, shareable):
                return best
        return None

    def backup_for(self, working: Arcs) -> Pair | None:
        """The best backup for a working path that is taken to have room."""
        self._working[list(working)] = 0.0
        found = (self._best_of((working,), shareable) for shareable in self._shareable())
        return next(filter(None, found), None)

    @cached_property
    def _hopeful(self) -> tuple[Arcs, ...] | None:
        """Two paths over the arcs that have room for either kind. Without them there is no pair."""
        weights = self._backup_weights(self._sharing.unhit)
        either = (weights < math.inf) | (self._working < math.inf)
        return self._disjoint(np.where(either, self._price, math.inf))

    @cached_property
    def _sure(self) -> tuple[Arcs, ...]:
        """Two paths that would fit if nothing were shared."""
        crankback = self._two_way & (self._sharing.free[self._back] >= self._units)
        crankback &= self._sharing.free >= self._reverse_units
        return self._disjoint(np.where(crankback, self._working, math.inf)) or ()

    def _disjoint(self, weights: Floats) -> tuple[Arcs, Arcs] | None:
        return disjoint_paths(self._graph, weights, self._src, self._goals[-1])

    def _shareable(self) -> Iterator[frozenset[int]]:
        """Ever larger sets of nodes that both paths may pass."""
        if self._hopeful is None:
            return
        one, other = (self._graph.head[list(arcs)].tolist() for arcs in self._hopeful)
        goals, common = frozenset(self._goals), frozenset(one) & frozenset(other)
        sets = [goals, goals | common, frozenset(range(self._graph.size))]
        yield from dict.fromkeys(sets[len(common) > len(goals) :])

    def _best_of(self, paths: tuple[Arcs, ...], shareable: frozenset[int]) -> Pair | None:
        pairs = []
        for arcs in paths:
            part: _Part | None = self._start()
            for arc in arcs:
                part = part and self._longer(part, arc, shareable)
            if part and part.passed == len(self._goals) and (pair := self._with_backup(part)):
                pairs.append(pair)
        return min(pairs, key=lambda pair: pair.cost, default=None)

    def _improved(self, best: Pair | None, shareable: frozenset[int]) -> Pair | None:
        """Depth first, and the least bound first, so that a search cut short has a good pair."""
        ahead, (first, out, head) = self._ahead, self._graph.rows

        def branches(part: _Part, cost: float) -> list[tuple[float, int, _Part]]:
            arcs = out[first[part.nodes[-1]] : first[part.nodes[-1] + 1]]
            bounds = cost + self._working[arcs] + ahead[part.passed][head[arcs]]
            ranked = sorted(zip(bounds.tolist(), arcs.tolist(), strict=True), reverse=True)
            return [(bound, arc, part) for bound, arc in ranked]

        stack, steps = branches(self._start(), 0.0), 0
        while stack:
            bound, arc, shorter = stack.pop()
            least = best.cost * (1 - 1e-12) if best else math.inf
            if bound >= least or not (part := self._longer(shorter, arc, shareable)):
                continue
            if (steps := steps + 1) > (IMPROVING_STEPS if best else FINDING_STEPS):
                self.complete = False
                break
            if (pair := self._with_backup(part)) and pair.cost < least:
                if part.passed == len(self._goals):
                    best = pair
                else:
                    stack += branches(part, pair.cost)
        return best

    @cached_property
    def _ahead(self) -> list[Floats]:
        """The least working cost from each node, by how many of the `via` nodes are passed."""
        graph, open_arcs = self._graph, (self._working < math.inf).astype(np.float64)
        backward = rows_of(graph.head, graph.tail, graph.size)
        ahead: list[Floats] = []
        for goal in reversed(self._goals):
            costs = cheapest_tree(*backward, self._working, open_arcs, goal)[0]
            ahead.insert(0, costs + (ahead[0][goal] if ahead else 0.0))
        return ahead

    def _start(self) -> _Part:
        return _Part((), (self._src,), 0, 0.0, (), self._sharing.unhit, ~self._usable)

    def _longer(self, part: _Part, arc: int, shareable: frozenset[int]) -> _Part | None:
        """None if the arc, or the crankback that it brings, is not to be had."""
        node, cable = self._graph.head.item(arc), self._cable.item(arc)
        cost = part.cost + self._working.item(arc)
        if node in part.nodes or node in self._goals[part.passed + 1 :]:
            return None
        if cost == math.inf or len(part.arcs) == self._max_hops:
            return None
        spare, excess = self._sharing.spare(cable), self._rate - self._reverse
        turned: list[float] = []
        if part.arcs and excess > 0:
            if not self._two_way[part.arcs[-1]]:
                return None
            for hop, before in zip(part.arcs, (*part.turned, 0.0), strict=True):
                if spare.room.item(back := self._back.item(hop)) < self._units:
                    return None
                turned.append(max(before, excess - spare.shared.item(back)))
        elif part.arcs and excess < 0:
            if part.spare.room.item(arc) < self._reverse_units:
                return None
            cost += max(-excess - part.spare.shared.item(arc), 0) * self._price.item(arc)
        closed = part.closed | (self._cable == cable)
        if node not in shareable:
            closed |= self._graph.head == node
        passed = part.passed + (node == self._goals[part.passed])
        path = (*part.arcs, arc), (*part.nodes, node)
        return _Part(*path, passed, cost, tuple(turned), part.spare.least(spare), closed)

    def _with_backup(self, part: _Part) -> Pair | None:
        weights = self._backup_weights(part.spare)
        weights[part.closed] = math.inf
        arcs, cost = self._graph.offer(self._light, weights, self._no_loads, self._max_hops)
        if isinstance(arcs, str):
            return None
        for hop, rate in zip(part.arcs, part.turned, strict=False):
            cost += rate * self._price.item(self._back.item(hop))
        return Pair(part.arcs, tuple(arcs.tolist()), part.cost + cost)

    def _backup_weights(self, spare: Spare) -> Floats:
        weights = np.maximum(self._rate - spare.shared, 0) * self._price + self._hop
        fits = self._usable & (spare.room >= self._units)
        if self._reverse:
            weights += (np.maximum(self._reverse - spare.shared, 0) * self._price)[self._back]
            fits &= spare.room[self._back] >= self._reverse_units
        return np.where(fits & (weights < _DEAREST * LEAST_RATE / 2), weights, math.inf)
