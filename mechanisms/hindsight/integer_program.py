"""The least cost when requests are admitted whole, and perhaps kept to one path each."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats
from ..convex.solver import Solution, cheapest_arcs
from ..optimum import TOLERANCE, Timer
from ..search.paths import Flows, arc_loads
from .highs import Status, add_rows, branch_and_bound, incidence, new_solver
from .periods import Stays

_MOST_ENTRIES = 100_000  # Requests × arcs × the periods of a stay, for the integer program.


class Bracket(NamedTuple):
    """The least cost found, and a bound below which there is none."""

    cost: float
    bound: float


class _Choice(NamedTuple):
    """Each request's shares of the arcs, if a solution was found; who is admitted; and a bound."""

    shares: Floats | None
    admitted: Flags
    bound: float


class WholeRequests:
    """Rounds and improves the fractional solution, then closes the gap by outer approximation.

    That is an integer program with tangents in place of the costs. Each of its solutions gives a
    bound, a routing to try, and the tangents that keep it from being undervalued again.
    """

    def __init__(self, stays: Stays, split: bool, seconds_left: Timer) -> None:
        self._stays = stays
        self._split = split
        self._seconds_left = seconds_left
        self._cost = math.inf

    def solve(self, relaxed: Solution, known: Sequence[list[Flows]]) -> Bracket:
        stays = self._stays
        self._cost = min(map(stays.cost, known), default=math.inf)
        rates = np.array([demand.rate for demand in stays.demands])
        carried = np.array([sum(flows.values()) for flows in relaxed.flows]) / rates
        if self._split:
            self._try(
                [f if c > 1 - 1e-9 else {} for f, c in zip(relaxed.flows, carried, strict=True)]
            )
            self._spread(carried > 1 - 1e-6)
            self._spread(carried > 0.5)
        else:
            nothing: list[Flows] = [{} for _ in stays.demands]
            for routing in (nothing, *known):
                self._try(self._improved(routing, relaxed.tolls))
        entries = sum(d.end - d.start for d in stays.demands) * len(stays.room)
        if self._closed(relaxed.bound) or entries > _MOST_ENTRIES:
            return Bracket(self._cost, relaxed.bound)
        bound = self._branch(relaxed)
        return Bracket(self._cost, bound)

    def _closed(self, bound: float) -> bool:
        cost = self._cost
        objective = sum(self._stays.values) - cost if self._stays.optional else cost
        return cost < math.inf and cost - bound <= abs(objective) * TOLERANCE / 10

    def _try(self, routing: list[Flows]) -> None:
        self._cost = min(self._cost, self._stays.cost(routing))

    def _spread(self, admitted: Flags) -> Solution:
        """Try the best split of just these requests."""
        stays, numbers = self._stays, np.flatnonzero(admitted).tolist()
        demands = [stays.demands[number]._replace(worth=math.inf) for number in numbers]
        until = self._seconds_left() / 2
        found = stays.spread(demands, lambda: self._seconds_left() > until)
        routed = dict(zip(numbers, found.flows, strict=True))
        self._try([routed.get(number, {}) for number in range(len(admitted))])
        return found

    def _improved(self, start: Sequence[Flows], tolls: Floats) -> list[Flows]:
        """Move one request at a time to its best path, or out, until none gains by it.

        A start from nothing first heeds the `tolls`, which keep scarce room for those worth it.
        """
        stays, routing = self._stays, list(start)
        loads = stays.loads(routing)
        order = sorted(range(len(routing)), key=lambda k: (-stays.demands[k].worth, k))
        tolled, moved = not any(routing), True
        while moved and self._seconds_left() > 0:
            moved = tolled
            for number in order:
                if self._seconds_left() <= 0:
                    break
                demand, now = stays.demands[number], routing[number]
                during = slice(demand.start, demand.end)
                loads[during] -= arc_loads(now, loads.shape[1])
                added = stays.added(demand, loads)
                if tolled:
                    added += 0.9 * demand.rate * tolls[during].sum(axis=0)
                best = cheapest_arcs(stays.graph, added, demand)
                costs = {arcs: added[list(arcs)].sum() for arcs in (best, *now)}
                costs[()] = demand.worth * demand.rate
                choice = min(costs, key=costs.__getitem__)
                if costs[choice] < costs[next(iter(now), ())] * (1 - 1e-9):
                    routing[number], moved = {choice: demand.rate} if choice else {}, True
                loads[during] += arc_loads(routing[number], loads.shape[1])
            tolled = False
        return routing

    def _branch(self, relaxed: Solution) -> float:
        stays, bound = self._stays, relaxed.bound
        program = _Program(stays, self._split, unit=(relaxed.cost or 1.0) / 1e4)
        for factor in (0.0, 0.5, 1.0, 1.5):
            program.add_tangents(relaxed.loads * factor)
        excluded = math.inf  # The least cost of the sets of requests that have been ruled out.
        seen: set[bytes] = set()
        while not self._closed(bound) and self._seconds_left() > 0:
            shares, admitted, least = program.solve(self._seconds_left())
            bound = max(bound, min(least, excluded))
            if shares is None or shares.round(7).tobytes() in seen:
                break
            seen.add(shares.round(7).tobytes())
            if self._split:
                found = self._spread(admitted)
                excluded = min(excluded, found.bound + float(np.dot(~admitted, stays.values)))
                program.exclude(admitted)
                program.add_tangents(found.loads)
                continue
            routing: list[Flows] = []
            for demand, share in zip(stays.demands, shares, strict=True):
                arcs = cheapest_arcs(stays.graph, np.where(share > 0.5, 1.0, np.inf), demand)
                routing.append({arcs: demand.rate} if arcs else {})
            self._try(routing)
            program.add_tangents(stays.loads(routing))
        return bound


