"""What each step of time offers a transfer, compiled."""

import numpy as np

from ..arrays import Floats, Indices, Ints
from ..compiling import compiled, inner
from ..search.kernels import shortened
from ..search.offers import route

# Of an option: its step, level of prices, units, and where its path lies in the list of arcs.
STEP, LEVEL, UNITS, FIRST, STOP = range(5)


@inner
def _doubled(rows: Ints) -> Ints:
    larger = np.empty(2 * len(rows), np.int64)
    for i in range(len(rows)):
        larger[i] = rows[i]
    return larger


@compiled
def options_by_step(
    layout: Indices,
    size: int,
    src: int,
    dst: int,
    salt: int,
    max_hops: int,
    edges: Floats,
    room: Ints,
    prices: Floats,
    levels: Ints,
    least: int,
    needed: float,
) -> tuple[Ints, Floats, Ints]:
    """The options, the price of each one's units beyond the option before, and their arcs.

    A step's options are the lower convex hull of cost over rate, so that sharing the step between
    two neighbours is the cheapest way to any rate between them. `prices[n]` holds for rates up to
    `levels[n]` units. The search ends once `needed` unit-seconds can be had for nothing.
    """
    usable, none = np.ones(room.shape[1], np.bool_), np.zeros(room.shape[1], np.int64)
    rows, arcs = np.empty(320, np.int64), np.empty(2 * size, np.int64)
    paid, margins = [0.0][:0], [0.0][:0]
    filled, free = 0, 0.0
    for step in range(len(room)):
        before, need = len(margins), least
        for level in range(len(levels)):
            while need <= levels[level]:
                asked, left = prices[level, step], room[step]
                path, price = route(
                    layout, size, asked, usable, left, none, need, src, dst, salt, max_hops
                )
                if not len(path):
                    break
                units = levels[level]
                for arc in path:
                    units = min(units, left[arc])
                need, margin = units + 1, price
                while len(margins) > before:
                    below = rows[5 * (len(margins) - 1) + UNITS]
                    margin = price + (price - paid[-1]) * (below / (units - below))
                    if margin > margins[-1] * (1 + 1e-11):
                        break
                    paid.pop()
                    margins.pop()
                    margin = price
                at = 5 * len(margins)
                if at + 5 > len(rows):
                    rows = _doubled(rows)
                if filled + size > len(arcs):
                    arcs = _doubled(arcs)
                rows[at + STEP], rows[at + LEVEL], rows[at + UNITS] = step, level, units
                rows[at + FIRST], rows[at + STOP] = filled, filled + len(path)
                for arc in path:
                    arcs[filled] = arc
                    filled += 1
                paid.append(price)
                margins.append(margin)
        if len(margins) > before and margins[before] == 0:
            free += rows[5 * before + UNITS] * (edges[step + 1] - edges[step])
            if free >= needed:
                break
    rounded = np.empty(len(margins))
    for i in range(len(margins)):
        rounded[i] = shortened(margins[i])
    return rows[: 5 * len(margins)].reshape(-1, 5), rounded, arcs


@inner
def _serves(options: Ints, arcs: Ints, room: Ints, prices: Floats, other: int, own: int) -> bool:
    """Whether another option's path has room for this one, in its step and at no more cost."""
    step, level = options[own, STEP], options[own, LEVEL]
    theirs = ours = 0.0
    for i in range(options[other, FIRST], options[other, STOP]):
        if room[step, arcs[i]] < options[own, UNITS]:
            return False
        theirs += prices[level, step, arcs[i]]
    for i in range(options[own, FIRST], options[own, STOP]):
        ours += prices[level, step, arcs[i]]
    return theirs <= ours * (1 + 1e-11)


@compiled
def steady_paths(options: Ints, arcs: Ints, room: Ints, prices: Floats, chosen: Ints) -> Ints:
    """For each chosen option, the one whose path it takes, so that paths change only for a gain."""
    taken = chosen.copy()
    for i in range(1, len(chosen)):
        if _serves(options, arcs, room, prices, taken[i - 1], chosen[i]):
            taken[i] = taken[i - 1]
    stop = len(chosen)
    while stop:  # A later path may also serve the whole of the run before it.
        first, serves = stop, stop < len(chosen)
        while first and taken[first - 1] == taken[stop - 1]:
            first -= 1
            serves = serves and _serves(options, arcs, room, prices, taken[stop], chosen[first])
        if serves:
            for i in range(first, stop):
                taken[i] = taken[stop]
        stop = first
    return taken


@compiled
def regrouped(edges: Floats, room: Ints, prices: Floats, wider: Floats) -> tuple[Ints, Floats]:
    """The least room and the mean prices between other edges over the same interval."""
    least = np.full((len(wider) - 1, room.shape[1]), 2**62, np.int64)
    mean = np.zeros((len(prices), len(wider) - 1, room.shape[1]))
    step = cell = 0
    while cell < len(least):
        end = min(edges[step + 1], wider[cell + 1])
        share = (end - max(edges[step], wider[cell])) / (wider[cell + 1] - wider[cell])
        for arc in range(room.shape[1]):
            least[cell, arc] = min(least[cell, arc], room[step, arc])
            for level in range(len(prices)):
                mean[level, cell, arc] += share * prices[level, step, arc]
        step += edges[step + 1] == end
        cell += wider[cell + 1] == end
    return least, mean
