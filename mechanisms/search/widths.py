"""The greatest rate between two nodes, on one path or on many."""

import numpy as np

from ..arrays import Floats, Indices, Ints
from ..compiling import compiled, inner
from .graph import Graph
from .kernels import HEAD, TAIL


@inner
def _widest(layout: Indices, size: int, room: Ints, back: Ints, src: int) -> tuple[Ints, Ints]:
    """Each node's greatest bottleneck from `src`, and the arc into it: ~arc to go against one."""
    width, via = np.zeros(size, np.int64), np.zeros(size, np.int64)
    width[src], gained = 2**62, True
    while gained:
        gained = False
        for arc in range(len(room)):
            tail, head = layout[TAIL, arc], layout[HEAD, arc]
            if min(width[tail], room[arc]) > width[head]:
                width[head], via[head], gained = min(width[tail], room[arc]), arc, True
            if min(width[head], back[arc]) > width[tail]:
                width[tail], via[tail], gained = min(width[head], back[arc]), ~arc, True
    return width, via


@compiled
def greatest_rate(
    layout: Indices, size: int, room: Ints, src: int, dst: int, most: int, split: bool
) -> int:
    """The units of the widest path, or with `split` of the maximum flow; at most `most`."""
    room, sent, total = room.copy(), np.zeros(len(room), np.int64), 0
    while total < most:
        width, via = _widest(layout, size, room, sent, src)
        more, node = min(width[dst], most - total), dst
        total += more
        if not (more and split):
            break
        while node != src:
            arc, change = (via[node], more) if via[node] >= 0 else (~via[node], -more)
            room[arc] -= change
            sent[arc] += change
            node = layout[TAIL if change > 0 else HEAD, arc]
    return total


@compiled
def widest(size: int, tail: Ints, head: Ints, room: Floats, source: int, max_hops: int) -> Floats:
    """For `room[arc, interval]`, the most that one path can take to each [node, interval]."""
    width = np.zeros((size, room.shape[1]))
    width[source] = np.inf
    for _ in range(max_hops):
        before, gains = width.copy(), 0
        for arc in range(len(tail)):
            start, end = tail[arc], head[arc]
            for i in range(room.shape[1]):
                offer, known = min(before[start, i], room[arc, i]), width[end, i]
                width[end, i] = max(offer, known)
                gains += offer > known
        if not gains:
            break
    return width


def widths_from(graph: Graph, room: Floats, src: str, max_hops: int) -> Floats:
    """For `room[arc]`, the most that one path can take to each node; 0 where none leads."""
    source, column = graph.network.index(src), room.reshape(-1, 1)
    return widest(graph.size, graph.tail, graph.head, column, source, max_hops)[:, 0]
