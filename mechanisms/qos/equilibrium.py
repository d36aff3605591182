"""Where selfish users settle, and the social optimum, by column generation on the convex solver.

Each request is a type: a crowd of users, each too small to move a price. A share x of the crowd
on a path reserves x times the rate that the whole request would need there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...topologies import InputError
from ..arrays import Floats
from ..convex.curves import Curves
from ..convex.solver import Demand, Solution, least_cost_flow
from ..request import Request
from ..search.graph import Graph
from ..search.paths import Arcs, Flows, arc_loads
from .bounded_search import BoundedSearch
from .social_cost import lines

Tariff = Literal["increment", "posted"]

TOLERANCE = 1e-7  # Users who could save at most this share of their bills have settled.
_ROUNDS = 200


@dataclass(frozen=True)
class Settlement:
    """`flows` are each type's reserved Mbit/s by path, and `served` the share of it that stays.

    `tolls` are what full links must add to their prices to keep demand within capacity. `regret`
    is the share of their bills that users could still save. Unless `exact`, a search was cut short.
    """

    flows: list[Flows]
    served: list[float]
    loads: Floats
    tolls: Floats
    regret: float
    exact: bool

    @property
    def settled(self) -> bool:
        return self.exact and self.regret <= TOLERANCE


class Game:
    """Types on one network. Those from `big` on belong to one user, who routes them together.

    `crowds` multiplies each type's size, by default by 1.
    """

    def __init__(
        self,
        graph: Graph,
        requests: Sequence[Request],
        max_steps: int,
        *,
        big: int | None = None,
        crowds: Sequence[float] | None = None,
    ) -> None:
        self._graph, self._search = graph, BoundedSearch(graph, max_steps)
        self._requests = requests
        self._big = len(requests) if big is None else big
        self._arcs = len(graph.tail)
        self._crowds = crowds or [1.0] * len(requests)
        self._demands = [
            Demand(
                graph.network.index(request.src),
                graph.network.index(request.dst),
                request.rate * crowd,
                math.inf if request.value is None else request.value / request.rate,
            )
            for request, crowd in zip(requests, self._crowds, strict=True)
        ]

    def social_cost(self, social: Curves, state: Settlement) -> float:
        """The links' costs, and the value of the users who stay away."""
        lost = math.fsum(map(self._lost, range(len(state.served)), state.served))
        return float(social.integrals(state.loads).sum()) + lost

    def big_bill(self, posted: Curves, state: Settlement, tariff: Tariff) -> float:
        own = self._big_loads(state.flows)
        if tariff == "posted":
            return float(own @ posted.prices(state.loads))
        return float((posted.integrals(state.loads) - posted.integrals(state.loads - own)).sum())

    def settle(
        self, posted: Curves, tariff: Tariff = "increment", epsilon: float = 0
    ) -> Settlement:
        """The equilibrium under these prices; under marginal ones, that is the optimum.

        On the `increment` tariff the big user pays the prices' integral over its own load, so it
        weighs a link as a small user does. At `posted` prices it also counts the rise that it
        causes on all its load. That markup is a second arc beside each link, which only it crosses.

        With `epsilon`, users know only the paths that the approximation finds, and the regret is
        measured against those.
        """
        size = self._arcs
        marks_up = tariff == "posted" and self._big < len(self._requests)
        sizes: list[dict[Arcs, float]] = [{} for _ in self._requests]
        flows: list[Flows] = [{} for _ in self._requests]
        slopes = np.zeros(size)
        first = posted.prices(slopes)
        self._respond(sizes, first, first, epsilon)
        for number, (demand, known) in enumerate(zip(self._demands, sizes, strict=True)):
            if not known and demand.worth == math.inf:
                raise InputError(f"{self._name(number)} has no path that meets its bounds")
            flows[number] = dict.fromkeys(known, demand.rate)
        regret = math.inf
        for _ in range(_ROUNDS):
            solution = self._solve(posted, slopes if marks_up else None, flows, sizes)
            flows = [
                {tuple(arc for arc in arcs if arc < size): flow for arcs, flow in own.items()}
                for own in solution.flows
            ]
            loads, tolls = solution.loads[0, :size], solution.tolls[0, :size]
            reserved = [
                {arcs: flow * known[arcs] for arcs, flow in own.items()}
                for own, known in zip(flows, sizes, strict=True)
            ]
            prices = marked = posted.prices(loads) + tolls
            if marks_up:
                now = posted.slopes(loads)
                marked = prices + now * self._big_loads(reserved)
                slopes = (slopes + now) / 2 if slopes.any() else now
            columns = sum(map(len, sizes))
            if solution.bound == math.inf:
                self._respond(sizes, tolls, tolls, 0)
            least, exact = self._respond(sizes, prices, marked, epsilon)
            grew = sum(map(len, sizes)) > columns
            if not solution.fits:
                if grew:
                    continue
                break
            served = [
                1.0 if d.worth == math.inf else min(sum(own.values()) / d.rate, 1.0)
                for d, own in zip(self._demands, flows, strict=True)
            ]
            # Rebates can cancel prices out, so bills are sized with the rebates on top.
            scale = float(loads @ (np.abs(prices) - np.minimum(first, 0)))
            before, regret = regret, self._regret(reserved, served, (prices, marked), least, scale)
            state = Settlement(reserved, served, loads, tolls, regret, exact)
            if regret <= TOLERANCE / 100 or not (grew or marks_up or regret < before / 2):
                return state
        if solution.fits:
            return state
        proven = "do not" if solution.bound == math.inf else "were not found to"
        raise InputError(
            f"the requests {proven} fit together; give them values, so that some may stay away"
        )

    def _lost(self, number: int, served: float) -> float:
        return (self._requests[number].value or 0) * self._crowds[number] * (1 - served)

    def _name(self, number: int) -> str:
        if number < self._big:
            return f"request {number + 1}"
        return f"the big user's request {number - self._big + 1}"

    def _big_loads(self, flows: Sequence[Flows]) -> Floats:
        each = (arc_loads(own, self._arcs) for own in flows[self._big :])
        return sum(each, np.zeros(self._arcs))

    def _respond(
        self, sizes: list[dict[Arcs, float]], prices: Floats, marked: Floats, epsilon: float
    ) -> tuple[list[float], bool]:
        """Add each type's best path to its `sizes`. Returns their costs, and if all are sure."""
        room = np.full(self._arcs, np.inf)
        least, exact = [], True
        for number, (request, known) in enumerate(zip(self._requests, sizes, strict=True)):
            own = prices if number < self._big else marked
            arcs, rate, complete = self._search.cheapest(request, own, room, epsilon)
            if arcs:
                known[arcs] = rate / request.rate
            least.append(rate * float(own[list(arcs)].sum()) if arcs else math.inf)
            exact &= complete
        return least, exact

    def _solve(
        self,
        posted: Curves,
        slopes: Floats | None,
        flows: Sequence[Flows],
        sizes: Sequence[dict[Arcs, float]],
    ) -> Solution:
        """The equilibrium on the known paths. Flows count Mbit/s of the requests' own rates."""
        start, stretched = [], []
        for number, (own, known) in enumerate(zip(flows, sizes, strict=True)):
            twice = slopes is not None and number >= self._big
            crossed = {arcs: (*arcs, *(a + self._arcs for a in arcs if twice)) for arcs in known}
            # The empty path carries those who stay away, and tells the solver not to search.
            away = {(): 0.0} if self._demands[number].worth < math.inf else {}
            start.append({crossed[arcs]: own.get(arcs, 0.0) for arcs in known} | away)
            stretched.append({crossed[arcs]: size for arcs, size in known.items()})
        if slopes is not None:
            markups = lines(0 * slopes, slopes, np.full(self._arcs, np.inf))
            posted = Curves(np.vstack([posted.terms, markups.terms]), posted.knots)
        return least_cost_flow(
            self._graph,
            posted,
            self._demands,
            start=start,
            sizes=stretched,
            new_paths=False,
            gap=1e-12,
        )

    def _regret(
        self,
        flows: Sequence[Flows],
        served: Sequence[float],
        prices: tuple[Floats, Floats],
        least: Sequence[float],
        scale: float,
    ) -> float:
        saving = 0.0
        for number, request in enumerate(self._requests):
            lost = self._lost(number, served[number])
            bill = arc_loads(flows[number], self._arcs) @ prices[number >= self._big] + lost
            best = min(least[number], math.inf if request.value is None else request.value)
            saving, scale = saving + max(float(bill) - best * self._crowds[number], 0), scale + lost
        return saving / scale if scale > 0 else 0.0
