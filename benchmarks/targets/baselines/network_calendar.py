"""Advance bookings under `exponential`, as a careful user would write them on NetworkX.

Each edge keeps the sorted times at which its load changes, with the load and the price from each
on. A search prices only the edges that it visits, and only the part of them within the stay.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from operator import mul, sub

import networkx

from pricepath.mechanisms import Piece

from .searches import GAMMA, Answer, Arcs


@dataclass(slots=True)
class _Edge:
    capacity: float
    times: list[float] = field(default_factory=lambda: [-math.inf])
    loads: list[float] = field(default_factory=lambda: [0.0])
    prices: list[float] = field(default_factory=lambda: [0.0])

    def mean_price(self, rate: float, start: float, end: float) -> float | None:
        first, stop = bisect_right(self.times, start) - 1, bisect_left(self.times, end)
        if stop == first + 1:
            return self.prices[first] if self.loads[first] + rate <= self.capacity else None
        if max(self.loads[first:stop]) + rate > self.capacity:
            return None
        inside = self.times[first + 1 : stop]
        seconds = map(sub, [*inside, end], [start, *inside])
        return float(sum(map(mul, self.prices[first:stop], seconds))) / (end - start)

    def add(self, rate: float, start: float, end: float) -> None:
        for step in range(self._step_from(start), self._step_from(end)):
            self.loads[step] += rate
            self.prices[step] = math.expm1(GAMMA * self.loads[step] / self.capacity)

    def _step_from(self, time: float) -> int:
        step = bisect_left(self.times, time)
        if step == len(self.times) or self.times[step] != time:
            self.times.insert(step, time)
            self.loads.insert(step, self.loads[step - 1])
            self.prices.insert(step, self.prices[step - 1])
        return step


class NetworkXCalendar:
    def __init__(self, arcs: Arcs) -> None:
        self._graph = networkx.DiGraph()
        self._edges = {(src, dst): _Edge(capacity) for src, dst, capacity in arcs}
        for (src, dst), edge in self._edges.items():
            self._graph.add_edge(src, dst, edge=edge)

    def decide(self, src: str, dst: str, rate: float, start: float, end: float) -> Answer:
        try:
            price, nodes = networkx.bidirectional_dijkstra(
                self._graph, src, dst, lambda _, __, e: e["edge"].mean_price(rate, start, end)
            )
        except networkx.NetworkXNoPath:
            return Answer("capacity", 0.0, [])
        return Answer(None, rate * price, nodes)

    def add(self, nodes: list[str], rate: float, start: float, end: float) -> None:
        for ends in pairwise(nodes):
            self._edges[ends].add(rate, start, end)

    def fill(self, pieces: Iterable[Piece]) -> None:
        """Book many stays on an empty calendar, in one pass over each edge."""
        changes: dict[tuple[str, str], dict[float, float]] = defaultdict(lambda: defaultdict(float))
        for piece in pieces:
            (path,) = piece.paths
            for ends in pairwise(path.nodes):
                changes[ends][piece.start] += path.rate
                changes[ends][piece.end] -= path.rate
        for ends, edge in self._edges.items():
            times = sorted(changes[ends])
            edge.times += times
            edge.loads += accumulate(map(changes[ends].__getitem__, times))
            edge.prices = [math.expm1(GAMMA * load / edge.capacity) for load in edge.loads]
