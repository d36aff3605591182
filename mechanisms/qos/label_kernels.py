"""Kernels of the delay-bounded search, in which a path's rate depends on its hops and its delay.

A path is summed up in four figures: hops, delay, price, and room, the least on any of its arcs.
The sizes in `Terms` are in kbit, so that a size over a rate is in ms. `back` is the reversed graph
in compressed rows, with its arcs' heads.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..search.graph import Rows
from ..search.trees import cheapest_tree

Figures = tuple[float, float, float, float]
Score = tuple[float, float, float]

HOPS, DELAY, PRICE, ROOM = range(4)  # The rows of `arcs`, and the order of a path's figures.
BEST = 3  # The entry of `ways_home` that no path beats.
_PARENT, _ARC, _NODE = range(3)  # A label's links.
_LABEL_STEPS = 20  # Making a label takes about as long as this many comparisons.
_NONE = (math.inf, math.inf, math.inf)


class Terms(NamedTuple):
    rate: float
    burst: float
    packet: float
    max_delay: float
    max_jitter: float
    max_hops: float


@compiled
def _rate(terms: Terms, hops: float, delay: float) -> float:
    """The least rate that meets the bounds on such a path; infinite if none does."""
    rate, burst, packet, max_delay, max_jitter, max_hops = terms
    backlog, slack = burst + hops * packet, min(max_delay - delay, max_jitter)
    if hops > max_hops or slack <= 0:
        return np.inf
    return max(rate, backlog / slack)


@compiled
def _score(terms: Terms, quickest: bool, path: Figures) -> Score:
    """(cost, rate, hops), or with `quickest` the delay at full room in the cost's place."""
    hops, delay, price, room = path
    rate = _rate(terms, hops, delay)
    if rate > room:
        return _NONE
    backlog = terms.burst + hops * terms.packet
    return (delay + backlog / room if quickest else rate * price), rate, hops


@compiled
def _figures(table: Floats, column: int) -> Figures:
    return table[HOPS, column], table[DELAY, column], table[PRICE, column], table[ROOM, column]


@compiled
def _joined(one: Figures, other: Figures) -> Figures:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2], min(one[3], other[3])


@compiled
def ways_home(back: Rows, head: Ints, arcs: Floats, dst: int) -> tuple[Floats, Ints]:
    """Three trees toward `dst`: of fewest hops, least delay and least price.

    `ways[tree, :, node]` are the figures of the node's way, and `vias[tree, node]` its first arc.
    `ways[BEST]` has the best of each figure, which no path beats.
    """
    first, into, tail = back
    ways = np.full((4, 4, len(first) - 1), np.inf)
    vias = np.empty((3, len(first) - 1), np.int64)
    for tree in range(3):
        _, via, settled = cheapest_tree(first, into, tail, arcs[tree], arcs[ROOM], dst)
        for node in settled:
            arc, way = via[node], (0.0, 0.0, 0.0, np.inf)
            if arc >= 0:
                way = _joined(_figures(arcs, arc), _figures(ways[tree], head[arc]))
            for figure in range(4):
                ways[tree, figure, node] = way[figure]
            vias[tree, node], ways[3, tree, node] = arc, way[tree]
    return ways, vias


