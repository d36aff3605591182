"""Path searches, compiled by Numba and cached on disk.

The graph is in compressed rows: the arcs that leave node v are `out[first[v]:first[v + 1]]`.
Paths are ordered by cost, then by hops, then by a draw.
"""

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..compiling import compiled, inlined, inner, lean

# The rows of a layout: one array, because each argument adds to the cost of a call from Python.
FIRST, OUT, FIRST_IN, INTO, TAIL, HEAD = range(6)
_BATCH = 8  # Few nodes have more arcs than this.
_VIA = 0  # The row of a workspace that holds the result.
_NONE = 2**32 - 1


@inlined
def shortened(price: float) -> float:
    """The price rounded to 40 bits (Veltkamp's split).

    Sums of such prices are exact, so equal paths tie in whatever order their links are added.
    """
    spread = price * 8193.0
    return spread - (spread - price)


@compiled
def _draw(salt: int, arc: int, load: float) -> np.uint64:
    """A hash (SplitMix64's finaliser) of the seed, the arc and its load.

    The draw changes as the loads do, yet keeps no state: a quote equals the booking after it.
    """
    bits = np.uint64(salt) + (np.uint64(arc) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= np.uint64(load * 1e6) * np.uint64(0xD1342543DE82EF95)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def lay_out(size: int, tail: Ints, head: Ints) -> Indices:
    """The graph in compressed rows, both by the arcs that leave a node and those that enter it."""
    layout = np.zeros((6, max(size + 1, len(tail))), np.uint32)
    for first, arcs, end, nodes in ((FIRST, OUT, TAIL, tail), (FIRST_IN, INTO, HEAD, head)):
        for arc in range(len(nodes)):
            layout[end, arc] = nodes[arc]
            layout[first, nodes[arc]] += 1
        for node in range(size):
            layout[first, node + 1] += layout[first, node]
        for arc in range(len(nodes) - 1, -1, -1):
            layout[first, nodes[arc]] -= 1
            layout[arcs, layout[first, nodes[arc]]] = arc
    return layout


@inner
def _workspace(size: int, arcs: int) -> Indices:
    """Four lists for a search. On a small network, making each apart would take as long as it."""
    return np.empty((4, max(size + 1, arcs + _BATCH)), np.uint32)


@lean
def _least_costs(
    layout: Indices, weights: Floats, src: int, dst: int, cost: Floats, work: Indices
) -> None:
    """Write the least `cost` from `src` to each node no dearer than `dst`; more for the others.

    Each round expands the cheaper part of the frontier, so a node may be expanded again: O(mn)
    at worst, and hardly more than once each on real networks. In return there is no heap, and
    no branch that depends on a cost. Mispredicting those is most of the time of Dijkstra's search.
    """
    one = np.uint64(1)
    waiting, frontier, near, slots = work[0], work[1], work[2], work[3]
    for each in range(len(cost)):
        cost[each], waiting[each] = np.inf, 0
    cost[src], frontier[0], count = 0.0, src, one
    while count:
        least, total = np.inf, 0.0
        for i in range(count):
            least = min(least, cost[frontier[i]])
            total += cost[frontier[i]]
        if least > cost[dst]:
            break
        bar = min(max(total / count, least), cost[dst])
        # Each list is written to regardless, and grows only if the entry belongs in it.
        taken = kept = filled = np.uint64(0)
        for i in range(count):
            node = frontier[i]
            near[taken] = frontier[kept] = node
            taken += np.uint64(cost[node] <= bar)
            kept += np.uint64(cost[node] > bar)
        for i in range(taken):
            node = near[i]
            waiting[node] = 0
            start = np.uint64(layout[FIRST, node])
            degree = layout[FIRST, node + one] - start
            for step in range(_BATCH):
                slots[filled + np.uint64(step)] = start + np.uint64(step)
            for step in range(np.uint64(_BATCH), degree):
                slots[filled + np.uint64(step)] = start + np.uint64(step)
            filled += degree
        for i in range(filled):
            arc = layout[OUT, slots[i]]
            node = layout[HEAD, arc]
            known, offer = cost[node], cost[layout[TAIL, arc]] + weights[arc]
            cost[node] = min(offer, known)
            gains = np.uint32(offer < known)
            frontier[kept] = node
            kept += np.uint64(gains & ~waiting[node])
            waiting[node] |= gains
        count = kept


@inlined
def weight(price: float, allowed: bool) -> float:
    """What `search` takes for an arc."""
    price = shortened(price)
    return price if allowed & (price >= 0) else np.inf


@inner
def search(
    layout: Indices,
    size: int,
    weights: Floats,
    loads: Floats | Ints,
    unit: float,
    src: int,
    dst: int,
    salt: int,
) -> Ints:
    """The arcs of the cheapest path, or none. `loads / unit` is in Mbit/s."""
    cost, work = np.empty(size), _workspace(size, len(weights))
    _least_costs(layout, weights, src, dst, cost, work)
    if cost[dst] == np.inf:
        return np.empty(0, np.int64)
    path = np.empty(_choose(layout, weights, loads, unit, src, dst, salt, cost, work), np.int64)
    for i in range(len(path) - 1, -1, -1):
        path[i] = work[_VIA, dst]
        dst = layout[TAIL, path[i]]
    return path


@lean
def _choose(
    layout: Indices,
    weights: Floats,
    loads: Floats | Ints,
    unit: float,
    src: int,
    dst: int,
    salt: int,
    cost: Floats,
    work: Indices,
) -> int:
    """Write the arc by which the chosen path enters each of its nodes, and return its hops."""
    # Breadth first from `dst`, back over the arcs that lie on cheapest paths.
    via, left, queue, steps = work[_VIA], work[1], work[2], work[3]
    for each in range(len(cost)):
        left[each] = via[each] = _NONE
    left[dst], queue[0], taken, added, found = 0, dst, 0, 1, 0
    while left[queue[taken]] != left[src]:
        node = queue[taken]
        taken += 1
        for slot in range(layout[FIRST_IN, node], layout[FIRST_IN, node + 1]):
            step = layout[INTO, slot]
            before = layout[TAIL, step]
            if cost[before] + weights[step] == cost[node]:
                if left[before] == _NONE:
                    left[before], queue[added] = left[node] + 1, before
                    added += 1
                if left[before] > left[node]:
                    steps[found] = step
                    found += 1
    # Forward again, so that the draws are only among arcs that `src` reaches in the fewest hops.
    for i in range(found - 1, -1, -1):
        step = steps[i]
        before, rival = layout[TAIL, step], via[layout[HEAD, step]]
        if (before == src or via[before] != _NONE) and (
            rival == _NONE
            or _draw(salt, step, loads[step] / unit) < _draw(salt, rival, loads[rival] / unit)
        ):
            via[layout[HEAD, step]] = step
    return int(left[src])


@compiled
def cheapest_path(
    first: Ints,
    out: Ints,
    tail: Ints,
    head: Ints,
    prices: Floats,
    allowed: Flags,
    loads: Floats,
    src: int,
    dst: int,
    salt: int,
) -> Ints:
    """`search`, for a caller that keeps no layout."""
    size, weights = len(first) - 1, np.empty(len(prices))
    for arc in range(len(prices)):
        weights[arc] = weight(prices[arc], allowed[arc])
    return search(lay_out(size, tail, head), size, weights, loads, 1.0, src, dst, salt)


@compiled
def cheapest_short_path(
    size: int,
    tail: Ints | Indices,
    head: Ints | Indices,
    prices: Floats,
    allowed: Flags,
    loads: Floats,
    src: int,
    dst: int,
    salt: int,
    max_hops: int,
) -> Ints:
    """Bellman and Ford's search, one round a hop: the path's arcs, or none. O(m · max_hops).

    A round records only strict gains, so the path has no loop and the fewest hops at its cost.
    """
    cost = np.full(size, np.inf)
    cost[src] = 0.0
    via = np.full((max_hops + 1, size), -1, np.int64)
    length = 0
    for step in range(1, max_hops + 1):
        before = cost.copy()
        for arc in range(len(tail)):
            if not allowed[arc]:
                continue
            onward, total = head[arc], before[tail[arc]] + shortened(prices[arc])
            rival = via[step, onward]
            if total < cost[onward] or (
                total == cost[onward]
                and rival >= 0
                and _draw(salt, arc, loads[arc]) < _draw(salt, rival, loads[rival])
            ):
                cost[onward], via[step, onward] = total, arc
        if via[step, dst] >= 0:
            length = step
    path = np.empty(length, np.int64)
    node = dst
    for step in range(length, 0, -1):
        path[step - 1] = via[step, node]
        node = tail[via[step, node]]
    return path


@compiled
def hops_from(layout: Indices, size: int, allowed: Flags, src: int) -> Ints:
    """The fewest hops to each node, or -1 where there is no path."""
    weights = np.empty(len(allowed))
    for arc in range(len(allowed)):
        weights[arc] = 1.0 if allowed[arc] else np.inf
    # Searching for a node that is not there covers all the others.
    cost = np.empty(size + 1)
    _least_costs(layout, weights, src, size, cost, _workspace(size + 1, len(weights)))
    hops = np.empty(size, np.int64)
    for node in range(size):
        hops[node] = np.int64(cost[node]) if cost[node] < np.inf else -1
    return hops