class _Program:
    """Variables: each request's share on each arc, whether it is refused, and each cell's cost."""

    def __init__(self, stays: Stays, split: bool, unit: float) -> None:
        self._curves, self._unit = stays.curves, unit
        demands, graph = stays.demands, stays.graph
        count, arcs, periods = len(demands), len(graph.tail), len(stays.weights)
        self._shape = (count, arcs)
        self._widths = (count * arcs, count, periods * arcs)
        self._weights = np.repeat(stays.weights / unit, arcs)
        rates = np.array([demand.rate for demand in demands])
        allowed = split | (rates[:, None] <= stays.room + 1e-9)
        self._highs = new_solver()
        self._highs.setOptionValue("mip_rel_gap", 1e-9)
        upper = np.repeat([1.0, stays.optional, np.inf], self._widths)
        upper[: count * arcs] = allowed.ravel()
        costs = np.repeat([0.0, 0.0, 1.0], self._widths)
        costs[count * arcs :][:count] = np.array(stays.values) / unit
        integral = np.repeat([not split, True, False], self._widths).astype(np.uint8)
        columns = np.arange(len(upper))
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper)
        self._highs.changeColsCost(len(upper), columns, costs)
        self._highs.changeColsIntegrality(len(upper), columns, integral)

        present = np.array([[d.start <= t < d.end for d in demands] for t in range(periods)])
        each_arc, each_request = sparse.eye_array(arcs), sparse.eye_array(count)
        self._loads = sparse.kron(present * rates, each_arc, format="csr")
        self._add([self._loads, None, None], -np.inf, np.tile(stays.room, periods))

        nodes = sparse.eye_array(len(graph.network.nodes), format="csc")
        leaves, enters = incidence(graph)
        supply = sparse.block_diag([nodes[:, [d.src]] - nodes[:, [d.dst]] for d in demands])
        balance = supply @ np.ones(count)
        self._add([sparse.kron(each_request, leaves - enters), supply, None], balance, balance)
        hops = np.array([demand.max_hops for demand in demands], dtype=np.float64)
        lengths = sparse.kron(each_request, np.ones((1, arcs)))
        self._add([lengths, sparse.diags_array(hops), None], -np.inf, hops)

        if not split:
            # Requests that share an arc cost at least what each would alone.
            alone = stays.curves.integrals(allowed * rates[:, None]).ravel()
            self._undercut(sparse.kron(present * 1.0, each_arc) @ sparse.diags_array(alone), 0)

    def _add(self, blocks: Sequence[Any], lower: Any, upper: Any) -> None:
        height = next(block.shape[0] for block in blocks if block is not None)
        filled = [
            sparse.csr_array((height, width) if block is None else block)
            for block, width in zip(blocks, self._widths, strict=True)
        ]
        add_rows(self._highs, sparse.hstack(filled, format="csr"), lower, upper)

    def _undercut(self, slopes: Any, offsets: Any) -> None:
        """Each cell's cost is at least its weight × (`slopes` @ shares − its offset)."""
        weighted = sparse.diags_array(self._weights) @ slopes
        costs = sparse.eye_array(len(self._weights))
        self._add([weighted, None, -costs], -np.inf, self._weights * offsets)

    def add_tangents(self, loads: Floats) -> None:
        # A queue's tangents at its very top are too steep for the solver's numbers.
        steep = self._curves.prices(loads) * loads > self._unit * 1e10
        loads = np.where(steep, np.minimum(loads, self._curves.top) * 0.99, loads)
        prices = self._curves.prices(loads)
        offsets = prices * loads - self._curves.integrals(loads)
        self._undercut(sparse.diags_array(prices.ravel()) @ self._loads, offsets.ravel())

    def exclude(self, admitted: Flags) -> None:
        """Rule out admitting exactly these requests."""
        self._add([None, np.where(admitted, 1.0, -1.0)[None], None], 1 - (~admitted).sum(), np.inf)

    def solve(self, seconds: float) -> _Choice:
        if (found := branch_and_bound(self._highs, seconds)) is None:
            infeasible = self._highs.getModelStatus() == Status.kInfeasible
            return _Choice(None, np.zeros(0, np.bool_), math.inf if infeasible else 0.0)
        shares, refused, _ = np.split(found.solution, np.cumsum(self._widths)[:2])
        return _Choice(shares.reshape(self._shape), refused < 0.5, found.bound * self._unit)