@compiled
def best_walk(
    graph: Rows,
    arcs: Floats,
    home: tuple[Floats, Ints],
    src: int,
    terms: Terms,
    quickest: bool,
    epsilon: float,
    steps: int,
) -> tuple[list[int], int]:
    """The best walk's arcs, or none, and the steps left; below 0, it is only the best so far.

    No price may be negative, so cutting a walk's loops out only improves it. Labels are taken by
    hops, price and delay. One goes if an earlier one at its node is as good in every figure, or if
    its best conceivable end is no gain. Each is also finished along the trees, for early solutions.

    With `epsilon`, prices are compared on a geometric grid, which loses at most √(1 + ε) over a
    whole path, and a gain must be by that factor too. A node then keeps one label for each hop
    count, room and grid step: O(H² · m · log(price range) / ε) in all, whatever the delays.
    """
    first, out, head = graph
    ways, vias = home
    margin = math.sqrt(1 + epsilon)
    grid = math.log(margin) / terms.max_hops
    labels, links = [(0.0, 0.0, 0.0, np.inf)], [(-1, -1, src)]
    grades, rivals = [-np.inf], [-1]  # A label's rival is the one kept before it at its node.
    waiting = [(0.0, -np.inf, 0.0, 0)]
    latest = np.full(len(first) - 1, -1, np.int64)
    soonest = np.full(len(first) - 1, np.inf)
    best, winner, winning_tree = _NONE, -1, 0
    while waiting and steps >= 0:
        taken = heapq.heappop(waiting)[3]
        label, node = labels[taken], links[taken][_NODE]
        # A path that needed more room than this would cost more than the best.
        least = label[PRICE] + ways[3, PRICE, node]
        useful = min(label[ROOM], best[0] / least) if least > 0 else label[ROOM]
        rival = latest[node] if label[DELAY] >= soonest[node] else -1
        while rival >= 0:
            steps -= 1
            old = labels[rival]
            if (
                grades[rival] <= grades[taken]
                and old[DELAY] <= label[DELAY]
                and old[ROOM] >= useful
            ):
                break
            rival = rivals[rival]
        if rival >= 0:
            continue
        rivals[taken], latest[node] = latest[node], taken
        soonest[node] = min(soonest[node], label[DELAY])
        for tree in range(3):
            score = _score(terms, quickest, _joined(label, _figures(ways[tree], node)))
            if score < best:
                best, winner, winning_tree = score, taken, tree
        for slot in range(first[node], first[node + 1]):
            arc = out[slot]
            onward, new = head[arc], _joined(label, _figures(arcs, arc))
            cost, rate, hops = _score(terms, quickest, _joined(new, _figures(ways[BEST], onward)))
            steps -= 1
            if (cost * margin, rate, hops) < best:
                steps -= _LABEL_STEPS
                grade = new[PRICE]
                if grid > 1e-12:
                    grade = np.floor(math.log(grade) / grid) if grade > 0 else -np.inf
                heapq.heappush(waiting, (new[HOPS], grade, new[DELAY], len(labels)))
                labels.append(new)
                links.append((taken, arc, onward))
                grades.append(grade)
                rivals.append(-1)
    walk = [0][:0]
    node = links[winner][_NODE]
    while winner >= 0 and vias[winning_tree, node] >= 0:
        walk.append(vias[winning_tree, node])
        node = head[walk[-1]]
    while winner > 0:
        walk.insert(0, links[winner][_ARC])
        winner = links[winner][_PARENT]
    return walk, steps


@compiled
def best_simple_path(
    graph: Rows,
    arcs: Floats,
    hopes: Floats,
    rebates: Floats,
    ends: tuple[int, int],
    terms: Terms,
    best: Score,
    steps: int,
) -> tuple[list[int], int]:
    """The cheapest loop-free path that beats `best`, or none, when prices may be negative.

    A loop could then pay, so labels cannot be compared, and this is a depth-first branch and
    bound. `rebates` are each node's least price out, or 0. `hopes` are the best figures to the end,
    under prices that have the rebates taken out; a path can collect each rebate once.
    """
    first, out, head = graph
    src, dst = ends
    visited = np.zeros(len(rebates), np.bool_)
    visited[src] = True
    # For each node on the path: the figures so far, the rebates still open, and the next slot.
    trail = [((0.0, 0.0, 0.0, np.inf), rebates.sum() - rebates[src], src)]
    slots = [first[src]]
    found = [0][:0]
    while trail and steps >= 0:
        label, unclaimed, node = trail[-1]
        if slots[-1] == first[node + 1]:
            visited[node] = False
            trail.pop()
            slots.pop()
            continue
        arc = out[slots[-1]]
        slots[-1] += 1
        steps -= 1
        onward, new = head[arc], _joined(label, _figures(arcs, arc))
        if visited[onward]:
            continue
        if onward == dst:
            score = _score(terms, False, new)
            if score < best:
                best, found = score, [out[slot - 1] for slot in slots]
            continue
        hope = _joined(new, _figures(hopes, onward))
        _, rate, hops = _score(terms, False, hope)
        price = hope[PRICE] + unclaimed
        # Where the path is paid for its rate, it gains most at the greatest one.
        if rate < np.inf and (price * (new[ROOM] if price < 0 else rate), rate, hops) < best:
            visited[onward] = True
            trail.append((new, unclaimed - rebates[onward], onward))
            slots.append(first[onward])
    return found, steps
