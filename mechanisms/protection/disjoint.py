"""Two paths that share no arc, at the least sum of weights, as a minimum-cost flow of two units.

Suurballe's method: the second path may undo arcs of the first, so a cheap first path cannot rule
it out. Each node is split in two, so that passing one twice can be made the last resort.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..search.graph import Graph
from ..search.paths import Arcs

_GRAINS = 2**40  # Weights are made whole numbers, so that rounding makes no negative cycle.


@dataclass(slots=True)
class _Edge:
    head: int
    cost: int
    room: int
    opposite: "_Edge | None" = None


def disjoint_paths(graph: Graph, weights: Floats, src: int, dst: int) -> tuple[Arcs, Arcs] | None:
    """They share as few nodes as can be. An infinite weight closes an arc."""
    arcs = np.flatnonzero(weights < math.inf)
    costs = np.ceil(weights[arcs] / (weights[arcs].max(initial=0) or 1) * _GRAINS).astype(int) + 1
    leaving: list[list[_Edge]] = [[] for _ in range(2 * graph.size)]

    def join(tail: int, head: int, cost: int) -> _Edge:
        edge = _Edge(head, cost, 1)
        edge.opposite = _Edge(tail, -cost, 0, edge)
        leaving[tail].append(edge)
        leaving[head].append(edge.opposite)
        return edge

    for node in range(graph.size):
        join(2 * node, 2 * node + 1, 0)
        join(2 * node, 2 * node + 1, 4 * graph.size * _GRAINS)
    tails, heads = graph.tail.tolist(), graph.head.tolist()
    edges = {
        arc: join(2 * tails[arc] + 1, 2 * heads[arc], cost)
        for arc, cost in zip(arcs.tolist(), costs.tolist(), strict=True)
    }
    if not all(_augment(leaving, 2 * src + 1, 2 * dst) for _ in range(2)):
        return None
    taken = [arc for arc, edge in edges.items() if not edge.room]

    def walk() -> Arcs:
        path, node = [], src
        while node != dst:
            path.append(arc := next(arc for arc in taken if tails[arc] == node))
            taken.remove(arc)
            node = heads[arc]
        return tuple(path)

    return walk(), walk()


def _augment(leaving: list[list[_Edge]], source: int, sink: int) -> bool:
    """Send one more unit the cheapest way, by Bellman, Ford and Moore's search."""
    cost: list[float] = [math.inf] * len(leaving)
    cost[source], via, queue, waiting = 0, dict[int, _Edge](), deque([source]), {source}
    while queue:
        waiting.remove(node := queue.popleft())
        for edge in leaving[node]:
            if edge.room and (offer := cost[node] + edge.cost) < cost[edge.head]:
                cost[edge.head], via[edge.head] = offer, edge
                if edge.head not in waiting:
                    waiting.add(edge.head)
                    queue.append(edge.head)
    if sink not in via:
        return False
    while sink != source:
        edge = via[sink]
        assert edge.opposite
        edge.room, edge.opposite.room, sink = 0, 1, edge.opposite.head
    return True
