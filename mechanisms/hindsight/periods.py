"""A trace as demands over periods, and the true cost of any routing of it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...topologies import Network
from ..arrays import Floats
from ..convex.curves import Curves
from ..convex.solver import OVERLOAD, Demand, Solution, least_cost_flow
from ..request import Request
from ..search.graph import Graph
from ..search.paths import Flows, arc_loads, hop_limit
from ..timeline import timeline

_MOST_CELLS = 1_500_000


class Stays:
    """If the requests are `optional`, refusing one costs its value. Otherwise all must be carried.

    No arc may be loaded past its `room`.

    A period lasts from one event to the next, and weighs its seconds. Requests that stay for good
    have one more period, of weight 1, to themselves. Where that overlooks how the two kinds meet,
    or a long trace's periods are merged, `demands` cost no more than the requests truly do.
    """

    def __init__(
        self,
        network: Network,
        curves: Curves,
        room: Floats,
        requests: Sequence[Request],
        optional: bool,
    ) -> None:
        self.graph, self.curves, self.requests = Graph(network), curves, requests
        self.room, self.optional = room, optional
        self.values = [(r.value or 0) * r.weight if optional else 0.0 for r in requests]
        self.events = list(timeline(requests))
        passing = [event for event in self.events if requests[event.number].duration is not None]
        times = np.unique(np.round([event.time for event in passing], 9))
        most = max(_MOST_CELLS // len(network.arcs), 2)
        if len(times) > most:
            times = times[np.linspace(0, len(times) - 1, most).round().astype(np.int64)]
        lengths = np.diff(times)
        spans = [[len(lengths), len(lengths) + 1] for _ in requests]
        for time, number, arrives in passing:
            # A request counts only in the periods that it is there for throughout.
            if arrives:
                spans[number][0] = int(np.searchsorted(times, np.round(time, 9)))
            else:
                last = int(np.searchsorted(times, np.round(time, 9), side="right")) - 1
                spans[number][1] = max(last, spans[number][0])
        self.weights: Floats = np.append(lengths, 1.0)
        self.demands = [
            Demand(
                network.index(request.src),
                network.index(request.dst),
                request.rate,
                value / request.rate if optional else math.inf,
                hop_limit(network, request.max_hops),
                *span,
            )
            for request, value, span in zip(requests, self.values, spans, strict=True)
        ]

    def spread(self, demands: Sequence[Demand], go_on: Callable[[], bool]) -> Solution:
        """The least-cost split of these demands over the periods."""
        return least_cost_flow(
            self.graph, self.curves, demands, room=self.room, weights=self.weights, go_on=go_on
        )

    def cost(self, routing: Sequence[Flows]) -> float:
        """The price integrals, as a run's cost counts them, plus the value refused.

        Infinite if a link is ever overloaded, or a request that must be carried is not.
        """
        refused = [
            max(1 - sum(flows.values()) / request.rate, 0)
            for request, flows in zip(self.requests, routing, strict=True)
        ]
        # Booking cuts rates to nine decimals.
        short = (s > 1e-7 + 2e-9 / r.rate for s, r in zip(refused, self.requests, strict=True))
        if not self.optional and any(short):
            return math.inf
        curves, top = self.curves, self.room * (1 + 2 * OVERLOAD) + 1e-9
        loads, staying = np.zeros(len(top)), np.zeros(len(top))
        passing = then = 0.0
        for time, number, arrives in self.events:
            if time > then:
                passing += (time - then) * curves.added(staying, loads - staying).sum()
                then = time
            change = arc_loads(routing[number], len(top))
            loads += change if arrives else -change
            if self.requests[number].duration is None:
                staying += change
            if (loads > top).any():
                return math.inf
        return float(passing + curves.integrals(staying).sum() + np.dot(refused, self.values))

    def loads(self, routing: Sequence[Flows]) -> Floats:
        """Mbit/s in each period on each arc."""
        loads = np.zeros((len(self.weights), len(self.room)))
        for demand, flows in zip(self.demands, routing, strict=True):
            loads[demand.start : demand.end] += arc_loads(flows, loads.shape[1])
        return loads

    def added(self, demand: Demand, loads: Floats) -> Floats:
        """What all of a demand would add to each arc's cost; infinite where it would not fit."""
        during = slice(demand.start, demand.end)
        added = self.weights[during] @ self.curves.added(loads[during], demand.rate)
        fits = loads[during].max(axis=0, initial=0) + demand.rate <= self.room + 1e-9
        return np.where(fits, added, np.inf)
