"""The convex solver's kernels: pricing cells, finding paths, and shifting flow between them.

A cell is an arc in a period. `cells[period, arc]` holds the fields below. Its price is the
curve's, weighed by the period, plus a toll that an augmented Lagrangian puts on its capacity.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled, inlined
from ..search import kernels
from ..search.trees import GraphArrays, cheapest_tree
from .curves import curve_at

LOAD, PRICE, SLOPE, TOLL, MULTIPLIER = range(5)
BOOKED, ROOM, STIFFNESS = range(3)  # The fields of `limits[arc]`.
SRC, DST, MAX_HOPS, START, END = range(5)  # The fields of `ends[demand]`.


class Paths(NamedTuple):
    """Demand k has paths `first[k]` up to `first[k + 1]`, and path p `arcs[at[p]:at[p + 1]]`.

    A path without arcs carries what is refused. A unit of `flow` loads its arcs by `size`.
    """

    first: Ints
    at: Ints
    arcs: Ints
    flow: Floats
    size: Floats


@inlined
def price_cell(
    terms: Floats, knots: Floats, limits: Floats, weight: float, cells: Floats, t: int, arc: int
) -> float:
    """Bring a cell's price up to its load, and return the cost of that load."""
    load = cells[t, arc, LOAD]
    price, slope, integral = curve_at(terms, knots, arc, limits[arc, BOOKED] + load)
    toll = cells[t, arc, MULTIPLIER] + limits[arc, STIFFNESS] * (load - limits[arc, ROOM])
    cells[t, arc, TOLL] = max(toll, 0.0)
    cells[t, arc, PRICE] = weight * price + max(toll, 0.0)
    cells[t, arc, SLOPE] = weight * slope + (limits[arc, STIFFNESS] if toll > 0 else 0.0)
    return weight * integral


@compiled
def survey(
    terms: Floats,
    knots: Floats,
    limits: Floats,
    weights: Floats,
    cells: Floats,
    ends: Ints,
    worth: Floats,
    paths: Paths,
) -> tuple[float, float, float, float]:
    """Load and price every cell afresh, so that no rounding builds up.

    Returns the cost, what the flows pay at these prices, the tolls on unused room, and the
    largest overload as a share of the room.
    """
    first, at, arcs, flow, size = paths
    for t in range(len(weights)):
        for arc in range(len(limits)):
            cells[t, arc, LOAD] = 0.0
    cost = paid = idle = overload = 0.0
    for k in range(len(ends)):
        for p in range(first[k], first[k + 1]):
            if at[p] == at[p + 1]:
                cost += flow[p] * worth[k]
                paid += flow[p] * worth[k]
            for t in range(ends[k, START], ends[k, END]):
                for i in range(at[p], at[p + 1]):
                    cells[t, arcs[i], LOAD] += flow[p] * size[p]
    for t in range(len(weights)):
        for arc in range(len(limits)):
            integral = price_cell(terms, knots, limits, weights[t], cells, t, arc)
            load, room = cells[t, arc, LOAD], limits[arc, ROOM]
            if load > 0:
                cost += integral - weights[t] * curve_at(terms, knots, arc, limits[arc, BOOKED])[2]
                paid += load * cells[t, arc, PRICE]
                overload = max(overload, load / room - 1)
            idle += cells[t, arc, TOLL] * (room - load)
    return cost, paid, idle, overload


@compiled
def search(
    graph: GraphArrays, room: Floats, cells: Floats, field: int, ends: Ints
) -> tuple[Floats, Ints, Ints]:
    """Each demand's cheapest path by a field of the cells: the prices, and `at` and `arcs`.

    The price is infinite where there is none. Neighbours with one source and stay share a search.
    """
    first, out, tail, head = graph
    size = len(first) - 1
    least, at = np.empty(len(ends)), np.zeros(len(ends) + 1, np.int64)
    arcs = [np.int64(0)][:0]
    prices, via = np.empty(len(room)), np.empty(0, np.int64)
    for k in range(len(ends)):
        src, dst, most = ends[k, SRC], ends[k, DST], ends[k, MAX_HOPS]
        start, end = ends[k, START], ends[k, END]
        moved = k == 0 or start != ends[k - 1, START] or end != ends[k - 1, END]
        if moved:
            prices[:] = 1e-300  # Among free paths, the fewest hops win.
            for t in range(start, end):
                for arc in range(len(room)):
                    prices[arc] += cells[t, arc, field]
        if moved or src != ends[k - 1, SRC]:
            via = cheapest_tree(first, out, head, prices, room, src)[1]
        node = dst
        while via[node] >= 0:
            arcs.append(via[node])
            node = tail[via[node]]
        if len(arcs) - at[k] > most:
            while len(arcs) > at[k]:
                arcs.pop()
            short = kernels.cheapest_short_path(
                size, tail, head, prices, room > 0, np.zeros(len(room)), src, dst, src, most
            )
            for i in range(len(short) - 1, -1, -1):
                arcs.append(short[i])
        at[k + 1] = len(arcs)
        least[k] = 0.0 if at[k + 1] > at[k] else np.inf
        for i in range(at[k], at[k + 1]):
            least[k] += prices[arcs[i]]
    found = np.empty(len(arcs), np.int64)
    for k in range(len(ends)):
        for i in range(at[k], at[k + 1]):
            found[i] = arcs[at[k] + at[k + 1] - 1 - i]
    return least, at, found


