"""A Newton step on all paths at once, for where steep prices make pairwise shifts zigzag."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from .flow_shifts import END, LOAD, PRICE, SLOPE, START, Paths, price_cell


@compiled
def _onto_cells(ends: Ints, paths: Paths, amounts: Floats, totals: Floats) -> None:
    first, at, arcs, _, sizes = paths
    totals.fill(0.0)
    for k in range(len(ends)):
        for p in range(first[k], first[k + 1]):
            if amounts[p] != 0:
                for t in range(ends[k, START], ends[k, END]):
                    for i in range(at[p], at[p + 1]):
                        totals[t, arcs[i]] += amounts[p] * sizes[p]


@compiled
def newton_step(
    terms: Floats,
    knots: Floats,
    limits: Floats,
    weights: Floats,
    cells: Floats,
    ends: Ints,
    worth: Floats,
    paths: Paths,
    steps: int,
) -> None:
    """Conjugate gradients on the cost's quadratic model, then a line search on the cost itself.

    Only paths in use take part. One that runs dry drops out, and the gradients start afresh.
    """
    first, at, arcs, flow, sizes = paths
    count, periods, size = len(flow), len(weights), len(limits)
    change, way, excess = np.zeros(count), np.zeros(count), np.zeros(count)
    moved, along = np.zeros((periods, size)), np.zeros((periods, size))
    dry = np.zeros(count)
    before = start = 0.0
    for _ in range(steps):
        # Each path's price in the model, above the mean of its demand's.
        norm = noise = 0.0
        for k in range(len(ends)):
            if first[k + 1] - first[k] < 2:
                continue
            total, used = 0.0, 0
            for p in range(first[k], first[k + 1]):
                if flow[p] > 0 and not dry[p]:
                    price = worth[k] if at[p] == at[p + 1] else 0.0
                    for t in range(ends[k, START], ends[k, END]):
                        for i in range(at[p], at[p + 1]):
                            arc = arcs[i]
                            price += cells[t, arc, PRICE] + cells[t, arc, SLOPE] * moved[t, arc]
                    price *= sizes[p]
                    excess[p], total, used = price, total + price, used + 1
            noise += (1e-15 * total) ** 2
            for p in range(first[k], first[k + 1]):
                excess[p] = excess[p] - total / used if flow[p] > 0 and not dry[p] else 0.0
                norm += excess[p] ** 2
        start = max(start, norm)
        if norm <= max(start * 1e-14, noise):
            break
        descent, longest, limiting = 0.0, np.inf, -1
        for k in range(len(ends)):
            drift, last = 0.0, first[k]
            for p in range(first[k], first[k + 1]):
                way[p] = (way[p] * norm / before if before else 0.0) - excess[p]
                drift, last = drift + way[p], p if way[p] != 0 else last
            way[last] -= drift  # Rounding must not change a demand's total.
            for p in range(first[k], first[k + 1]):
                descent -= way[p] * excess[p]
                if way[p] < 0 and (flow[p] + change[p]) < -way[p] * longest:
                    longest, limiting = (flow[p] + change[p]) / -way[p], p
        if limiting < 0 or descent <= 0:
            break
        _onto_cells(ends, paths, way, along)
        curvature = 0.0
        for t in range(periods):
            for arc in range(size):
                curvature += cells[t, arc, SLOPE] * along[t, arc] ** 2
        if not descent + curvature + longest < np.inf:
            break
        step, before = longest, 0.0
        if descent < curvature * longest:
            step, before = descent / curvature, norm
        else:
            dry[limiting] = 1.0
        for p in range(count):
            change[p] += step * way[p]
        for t in range(periods):
            for arc in range(size):
                moved[t, arc] += step * along[t, arc]

    refusal = 0.0
    for k in range(len(ends)):
        for p in range(first[k], first[k + 1]):
            refusal += change[p] * worth[k] if at[p] == at[p + 1] else 0.0
    # Bisect for a share of the step at which the cost is still falling.
    taken, low, high, target = 0.0, 0.0, 1.0, 1.0
    for attempt in range(13):
        rise = refusal
        for t in range(periods):
            for arc in range(size):
                if moved[t, arc] != 0:
                    cells[t, arc, LOAD] += (target - taken) * moved[t, arc]
                    price_cell(terms, knots, limits, weights[t], cells, t, arc)
                    rise += cells[t, arc, PRICE] * moved[t, arc]
        taken = target
        low, high = (taken, high) if rise <= 0 else (low, taken)
        if low == taken and high - low <= high / 16:
            break
        target = (low + high) / 2 if attempt < 11 else low
    for p in range(count):
        flow[p] = 0.0 if dry[p] and taken == 1 else max(flow[p] + taken * change[p], 0.0)
