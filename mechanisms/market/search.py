"""The cheapest pieces of a stay or a transfer, given the room in each cell of its span."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import brief
from ..search.trees import GraphArrays
from ..search.widths import widest
from .curves import Curves
from .room import Cells, cell_prices
from .routes import LOYALTY, routes
from .speeds import speeds_for

_SPEEDS = 6  # A transfer runs at a whole number of this many parts of the most that it could have.

# Rows of start, end and rate; and each row's arcs, padded with -1. No rows if nothing fits.
Pieces = tuple[Floats, Ints]


class Wanted(NamedTuple):
    src: int
    dst: int
    max_hops: int
    rate: float


@brief
def joined(edges: Floats, rates: Floats, arcs: Ints) -> Pieces:
    """Without the empty cells, and with those that continue one another joined."""
    rows, paths, count = np.zeros((len(rates), 3)), np.zeros(arcs.shape, np.int64), 0
    for cell in range(len(rates)):
        if rates[cell] > 0 and edges[cell + 1] > edges[cell]:
            goes_on = count > 0 and rows[count - 1, 1] == edges[cell]
            goes_on = goes_on and rows[count - 1, 2] == rates[cell]
            for hop in range(arcs.shape[1]):
                paths[count, hop] = arcs[cell, hop]
                goes_on = goes_on and paths[count - 1, hop] == arcs[cell, hop]
            if not goes_on:
                rows[count, 0], rows[count, 2] = edges[cell], rates[cell]
                count += 1
            rows[count - 1, 1] = edges[cell + 1]
    return rows[:count], paths[:count]


@brief
def stay(graph: GraphArrays, curves: Curves, cells: Cells, wanted: Wanted) -> Pieces:
    """Through all the cells, on one path if changing paths would save little."""
    src, dst, max_hops, rate = wanted
    edges, count = cells.edges, len(cells.edges) - 1
    rates = np.full(count, rate)
    prices = cell_prices(curves, cells, rates)
    changing = routes(graph, prices, src, dst, max_hops)
    least, whole = 0.0, np.zeros((len(prices), 1))
    for cell in range(count):
        seconds = edges[cell + 1] - edges[cell]
        least += changing.least[cell] * seconds
        for arc in range(len(prices)):
            whole[arc, 0] += prices[arc, cell] * seconds
    if least == np.inf:
        return joined(edges, np.zeros(count), changing.arcs)
    steady = routes(graph, whole, src, dst, max_hops)
    if steady.price[0] <= least * (1 + LOYALTY):
        return joined(np.array([edges[0], edges[-1]]), rates[:1], steady.arcs)
    return joined(edges, rates, changing.arcs)


@brief
def transfer(
    graph: GraphArrays, curves: Curves, cells: Cells, wanted: Wanted, volume: float
) -> Pieces:
    """`volume` is in Mbit."""
    src, dst, max_hops, rate = wanted
    first, _, tail, head = graph
    count = len(cells.edges) - 1
    widths = widest(len(first) - 1, tail, head, cells.least, src, max_hops)
    rates, costs = np.zeros((_SPEEDS + 1, count)), np.zeros((_SPEEDS + 1, count))
    ways = []
    for speed in range(1, _SPEEDS + 1):
        for cell in range(count):
            part = speed / _SPEEDS * min(widths[dst, cell], rate)
            rates[speed, cell] = part if speed == _SPEEDS else np.floor(part * 1e6) / 1e6
        found = routes(graph, cell_prices(curves, cells, rates[speed]), src, dst, max_hops)
        for cell in range(count):
            costs[speed, cell] = found.price[cell]
        ways.append(found.arcs)
    edges, speeds = speeds_for(volume, cells.edges, rates, costs)
    chosen, arcs = np.zeros(len(speeds)), np.zeros((len(speeds), max_hops + 1), np.int64)
    for half in range(len(speeds)):
        chosen[half], way = rates[speeds[half], half // 2], ways[speeds[half] - 1]
        for hop in range(max_hops + 1):
            arcs[half, hop] = way[half // 2, hop]
    return joined(edges, chosen, arcs)
