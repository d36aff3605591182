"""One request's least-cost split, cut down to paths and shares that switches can carry."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..convex.curves import Curves
from ..convex.solver import Demand, Solution, cheapest_arcs, least_cost_flow
from ..search.graph import Graph
from ..search.paths import Arcs, Flows, arc_loads

_ROUNDS = 150  # Of one solve, so that no request holds the controller up for long.
_SHORTFALL = 1e-8  # The share of the rate that rounding may leave unplaced.


@dataclass(frozen=True)
class Sharing:
    graph: Graph
    curves: Curves
    booked: Floats
    room: Floats
    demand: Demand

    def spread(self, start: Flows, most: int, least: float) -> Flows:
        """At most `most` paths with at least `least` Mbit/s each, or nothing if none were found.

        Where the limits bind, the best choice of paths is NP-hard. This keeps the widest paths
        through the unlimited solution, or else through the room, and solves again on those.
        """
        best = self._solve(self.demand.rate, np.zeros_like(self.room), start, new_paths=True)
        if best.bound == math.inf:
            return {}
        found = {arcs: f for arcs, f in best.flows[0].items() if f > self.demand.rate * 1e-9}
        within = len(found) <= most and min(found.values()) >= least * (1 - 1e-9)
        if within and (flows := self._rounded(found)):
            return flows
        for widths in (np.minimum(best.loads[0], self.room), self.room):
            for count in range(most, 0, -1):
                paths = self._widest(widths, count, least if widths is self.room else 0)
                if flows := self._rounded(self._on(paths, least)):
                    return flows
                if count * least <= self.demand.rate / 2 or len(paths) < count:
                    break  # It was room that was short, and fewer paths have less of it.
        return {}

    def _solve(self, rate: float, held: Floats, start: Flows, new_paths: bool = False) -> Solution:
        total = sum(start.values())
        return least_cost_flow(
            self.graph,
            self.curves,
            [self.demand._replace(rate=rate)],
            booked=self.booked + held,
            room=np.maximum(self.room - held, 0 if new_paths else 1e-12),
            start=[{arcs: flow * rate / total for arcs, flow in start.items()}],
            new_paths=new_paths,
            gap=1e-11,
            rounds=_ROUNDS,
        )

    def _on(self, paths: Flows, least: float) -> Flows:
        """The best split over these paths. One below `least` is dropped, or if needed raised."""
        floors: Flows = {}
        flows, nearly = self._above(paths, floors), least * (1 - 1e-9)
        # A raised path is not looked at again: rounding may leave it a hair below its floor.
        while small := [arcs for arcs in flows if flows[arcs] < nearly and arcs not in floors]:
            smallest = min(small, key=flows.__getitem__)
            rest = {arcs: flow for arcs, flow in flows.items() if arcs != smallest}
            if fewer := self._above(rest, floors):
                flows = fewer
            else:
                floors[smallest] = least
                flows = self._above(flows, floors)
        return flows

    def _above(self, paths: Flows, floors: Flows) -> Flows:
        """The best split over these paths that gives some their floors; nothing if none fits."""
        held, rest = arc_loads(floors, len(self.room)), self.demand.rate - sum(floors.values())
        if not paths or rest < -1e-9 or (held > self.room + 1e-9).any():
            return {}
        if rest <= 1e-9:
            return dict(floors)
        above = self._solve(rest, held, paths)
        if above.bound == math.inf:
            return {}
        flows = {arcs: above.flows[0].get(arcs, 0) + floors.get(arcs, 0) for arcs in paths}
        return self._rounded({arcs: flow for arcs, flow in flows.items() if flow > 0})

    def _widest(self, widths: Floats, count: int, least: float) -> Flows:
        """Up to `count` paths, each the widest in what those before it have left of `widths`."""
        left = np.minimum(widths, self.demand.rate)
        paths: Flows = {}

        def within(width: float) -> Arcs:
            return cheapest_arcs(self.graph, np.where(left >= width, 1.0, np.inf), self.demand)

        while len(paths) < count:
            levels = np.unique(left[left >= max(least, self.demand.rate * 1e-9)])
            passable = bisect_left(levels, True, key=lambda width: not within(width))
            if not passable:
                break
            width = float(levels[passable - 1])
            paths[arcs := within(width)] = width
            left[list(arcs)] -= width
        return paths

    def _rounded(self, flows: Flows) -> Flows:
        """Rates of nine or ten digits that fit exactly and add up; nothing if they cannot."""
        rate = self.demand.rate
        digits = 9 - max(math.floor(math.log10(rate)), 0)
        left, missing = self.room.copy(), rate
        placed = dict.fromkeys(sorted(flows, key=flows.__getitem__), 0.0)
        for topping_up in (False, True):
            for arcs in reversed(placed) if topping_up else placed:
                wanted = missing if topping_up else min(round(flows[arcs], digits), missing)
                taken = max(round(min(wanted, float(left[list(arcs)].min())), 9), 0.0)
                placed[arcs] = round(placed[arcs] + taken, 9)
                left[list(arcs)] -= taken
                missing -= taken
        if missing > max(rate * _SHORTFALL, 1e-9):
            return {}
        return {arcs: flow for arcs, flow in placed.items() if flow > 0}
