"""The least-cost way to split demands over paths, when link prices rise with load."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ...topologies import Link, Network
from ..arrays import Floats, Ints
from ..search.graph import Graph
from ..search.paths import Arcs, Flows
from ..search.trees import graph_arrays
from . import flow_shifts
from .curves import CurveOptions, Curves
from .flow_shifts import LOAD, MULTIPLIER, PRICE, ROOM, STIFFNESS, TOLL, Paths
from .newton import newton_step

OVERLOAD = 1e-10  # A share of an arc's room that is rounding, not overbooking.
_UNLIMITED = 1e30
_SWEEPS = 12


class Demand(NamedTuple):
    """`rate` Mbit/s between two positions in `network.nodes`, in periods `start` up to `end`.

    Any part of it may be refused, at a cost of `worth` for each Mbit/s.
    """

    src: int
    dst: int
    rate: float
    worth: float = math.inf
    max_hops: int = 2**31
    start: int = 0
    end: int = 1


@dataclass(frozen=True)
class Solution:
    """`flows` has an entry for each demand, and `loads` a row for each period.

    `cost` is the price integrals plus the worth of what is refused. No solution that fits costs
    less than `bound`, which is infinite if it is proven that none does. `overload` is the largest
    share by which these flows pass an arc's room. `tolls` are the capacities' shadow prices.
    """

    flows: list[Flows]
    loads: Floats
    tolls: Floats
    cost: float
    bound: float
    overload: float
    rounds: int

    @property
    def fits(self) -> bool:
        return self.overload <= OVERLOAD

    @property
    def gap(self) -> float:
        """The duality gap, as a share of the cost."""
        return max(self.cost - self.bound, 0) / self.cost if self.cost > 0 else 0.0


def least_cost_flow(
    graph: Graph,
    curves: Curves,
    demands: Sequence[Demand],
    *,
    booked: Floats | None = None,
    room: Floats | None = None,
    weights: Floats | None = None,
    start: Sequence[Mapping[Arcs, float]] | None = None,
    new_paths: bool = True,
    sizes: Sequence[Mapping[Arcs, float]] | None = None,
    gap: float = 1e-10,
    rounds: int = 5000,
    go_on: Callable[[], bool] = lambda: True,
) -> Solution:
    """Minimise the sum over periods and arcs of weight × the price's integral over the new load.

    Loads come on top of `booked` and stay within `room`, by default what the curves' tops leave.
    At the solution a demand's paths have one price, tolls included, and no other is cheaper; so it
    is also the Wardrop equilibrium under these prices. `start` gives each demand's first flows, and
    without `new_paths` they keep to those paths, for which alone the bound then holds. Only then
    may `sizes` give the load that a unit of flow puts on a path, and may prices be negative.

    A round gives each demand its cheapest path, and shifts flow between its paths by Newton steps.
    It costs one Dijkstra's search for each source. Capacities enter by the method of multipliers.
    The rounds end at `gap`, after `rounds`, or when `go_on` says no.
    """
    problem = _Problem(graph, curves, demands, booked, room, weights)
    paths = problem.first_paths(start, sizes)
    cells, limits = problem.cells, problem.limits
    bound, firmness, lagging = 0.0 if sizes is None else -math.inf, 1.0, math.inf
    smallest, gained, opening = math.inf, 0, 0.0
    if paths is None:
        empty = np.zeros(cells.shape[:2])
        return Solution([{} for _ in demands], empty, empty, math.inf, math.inf, math.inf, 0)
    for done in range(rounds + 1):
        cost, paid, idle, overload = flow_shifts.survey(*problem.arrays, paths)
        least, found = problem.cheapest(PRICE, None if new_paths else paths)
        overpaid = max(paid - float(problem.rate @ np.minimum(least, problem.worth)), 0.0)
        bound = max(bound, cost - overpaid - idle - 1e-14 * paid)  # Less what rounding can hide.
        if overload <= OVERLOAD:
            error = overpaid + abs(idle)
            if error < smallest / 2:
                smallest, gained = error, done
            # Next to a full queue, rounding in the prices keeps the last digits from settling.
            stalled = done - gained > 10 + gained and error <= 1e-8 * abs(cost)
            if stalled or error <= max(gap * abs(cost), 1e-14 * paid, 1e-200):
                break
        if overload > OVERLOAD and done % 2 and problem.overbooked(None if new_paths else paths):
            bound = math.inf
            break
        # Tolls that drown the prices have met an overload that they can neither mend nor prove.
        opening = opening or cost
        if done == rounds or paid > 1e30 * max(opening, cost, 1) or not go_on():
            break
        if overload > 0 or idle:
            # Stiffer tolls mend an overload sooner, but make the shifts zigzag.
            unsettled = float(np.abs(cells[:, :, TOLL] - cells[:, :, MULTIPLIER]).max())
            settled = overpaid <= max(abs(idle), overload * paid) / 10
            if settled and unsettled > lagging / 2:
                firmness = min(firmness * 2, 1e6)
            elif not settled:
                firmness = max(firmness / 1.5, 1.0)
            lagging = unsettled
            cells[:, :, MULTIPLIER] = cells[:, :, TOLL]
            typical = (paid if paid > 1e-200 else 1.0) * problem.softness
            # A toll that an early overload drove up must be able to fall as fast.
            own = cells[:, :, TOLL].max(axis=0) / np.maximum(limits[:, ROOM], 1e-9)
            limits[:, STIFFNESS] = firmness * np.maximum(typical, own)
            flow_shifts.survey(*problem.arrays, paths)
        if found:
            paths = flow_shifts.extend(paths, *found)
        if not flow_shifts.shift(*problem.arrays, paths, problem.sweeps, overpaid / 50):
            newton_step(*problem.arrays, paths, 4 * problem.sweeps)
    loads, tolls = cells[:, :, LOAD].copy(), cells[:, :, TOLL].copy()
    if overload <= OVERLOAD:
        bound = min(bound, cost)
    return Solution(problem.unpack(paths), loads, tolls, cost, bound, overload, done)


def cheapest_arcs(graph: Graph, prices: Floats, demand: Demand) -> Arcs:
    """A demand's cheapest path, or (). An infinite price closes its arc."""
    ends = np.array([[demand.src, demand.dst, demand.max_hops, 0, 1]], dtype=np.int64)
    cells = np.ascontiguousarray(prices, dtype=np.float64).reshape(1, -1, 1)
    room = (prices < np.inf).astype(np.float64)
    _, _, arcs = flow_shifts.search(graph_arrays(graph), room, cells, 0, ends)
    return tuple(arcs.tolist())


