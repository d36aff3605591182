"""Cheapest paths in many intervals of time at once.

Arrays have the interval last, so that one relaxation of an arc serves them all in vector steps.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from .trees import GraphArrays

_TIE = 1e-10  # Costs this close are equal.


@compiled
def cheapest_trees(graph: GraphArrays, prices: Floats, source: int) -> tuple[Floats, Ints]:
    """For `prices[arc, interval]`, the least cost to each [node, interval], and the arc into it.

    An infinite price closes an arc. Bellman, Ford and Moore's search.
    """
    first, out, _, head = graph
    size, count = len(first) - 1, prices.shape[1]
    cost, via = np.full((size, count), np.inf), np.full((size, count), -1, np.int64)
    for i in range(count):
        cost[source, i] = 0.0
    queue, waiting = np.empty(size, np.int64), np.zeros(size, np.bool_)
    queue[0], taken, added = source, 0, 1
    while taken < added:
        node = queue[taken % size]
        taken += 1
        waiting[node] = False
        for slot in range(first[node], first[node + 1]):
            arc = out[slot]
            onward, gains = head[arc], 0
            for i in range(count):
                offer, known = cost[node, i] + prices[arc, i], cost[onward, i]
                better = offer < known
                cost[onward, i] = offer if better else known
                via[onward, i] = arc if better else via[onward, i]
                gains += better
            if gains and not waiting[onward]:
                queue[added % size], waiting[onward] = onward, True
                added += 1
    return cost, via


@compiled
def add_flows(tail: Ints, via: Ints, wanted: Floats, flows: Floats) -> None:
    """Send what is `wanted` at each [node, interval] along the trees, adding to `flows`."""
    for node in range(wanted.shape[0]):
        for i in range(wanted.shape[1]):
            amount, arc = wanted[node, i], via[node, i]
            while amount > 0 and arc >= 0:
                flows[arc, i] += amount
                arc = via[tail[arc], i]


@compiled
def keep_cheapest(held: Floats, cost: Floats, first: int, last: int, length: float) -> None:
    """Cut `held[first:last]` down to `length` in all, keeping the cheapest. `cost` is used up."""
    while length > 0:
        best = first
        for k in range(first, last):
            best = k if cost[k] < cost[best] else best
        if cost[best] == np.inf:
            return
        held[best] = min(held[best], length)
        length -= held[best]
        cost[best] = np.inf
    for k in range(first, last):
        held[k] = held[k] if cost[k] == np.inf else 0.0


@compiled
def interval_at(edges: Floats, moment: float) -> int:
    """The interval that a moment is in; the first or the last if it is outside them all."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= moment else (low, middle)
    return low


@compiled
def cheapest_start(edges: Floats, cost: Floats, start: float, end: float, length: float) -> float:
    """The earliest start of the cheapest stay between two moments; infinite if all are closed.

    Its cost is linear in the start until either end of the stay meets an edge.
    """
    first, last = interval_at(edges, start), interval_at(edges, end)
    least = best = np.inf
    for candidate in range(2 * first, 2 * last + 4):
        edge = min(max(edges[candidate // 2], start), end)
        begin, finish = (edge - length, edge) if candidate % 2 else (edge, edge + length)
        if begin < start or finish > end:
            begin, finish = start, min(start + length, end)
        total, k = 0.0, interval_at(edges, begin)
        while edges[k] < finish and total <= least * (1 + _TIE) and total < np.inf:
            total += cost[k] * (min(edges[k + 1], finish) - max(edges[k], begin))
            k += 1
        if total < least * (1 - _TIE) or (total <= least * (1 + _TIE) < np.inf and begin < best):
            least, best = min(total, least), begin
    return best
