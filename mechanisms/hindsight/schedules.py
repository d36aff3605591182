"""A trace of bookings, windows and transfers as arrays, and its Lagrangian bound.

Take any price for each arc and interval. What all the capacity is worth at those prices, plus each
request's gain from its cheapest schedule, is at least what any set of schedules can win. Prices
step at the intervals' edges, but schedules may start and end anywhere, so the bound holds in
continuous time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...topologies import Network
from ..arrays import Floats, Ints
from ..compiling import compiled
from ..request import BYTES_PER_MBIT, Request
from ..search.graph import Graph
from ..search.over_time import add_flows, cheapest_start, cheapest_trees, interval_at, keep_cheapest
from ..search.trees import GraphArrays, graph_arrays
from ..timeline import arrival_times

STAY, WINDOW, TRANSFER = range(3)


class Bookings(NamedTuple):
    """Each needs `length` seconds at `rate` between `start` and `end`. Sorted by `src`."""

    src: Ints
    dst: Ints
    kind: Ints
    rate: Floats
    worth: Floats
    start: Floats
    end: Floats
    length: Floats


class Uptake(NamedTuple):
    """The bound at some prices, and the mean Mbit/s that is wanted of each [arc, interval]."""

    bound: float
    wanted: Floats


class Schedules:
    """The requests that have a value, a path and enough time. Time is counted from the first."""

    def __init__(self, network: Network, requests: Sequence[Request]) -> None:
        self.graph = graph = Graph(network)
        self.capacity = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        arrivals = arrival_times(requests)
        first, rows = math.floor(arrivals[0]), []
        for request, arrival in zip(requests, arrivals.tolist(), strict=True):
            begins = arrival if request.start is None else request.start
            kind, length = STAY, request.duration or math.inf
            if request.volume is not None:
                kind, length = TRANSFER, request.volume / BYTES_PER_MBIT / request.rate
            elif request.deadline is not None:
                kind = WINDOW
            # Whole microseconds, so that a stay from 0.1 for 0.2 is over at 0.3.
            latest = begins if request.deadline is None else request.deadline - length
            start, end = (round(moment - first, 6) for moment in (begins, latest + length))
            if request.worth and latest > begins - 1e-6 and graph.fewest_hops(request) > 0:
                end = max(end, start + 1e-7)
                length = end - start if kind == STAY else min(length, end - start)
                nodes = network.index(request.src), network.index(request.dst)
                rows.append((*nodes, kind, request.rate, request.worth, start, end, length))
        table = np.array(sorted(rows), dtype=np.float64).reshape(-1, len(Bookings._fields)).T.copy()
        self.bookings = asked = Bookings(*table[:3].astype(np.int64), *table[3:])
        if (staying := np.isinf(asked.end)).any():
            # Nothing changes after the last event, so one more interval stands for all the rest.
            asked.end[staying] = max(asked.start.max(), asked.end[~staying].max(initial=0)) * 2 + 1
            asked.length[staying] = (asked.end - asked.start)[staying]
        self.events: Floats = np.unique([asked.start, asked.end])

    def edges(self, per_stay: float, most: int) -> Floats:
        """At most `most` intervals with equally many events, `per_stay` to the median stay."""
        asked, events = self.bookings, self.events
        spans = np.diff(np.searchsorted(events, [asked.start, asked.start + asked.length]), axis=0)
        count = min(int(per_stay * len(events) / max(np.median(spans), 1)) + 1, most)
        return np.unique(events[np.linspace(0, len(events) - 1, count + 1).round().astype(int)])

    def respond(self, edges: Floats, prices: Floats) -> Uptake:
        """Let each request take its cheapest schedule at `prices[arc, interval]` per Mbit."""
        gains, volumes = _respond(graph_arrays(self.graph), self.bookings, edges, prices)
        limited, seconds = np.isfinite(self.capacity), np.diff(edges)
        bound = gains + float(self.capacity[limited] @ prices[limited] @ seconds)
        return Uptake(bound, volumes / seconds)


@compiled
def _respond(
    graph: GraphArrays, asked: Bookings, edges: Floats, prices: Floats
) -> tuple[float, Floats]:
    """The requests' total gain, and the Mbit that they put on each [arc, interval]."""
    _, _, tail, _ = graph
    volumes, gains, i = np.zeros(prices.shape), 0.0, 0
    held, spent = np.zeros(len(edges)), np.zeros(len(edges))
    while i < len(asked.src):
        source = asked.src[i]
        cost, via = cheapest_trees(graph, prices, source)
        wanted = np.zeros(cost.shape)
        while i < len(asked.src) and asked.src[i] == source:
            dst, start, end, length = asked.dst[i], asked.start[i], asked.end[i], asked.length[i]
            if asked.kind[i] == WINDOW:
                start = cheapest_start(edges, cost[dst], start, end, length)
                end = min(start + length, end)
            first, last = interval_at(edges, start), interval_at(edges, end) + 1
            for k in range(first, last):
                held[k], spent[k] = min(edges[k + 1], end) - max(edges[k], start), cost[dst, k]
            if asked.kind[i] == TRANSFER:
                keep_cheapest(held, spent, first, last, length)
            gain = asked.worth[i]
            for k in range(first, last):
                gain -= asked.rate[i] * held[k] * cost[dst, k]
            if gain > 0:
                gains += gain
                for k in range(first, last):
                    wanted[dst, k] += asked.rate[i] * held[k]
            i += 1
        add_flows(tail, via, wanted, volumes)
    return gains, volumes
