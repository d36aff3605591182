"""A graph as the solvers' kernels take it, and the cheapest paths from one node to all others."""

import heapq

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from .graph import Graph

GraphArrays = tuple[Ints, Ints, Ints, Ints]  # `first`, `out`, `tail` and `head`.


def graph_arrays(graph: Graph) -> GraphArrays:
    first, out, head = graph.rows
    return first, out, graph.tail, head


@compiled
def cheapest_tree(
    first: Ints, out: Ints, head: Ints, prices: Floats, room: Floats, source: int
) -> tuple[Floats, Ints, Ints]:
    """Every node's least price from the source, the arc into it, and the nodes by that price."""
    cost = np.full(len(first) - 1, np.inf)
    via = np.full(len(cost), -1, np.int64)
    settled, count = np.empty(len(cost), np.int64), 0
    cost[source] = 0.0
    frontier = [(0.0, source)]
    while frontier:
        so_far, node = heapq.heappop(frontier)
        if so_far > cost[node]:
            continue
        settled[count] = node
        count += 1
        for arc in out[first[node] : first[node + 1]]:
            if room[arc] > 0 and so_far + prices[arc] < cost[head[arc]]:
                cost[head[arc]], via[head[arc]] = so_far + prices[arc], arc
                heapq.heappush(frontier, (so_far + prices[arc], head[arc]))
    return cost, via, settled[:count]
