"""A path for each cell of a schedule."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import brief
from ..search.kernels import cheapest_short_path
from ..search.over_time import cheapest_trees
from ..search.trees import GraphArrays

# A flow keeps its path unless another is cheaper by this share. It is about all that a tenant can
# save by asking for each part of a stay separately.
LOYALTY = 0.005


class Routes(NamedTuple):
    """By cell: the least price, and the price and arcs of the path to take, padded with -1."""

    least: Floats
    price: Floats
    arcs: Ints


@brief
def routes(graph: GraphArrays, prices: Floats, src: int, dst: int, max_hops: int) -> Routes:
    first, _, tail, head = graph
    arcs, count = prices.shape
    trees, via = cheapest_trees(graph, prices, src)
    least, costs = np.zeros(count), np.full(count, np.inf)
    paths = np.full((count, max_hops + 1), -1, np.int64)
    for cell in range(count):
        least[cell], hops, node = trees[dst, cell], 0, dst
        while via[node, cell] >= 0:
            hops, node = hops + 1, tail[via[node, cell]]
        if hops <= max_hops:
            node = dst
            for hop in range(hops - 1, -1, -1):
                paths[cell, hop] = via[node, cell]
                node = tail[via[node, cell]]
        else:
            own, allowed = np.zeros(arcs), np.zeros(arcs, np.bool_)
            for arc in range(arcs):
                own[arc], allowed[arc] = prices[arc, cell], prices[arc, cell] < np.inf
            query = (own, allowed, np.zeros(arcs), src, dst, src, max_hops)
            short = cheapest_short_path(len(first) - 1, tail, head, *query)
            least[cell] = 0.0 if len(short) else np.inf
            for hop in range(len(short)):
                paths[cell, hop] = short[hop]
                least[cell] += own[short[hop]]
        costs[cell] = least[cell]
        if cell and costs[cell - 1] < np.inf and least[cell] < np.inf:
            kept, hops = 0.0, 0
            while paths[cell - 1, hops] >= 0:
                kept, hops = kept + prices[paths[cell - 1, hops], cell], hops + 1
            if kept <= least[cell] * (1 + LOYALTY):
                costs[cell] = kept
                for hop in range(max_hops):
                    paths[cell, hop] = paths[cell - 1, hop]
    return Routes(least, costs, paths)