class _Problem:
    """The kernels' arrays. Demands are sorted so that those which can share a search adjoin."""

    def __init__(
        self,
        graph: Graph,
        curves: Curves,
        demands: Sequence[Demand],
        booked: Floats | None,
        room: Floats | None,
        weights: Floats | None,
    ) -> None:
        self._graph = graph_arrays(graph)
        searches = [(demand.start, demand.end, demand.src) for demand in demands]
        self._order = sorted(range(len(demands)), key=searches.__getitem__)
        table = np.array([demands[k] for k in self._order], dtype=np.float64).reshape(-1, 7)
        column = dict(zip(Demand._fields, table.T, strict=True))
        self.rate, self.worth = column["rate"].copy(), column["worth"].copy()
        ends = [column[name] for name in ("src", "dst", "max_hops", "start", "end")]
        self._ends = np.ascontiguousarray(np.column_stack(ends), dtype=np.int64)
        booked = np.zeros(len(curves.terms)) if booked is None else booked
        self._room = np.clip(curves.top - booked if room is None else room, 0, _UNLIMITED)
        weights = np.ones(1) if weights is None else np.ascontiguousarray(weights, dtype=np.float64)
        self.limits = np.column_stack([booked, self._room, np.zeros_like(booked)])
        self.cells = np.zeros((len(weights), len(booked), 5))
        self.arrays = (*curves, self.limits, weights, self.cells, self._ends, self.worth)
        total = float(self.rate.sum()) or 1.0
        stay = max(float(self.rate @ (column["end"] - column["start"])) / total, 1.0)
        self.softness = 1 / (total * stay * np.clip(self._room, total * 1e-9, total))
        self.sweeps = max(round(_SWEEPS / math.sqrt(stay)), 2)

    def first_paths(
        self,
        start: Sequence[Mapping[Arcs, float]] | None,
        sizes: Sequence[Mapping[Arcs, float]] | None,
    ) -> Paths | None:
        """None if a demand that cannot be refused has no path."""
        flows = [dict(start[k]) if start else {} for k in self._order]
        if not all(flows):
            flow_shifts.survey(*self.arrays, _pack(flows))
            _, at, arcs = self._search(PRICE)
            for k, (here, there) in enumerate(pairwise(at.tolist())):
                if not flows[k] and here < there:
                    flows[k][tuple(arcs[here:there].tolist())] = self.rate[k]
        for flow, rate, worth in zip(flows, self.rate, self.worth, strict=True):
            if worth < math.inf:
                flow[()] = max(rate - sum(flow.values()), 0)
        ordered = sizes and [sizes[k] for k in self._order]
        return _pack(flows, ordered) if all(flows) else None

    def _search(self, field: int) -> tuple[Floats, Ints, Ints]:
        return flow_shifts.search(self._graph, self._room, self.cells, field, self._ends)

    def cheapest(self, field: int, among: Paths | None) -> tuple[Floats, tuple[Ints, Ints] | None]:
        """Each demand's least price, and the paths that have it unless they are `among` these."""
        if among is None:
            least, at, arcs = self._search(field)
            return least, (at, arcs)
        stays, which = np.unique(self._ends[:, flow_shifts.START :], axis=0, return_inverse=True)
        prices = np.array([self.cells[start:end, :, field].sum(axis=0) for start, end in stays])
        hops = np.diff(among.at)
        path = np.repeat(np.arange(len(hops)), hops)
        stay = np.repeat(which.ravel(), np.diff(among.first))[path]
        totals = np.bincount(path, prices[stay, among.arcs], len(hops)) * among.size
        return np.minimum.reduceat(np.where(hops > 0, totals, np.inf), among.first[:-1]), None

    def overbooked(self, among: Paths | None) -> bool:
        """Whether the tolls prove that nothing fits: the demands owe more than all the room."""
        firm = self.worth == math.inf
        if not firm.any():
            return False
        least, _ = self.cheapest(TOLL, among)
        owed = self.rate[firm] @ least[firm]
        takings = self.cells[:, :, TOLL].sum(axis=0) @ self.limits[:, ROOM]
        return bool(owed > takings * (1 + OVERLOAD) + 1e-200)

    def unpack(self, paths: Paths) -> list[Flows]:
        first, at, arcs, flow, _ = (column.tolist() for column in paths)
        flows: list[Flows] = [{} for _ in self._order]
        for k, number in enumerate(self._order):
            for p in range(first[k], first[k + 1]):
                if flow[p] > 0 and at[p] < at[p + 1]:
                    flows[number][tuple(arcs[at[p] : at[p + 1]])] = flow[p]
        return flows


def _pack(flows: Sequence[Flows], sizes: Sequence[Mapping[Arcs, float]] | None = None) -> Paths:
    paths = list(chain.from_iterable(flows))
    each = [sizes[k].get(p, 1) if sizes else 1 for k, flow in enumerate(flows) for p in flow]
    return Paths(
        np.cumsum([0, *map(len, flows)], dtype=np.int64),
        np.cumsum([0, *map(len, paths)], dtype=np.int64),
        np.array(list(chain.from_iterable(paths)), dtype=np.int64),
        np.array([rate for flow in flows for rate in flow.values()], dtype=np.float64),
        np.array(each, dtype=np.float64),
    )


@cache
def compile_solver() -> None:
    """Compile or load the kernels now, so that no request waits for them."""
    network = Network([Link("a", "b", 1), Link("a", "b", 1)])
    curves = Curves.of(network, CurveOptions())
    demands = [Demand(0, 1, 1.0)]
    curves.integrals(least_cost_flow(Graph(network), curves, demands).loads)
    problem = _Problem(Graph(network), curves, demands, None, None, None)
    newton_step(*problem.arrays, _pack([{(0,): 1.0}]), 0)
