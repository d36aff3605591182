"""A min-cost flow through nodes that have weights and capacities, and how it shifts as one rises.

Node v is split into an entrance 2v and an exit 2v + 1, joined by edge 2v. The edges of the
network's arcs follow those of the nodes, and the reverse of edge e is e ^ 1. Amounts are whole
numbers, so a flow is conserved exactly.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..search.graph import Graph, rows_of
from ..search.paths import Arcs


@compiled
def _send(
    first: Ints,
    out: Ints,
    head: Ints,
    weight: Floats,
    room: Ints,
    potential: Floats,
    src: int,
    dst: int,
    amount: int,
) -> list[tuple[int, float]]:
    """Successive shortest paths, until `amount` is sent or no path is left: (amount, length) each.

    `room` and `potential` are updated. The potentials keep every edge with room at a reduced
    weight of 0 or more, so that Dijkstra's search can undo earlier choices.
    """
    size = len(potential)
    steps = [(0, 0.0)][:0]
    via = np.empty(size, np.int64)
    while amount > 0:
        distance, hops = np.full(size, np.inf), np.zeros(size, np.int64)
        distance[src] = 0.0
        frontier = [(0.0, 0, src)]
        while frontier:
            so_far, count, vertex = heapq.heappop(frontier)
            if vertex == dst:
                break
            if so_far != distance[vertex] or count != hops[vertex]:
                continue
            for slot in range(first[vertex], first[vertex + 1]):
                edge = out[slot]
                if room[edge] == 0:
                    continue
                onward = head[edge]
                total = so_far + max(weight[edge] + potential[vertex] - potential[onward], 0.0)
                if total < distance[onward] or (
                    total == distance[onward] and count + 1 < hops[onward]
                ):
                    distance[onward], hops[onward], via[onward] = total, count + 1, edge
                    heapq.heappush(frontier, (total, count + 1, onward))
        reach = distance[dst]
        if reach == np.inf:
            break
        for vertex in range(size):
            potential[vertex] += min(distance[vertex], reach)
        sent, length, vertex = amount, 0.0, dst
        while vertex != src:
            sent = min(sent, room[via[vertex]])
            length += weight[via[vertex]]
            vertex = head[via[vertex] ^ 1]
        vertex = dst
        while vertex != src:
            room[via[vertex]] -= sent
            room[via[vertex] ^ 1] += sent
            vertex = head[via[vertex] ^ 1]
        amount -= sent
        steps.append((sent, length))
    return steps


class SplitGraph:
    """A graph's edges after its nodes are split. Making one compiles the kernel, or loads it."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.nodes = len(graph.network.nodes)
        entrances = 2 * np.arange(self.nodes)
        starts = np.concatenate((entrances, 2 * graph.tail + 1))
        ends = np.concatenate((entrances + 1, 2 * graph.head))
        tail, head = (np.column_stack(pair).ravel() for pair in ((starts, ends), (ends, starts)))
        self.rows = rows_of(tail, head, 2 * self.nodes)
        _send(*self.rows, np.zeros(0), np.zeros(0, np.int64), np.zeros(0), 0, 0, 0)


class CheapestFlow:
    """The lightest way to send `amount` from one node to another; `sent` is how much fits.

    `room` has an entry for each node and then for each arc.
    """

    def __init__(
        self, split: SplitGraph, weight: Floats, room: Ints, src: int, dst: int, amount: int
    ) -> None:
        self._split, self._src, self._dst = split, src, dst
        self._room = np.zeros(2 * len(room), np.int64)
        self._room[::2] = room
        self._room[[2 * src, 2 * dst]] = 0
        self._weight = np.zeros(len(self._room))
        self._weight[: 2 * split.nodes] = np.column_stack((weight, -weight)).ravel()
        self._potential = np.zeros(2 * split.nodes)
        state = self._weight, self._room, self._potential
        self.sent = sum(
            sent for sent, _ in _send(*split.rows, *state, 2 * src + 1, 2 * dst, amount)
        )

    def thresholds(self, node: int) -> list[tuple[int, float]]:
        """The node's traffic in parts, each with the weight at which the node would lose it.

        A part leaves once the node weighs more than the lightest detour from its entrance to its
        exit in the residual graph. What has no detour stays up to an infinite weight.
        """
        room, carried = self._room.copy(), self._room.item(2 * node + 1)
        room[2 * node : 2 * node + 2] = 0
        state = self._weight, room, self._potential.copy()
        parts = _send(*self._split.rows, *state, 2 * node, 2 * node + 1, carried)
        captive = carried - sum(amount for amount, _ in parts)
        return [*parts, (captive, np.inf)] if captive else parts

    def paths(self) -> Iterator[tuple[Arcs, int]]:
        """The flow as the arcs and the amount of each path. Loops of no weight are dropped."""
        graph, carried = self._split.graph, self._room[2 * self._split.nodes + 1 :: 2]
        left = {arc: carried.item(arc) for arc in np.flatnonzero(carried).tolist()}
        leaving = defaultdict(list)
        for arc in left:
            leaving[graph.tail.item(arc)].append(arc)
        while any(left[arc] for arc in leaving[self._src]):
            node, arcs, reached = self._src, list[int](), dict[int, int]()
            while node != self._dst and node not in reached:
                reached[node] = len(arcs)
                arcs.append(max(leaving[node], key=left.__getitem__))
                node = graph.head.item(arcs[-1])
            arcs = arcs[reached.get(node, 0) :]
            amount = min(left[arc] for arc in arcs)
            for arc in arcs:
                left[arc] -= amount
            if node == self._dst:
                yield tuple(arcs), amount
