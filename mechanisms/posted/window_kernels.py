"""The cheapest start for a stay, compiled."""

import numpy as np

from ..arrays import Floats, Indices
from ..compiling import compiled
from ..search.offers import route

TIE = 1e-9  # Costs that differ by less than this share are equal, and the earlier wins.


@compiled
def cheapest_start(
    layout: Indices,
    size: int,
    src: int,
    dst: int,
    salt: int,
    max_hops: int,
    edges: Floats,
    prices: Floats,
    starts: Floats,
    ends: Floats,
) -> int:
    """Which stay, of some in order of time, has the cheapest path; -1 if none has a path.

    `prices` has a row for each step between `edges`, and is infinite where an arc lacks room.
    """
    steps, arcs = prices.shape
    area, shut = np.zeros((steps + 1, arcs)), np.zeros((steps + 1, arcs), np.int32)
    for step in range(steps):
        for arc in range(arcs):
            closed = prices[step, arc] == np.inf
            gain = 0.0 if closed else prices[step, arc] * (edges[step + 1] - edges[step])
            area[step + 1, arc] = area[step, arc] + gain
            shut[step + 1, arc] = shut[step, arc] + closed
    costs, usable, none = np.empty(arcs), np.ones(arcs, np.bool_), np.zeros(arcs, np.int64)
    best, least, first, last = -1, np.inf, 0, 0
    zero = none.sum()  # A literal 0 would have `route` compiled again.
    for stay in range(len(starts)):
        start, end = starts[stay], ends[stay]
        while edges[first + 1] <= start:
            first += 1
        while edges[last + 1] < end:
            last += 1
        for arc in range(arcs):
            if shut[last + 1, arc] > shut[first, arc]:
                costs[arc] = np.inf
            elif first == last:
                costs[arc] = prices[first, arc]
            else:
                between = area[last, arc] - area[first + 1, arc]
                head = prices[first, arc] * (edges[first + 1] - start)
                tail = prices[last, arc] * (end - edges[last])
                costs[arc] = (head + between + tail) / (end - start)
        path, cost = route(layout, size, costs, usable, none, none, zero, src, dst, salt, max_hops)
        if len(path) and cost < least * (1 - TIE):
            best, least = stay, cost
            if cost == 0:
                break
    return best
