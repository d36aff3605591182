"""The room on each link over an interval, and what it costs in each cell of that interval."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..calendar.blocks import ARC, BASE, BLOCKS, COUNT, SLOT, UNITS, WHOLE, Blocks, block_at, settle
from ..compiling import brief
from ..loads import UNITS_PER_MBIT
from .curves import Curves, cost, place, ticks_until

_TICKS = 64  # The first cells of an interval last a tick at most, and later ones a slot.


class Room(NamedTuple):
    """An arc's steps are `first[arc]:first[arc + 1]`. Each has `free` Mbit/s from its time on.

    `changes` counts those of the whole calendar.
    """

    first: Ints
    times: Floats
    free: Floats
    changes: int


class Cells(NamedTuple):
    """Intervals in which no price curve changes, and each [arc, cell]'s least and mean room."""

    now: float
    edges: Floats
    least: Floats
    mean: Floats


@brief
def room_between(blocks: Blocks, start: float, end: float) -> Room:
    settle(blocks)
    headers, times, changes, arcs = blocks.headers, blocks.times, blocks.changes, len(blocks.limit)
    near, everything = range(block_at(blocks, start), block_at(blocks, end) + 1), 0
    for block in range(headers[WHOLE, BLOCKS]):
        everything += headers[COUNT, headers[SLOT, block]]
    first, at = np.zeros(arcs + 1, np.int64), np.zeros(arcs, np.int64)
    for block in near:
        slot = headers[SLOT, block]
        for i in range(headers[COUNT, slot]):
            first[changes[slot, i, ARC] + 1] += start < times[slot, i] < end
    for arc in range(arcs):
        at[arc] = first[arc]
        first[arc + 1] += first[arc] + 1
    moments, free, units = np.zeros(first[arcs]), np.zeros(first[arcs]), np.zeros(arcs, np.int64)
    for arc in range(arcs):
        units[arc] = blocks.limit[arc] - blocks.table[headers[SLOT, near.start], BASE, arc]
        moments[at[arc]], free[at[arc]] = start, units[arc] / UNITS_PER_MBIT
    for block in near:
        slot = headers[SLOT, block]
        for i in range(headers[COUNT, slot]):
            if times[slot, i] < end:
                arc = changes[slot, i, ARC]
                units[arc] -= changes[slot, i, UNITS]
                at[arc] += times[slot, i] > start
                moments[at[arc]] = max(times[slot, i], start)
                free[at[arc]] = units[arc] / UNITS_PER_MBIT
    return Room(first, moments, free, everything)


@brief
def changes_near(room: Room, rows: Floats, arcs: Ints, margin: float) -> Floats:
    """When the room changes on each piece's path, during the piece or within `margin` of it."""
    near = np.zeros(len(room.times), np.bool_)
    for piece in range(len(rows)):
        for arc in arcs[piece]:
            if arc < 0:
                break
            for step in range(room.first[arc], room.first[arc + 1]):
                near[step] |= rows[piece, 0] - margin < room.times[step] < rows[piece, 1] + margin
    return room.times[near]


@brief
def cell_edges(curves: Curves, now: float, start: float, end: float) -> Floats:
    edges, count = np.zeros(_TICKS + curves.foreseen + len(curves.leads) + 2), 0
    edges[0] = moment = start
    while moment < end:
        until = min(place(curves, now, start, moment).until, end)
        if count < _TICKS:
            until = min(until, (ticks_until(moment, curves.tick) + 1) * curves.tick)
        count += 1
        edges[count] = moment = until if until > moment else end
    return edges[: count + 1]


@brief
def cut(room: Room, edges: Floats, arcs: Ints) -> tuple[Floats, Floats]:
    """The least and the mean room of these arcs in each cell."""
    first, times, free, _ = room
    count = len(edges) - 1
    least, mean = np.zeros((len(arcs), count)), np.zeros((len(arcs), count))
    for row, arc in enumerate(arcs):
        step, last = first[arc], first[arc + 1] - 1
        for cell in range(count):
            since, until = edges[cell], edges[cell + 1]
            while step < last and times[step + 1] <= since:
                step += 1
            lowest = opening = free[step]
            change = 0.0
            while step < last and times[step + 1] < until:
                step += 1
                change += (free[step] - free[step - 1]) * (until - times[step])
                lowest = min(lowest, free[step])
            least[row, cell], mean[row, cell] = lowest, opening + change / (until - since)
    return least, mean


@brief
def cell_prices(curves: Curves, cells: Cells, rates: Floats) -> Floats:
    """Per second, of each cell's rate on each [arc, cell]; infinite where it does not fit."""
    now, edges, least, mean = cells
    prices, knots = np.full(least.shape, np.inf), curves.knots
    at = place(curves, now, edges[0], edges[0])
    for cell in range(len(rates)):
        if edges[cell] >= at.until:
            at = place(curves, now, edges[0], edges[cell])
        for arc in range(len(prices)):
            if 0 < rates[cell] <= least[arc, cell]:
                prices[arc, cell] = cost(knots, at, arc, mean[arc, cell], rates[cell])
    return prices


@brief
def integrate(room: Room, curves: Curves, now: float, held: Floats) -> Floats:
    """The exact integral over load and time, as rows of start, end and mean price per second.

    `held` has rows of start, end, arc and rate, in order of time, with each arc once in a piece.
    """
    first, times, free, _ = room
    charges, count = np.zeros((len(held) + curves.foreseen + len(curves.leads) + 1, 3)), 0
    knots, row = curves.knots, 0
    while row < len(held):
        begin, end, rows = held[row, 0], held[row, 1], row
        while rows < len(held) and held[rows, 0] == begin:
            rows += 1
        while begin < end:
            at = place(curves, now, held[0, 0], begin)
            until, price = min(at.until, end) if at.until > begin else end, 0.0
            for i in range(row, rows):
                arc, since = int(held[i, 2]), begin
                for step in range(first[arc], first[arc + 1]):
                    stop = min(times[step + 1], until) if step + 1 < first[arc + 1] else until
                    if stop > since:
                        share = (stop - since) / (until - begin)
                        price += share * cost(knots, at, arc, free[step], held[i, 3])
                        since = stop
                    if stop == until:
                        break
            goes_on = count > 0 and charges[count - 1, 1] == begin
            if not (goes_on and abs(charges[count - 1, 2] - price) <= 1e-12 * price):
                charges[count, 0], charges[count, 2] = begin, price
                count += 1
            charges[count - 1, 1] = begin = until
        row = rows
    return charges[:count]