@compiled
def extend(paths: Paths, new_at: Ints, new_arcs: Ints) -> Paths:
    """Forget the unused paths, and give each demand its new one if it lacks it."""
    old_first, old_at, old_arcs, old_flow, _ = paths
    count = len(old_first) - 1
    first, at = np.zeros(count + 1, np.int64), np.zeros(len(old_at) + count, np.int64)
    arcs, flow = np.empty(len(old_arcs) + len(new_arcs), np.int64), np.zeros(len(at))
    kept = 0
    for k in range(count):
        length = new_at[k + 1] - new_at[k]
        known = length == 0
        for p in range(old_first[k], old_first[k + 1]):
            hops = old_at[p + 1] - old_at[p]
            if old_flow[p] > 0 or hops == 0:
                same = hops == length
                for i in range(hops):
                    arcs[at[kept] + i] = old_arcs[old_at[p] + i]
                    same = same and old_arcs[old_at[p] + i] == new_arcs[new_at[k] + i]
                known = known or same
                flow[kept], at[kept + 1] = old_flow[p], at[kept] + hops
                kept += 1
        if not known:
            for i in range(length):
                arcs[at[kept] + i] = new_arcs[new_at[k] + i]
            at[kept + 1] = at[kept] + length
            kept += 1
        first[k + 1] = kept
    return Paths(first, at[: kept + 1], arcs[: at[kept]], flow[:kept], np.ones(kept))


@compiled
def shift(
    terms: Floats,
    knots: Floats,
    limits: Floats,
    weights: Floats,
    cells: Floats,
    ends: Ints,
    worth: Floats,
    paths: Paths,
    sweeps: int,
    enough: float,
) -> bool:
    """Move each demand's flow from its dearer paths to its cheapest, until they cost the same.

    Stops after `sweeps` over the demands, or with True once they overpay by at most `enough`.
    """
    first, at, arcs, flow, size = paths
    sign = np.zeros(len(limits))  # The load that each arc gains for a unit of flow moved.
    differing = np.empty(2 * len(limits), np.int64)
    for _ in range(sweeps):
        overpaid = 0.0
        for k in range(len(ends)):
            if first[k + 1] - first[k] < 2:
                continue
            start, end = ends[k, START], ends[k, END]
            best, least = -1, np.inf
            for p in range(first[k], first[k + 1]):
                price = worth[k] if at[p] == at[p + 1] else 0.0
                for t in range(start, end):
                    for i in range(at[p], at[p + 1]):
                        price += size[p] * cells[t, arcs[i], PRICE]
                if price < least:
                    best, least = p, price
            for p in range(first[k], first[k + 1]):
                if p == best or flow[p] <= 0:
                    continue
                count, refusal = 0, 0.0
                for path, way in ((p, -1.0), (best, 1.0)):
                    refusal -= way * worth[k] if at[path] == at[path + 1] else 0.0
                    for i in range(at[path], at[path + 1]):
                        if sign[arcs[i]] == 0:
                            differing[count] = arcs[i]
                            count += 1
                        sign[arcs[i]] += way * size[path]
                touched, count = count, 0
                for i in range(touched):
                    if sign[differing[i]] != 0:
                        differing[count] = differing[i]
                        count += 1
                # Newton's method on the saving, kept within a bracket.
                moved = low = saving_before = 0.0
                high = np.inf
                for attempt in range(60):
                    saving, slope = refusal, 0.0
                    for t in range(start, end):
                        for i in range(count):
                            saving -= sign[differing[i]] * cells[t, differing[i], PRICE]
                            slope += sign[differing[i]] ** 2 * cells[t, differing[i], SLOPE]
                    if attempt == 0:
                        saving_before = saving
                        overpaid += max(saving, 0.0) * flow[p]
                        if saving <= 1e-14 * abs(least):
                            break
                    elif abs(saving) <= saving_before / 8 or (saving > 0 and moved == flow[p]):
                        break
                    low, high = (moved, high) if saving > 0 else (low, moved)
                    target = min(moved + saving / max(slope, 1e-150), flow[p])
                    if not low < target < high:
                        target = (low + high) / 2
                        if not low < target < high:
                            break
                    for t in range(start, end):
                        for i in range(count):
                            arc = differing[i]
                            cells[t, arc, LOAD] += sign[arc] * (target - moved)
                            price_cell(terms, knots, limits, weights[t], cells, t, arc)
                    moved = target
                flow[p] -= moved
                flow[best] += moved
                for i in range(count):
                    sign[differing[i]] = 0.0
        if overpaid <= enough:
            return True
    return False
