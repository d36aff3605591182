"""Kernels that read loads over an interval, which includes its start and not its end."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import brief, compiled, inlined, inner
from .blocks import (
    ALL_RISES,
    ARC,
    BASE,
    COUNT,
    ENDING,
    HIGH,
    INTEGRATED,
    LOW,
    NET,
    RISES,
    SLOT,
    SUMMED,
    UNITS,
    WHOLE,
    Blocks,
    add,
    block_at,
    by_arc,
    count_until,
    settle,
    sum_up,
)

AREA, FACTOR = range(2)  # Of the table that `mean_growth` keeps for each block.
SLOPE, LEVEL, HEIGHT = range(3)  # Of its curves: each arc's last point is remembered.
_SMALL = 2.0**-6  # Below this, seven terms of the exponential series are exact to the last bit.


@inner
def _block_before(blocks: Blocks, time: float) -> int:
    return block_at(blocks, np.nextafter(time, -np.inf))


@inner
def _level_at(blocks: Blocks, slot: int, time: float) -> tuple[Ints, int]:
    """The loads once a block's changes up to `time` are made, and how many those are."""
    level, changes = blocks.table[slot, BASE].copy(), blocks.changes[slot]
    passed = count_until(blocks.times[slot], blocks.headers[COUNT, slot], time)
    for i in range(passed):
        level[changes[i, ARC]] += changes[i, UNITS]
    return level, passed


@brief
def peak(blocks: Blocks, start: float, end: float) -> Ints:
    """Each arc's greatest load."""
    settle(blocks)
    headers, table = blocks.headers, blocks.table
    first, last = block_at(blocks, start), _block_before(blocks, end)
    level, passed = _level_at(blocks, headers[SLOT, first], start)
    highest = level.copy()
    for block in range(first, last + 1):
        slot = headers[SLOT, block]
        if not headers[RISES, slot]:
            continue
        if first < block < last:
            if not headers[SUMMED, slot]:
                sum_up(blocks, slot)
            base, high = table[slot, BASE], table[slot, HIGH]
            for arc in range(len(highest)):
                highest[arc] = max(highest[arc], base[arc] + high[arc])
            continue
        if block > first:
            level, passed = table[slot, BASE].copy(), 0
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(passed, headers[COUNT, slot]):
            if times[i] >= end:
                break
            arc = changes[i, ARC]
            level[arc] += changes[i, UNITS]
            highest[arc] = max(highest[arc], level[arc])
    return highest


@inner
def _stays_within(blocks: Blocks, added: Ints, sign: int, start: float, end: float) -> bool:
    """Whether the arcs stay between empty and full with `sign` times `added` on them."""
    settle(blocks)
    headers, table, limit = blocks.headers, blocks.table, blocks.limit
    first, last = block_at(blocks, start), _block_before(blocks, end)
    extra = np.zeros(len(limit), np.int64)
    for i in range(len(added)):
        extra[added[i, ARC]] = sign * added[i, UNITS]
    for block in range(first, last + 1):
        slot = headers[SLOT, block]
        if first < block < last:
            if headers[RISES, slot] and not headers[SUMMED, slot]:
                sum_up(blocks, slot)
            for i in range(len(added)):
                arc = added[i, ARC]
                base, high, low = table[slot, BASE, arc] + extra[arc], 0, table[slot, NET, arc]
                if headers[RISES, slot]:
                    high, low = table[slot, HIGH, arc], table[slot, LOW, arc]
                if base + high > limit[arc] or base + low < 0:
                    return False
            continue
        level, passed = _level_at(blocks, slot, start)
        for i in range(len(added)):
            arc = added[i, ARC]
            if not 0 <= level[arc] + extra[arc] <= limit[arc]:
                return False
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(passed, headers[COUNT, slot]):
            if times[i] >= end:
                break
            arc = changes[i, ARC]
            level[arc] += changes[i, UNITS]
            if not 0 <= level[arc] + extra[arc] <= limit[arc]:
                return False
    return True


@inner
def _plainly_within(blocks: Blocks, added: Ints, sign: int, end: float) -> bool:
    """A quick proof of `_stays_within` for when no load rises, as with no bookings ahead."""
    if blocks.headers[WHOLE, ALL_RISES]:
        return False
    if sign > 0:
        for i in range(len(added)):
            if added[i, UNITS] > blocks.limit[added[i, ARC]] - blocks.booked[added[i, ARC]]:
                return False
        return True
    # A load that falls by this much at the end has been at least this much until then.
    slot, found = blocks.headers[SLOT, block_at(blocks, end)], 0
    times, changes = blocks.times[slot], blocks.changes[slot]
    at = count_until(times, blocks.headers[COUNT, slot], end) - 1
    while at >= 0 and times[at] == end:
        for i in range(len(added)):
            found += changes[at, ARC] == added[i, ARC] and changes[at, UNITS] <= -added[i, UNITS]
        at -= 1
    return found == len(added)


@brief
def try_adding(
    blocks: Blocks, paths: Ints, sign: int, start: float, end: float, now: float, keep: bool
) -> bool:
    """Whether paths can be booked, or with a `sign` of -1 released. With `keep`, they are."""
    added = by_arc(paths)
    for i in range(len(added)):
        if not 0 <= added[i, ARC] < len(blocks.limit):
            return False
    if not (
        _plainly_within(blocks, added, sign, end) or _stays_within(blocks, added, sign, start, end)
    ):
        return False
    if keep:
        add(blocks, added, sign, start, end, now)
    return True


@compiled
def moments(blocks: Blocks, start: float, end: float, only_falls: bool) -> Floats:
    """The distinct times strictly between `start` and `end` at which a load changes, or falls."""
    headers, first, last = blocks.headers, block_at(blocks, start), _block_before(blocks, end)
    found, count = np.empty(max(last + 1 - first, 0) * blocks.times.shape[1]), 0
    for block in range(first, last + 1):
        slot = headers[SLOT, block]
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(headers[COUNT, slot]):
            falls = changes[i, UNITS] < max(changes[i, ENDING], 0)
            if start < times[i] < end and (falls or not only_falls):
                found[count], start = times[i], times[i]
                count += 1
    return found[:count]


@compiled
def peaks(blocks: Blocks, edges: Floats) -> Ints:
    """Each arc's greatest load between each two neighbouring edges."""
    settle(blocks)
    headers, block, last = blocks.headers, block_at(blocks, edges[0]), block_at(blocks, edges[-1])
    slot = headers[SLOT, block]
    level, at = _level_at(blocks, slot, edges[0])
    highest = np.empty((len(edges) - 1, len(level)), np.int64)
    times, changes = blocks.times, blocks.changes
    for step in range(len(edges) - 1):
        for arc in range(len(level)):
            highest[step, arc] = level[arc]
        while True:
            if at == headers[COUNT, slot]:
                if block == last:
                    break
                block += 1
                slot, at = headers[SLOT, block], 0
                continue
            if times[slot, at] > edges[step + 1]:
                break
            arc = changes[slot, at, ARC]
            level[arc] += changes[slot, at, UNITS]
            if times[slot, at] < edges[step + 1]:
                highest[step, arc] = max(highest[step, arc], level[arc])
            at += 1
    return highest


@compiled
def peak_onward(blocks: Blocks, start: float, end: float) -> Ints:
    """The most that each arc's far node passes on. It reads every change from the present."""
    level, highest = blocks.booked.copy(), blocks.booked.copy()
    for arc in range(len(level)):
        level[arc] = highest[arc] = blocks.booked[arc] - blocks.ending[arc]
    for block in range(_block_before(blocks, end) + 1):
        slot = blocks.headers[SLOT, block]
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(blocks.headers[COUNT, slot]):
            if times[i] < end:
                arc = changes[i, ARC]
                level[arc] += changes[i, UNITS] - changes[i, ENDING]
                highest[arc] = level[arc] if times[i] <= start else max(highest[arc], level[arc])
    return highest


@inlined
def _small_exp(x: float) -> float:
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@inner
def _integrate(
    blocks: Blocks,
    slot: int,
    passed: int,
    start: float,
    end: float,
    slopes: Floats,
    level: Ints,
    growth: Floats,
    area: Floats,
) -> None:
    """Add the area under e^(slope·load) within one block. `growth` is that curve's height."""
    times, changes = blocks.times[slot], blocks.changes[slot]
    since = np.full(len(level), start)
    for i in range(passed, blocks.headers[COUNT, slot]):
        if times[i] >= end:
            break
        arc = changes[i, ARC]
        area[arc] += growth[arc] * (times[i] - since[arc])
        level[arc] += changes[i, UNITS]
        since[arc], step = times[i], slopes[arc] * changes[i, UNITS]
        if abs(step) < _SMALL:
            growth[arc] *= _small_exp(step)
        else:
            growth[arc] = np.exp(slopes[arc] * level[arc])
    for arc in range(len(level)):
        area[arc] += growth[arc] * (end - since[arc])


@brief
def mean_growth(blocks: Blocks, kept: Floats, curves: Floats, start: float, end: float) -> Floats:
    """The mean of e^(slope·load) − 1 on each arc.

    More load multiplies the curve by a constant, so a block's area is `kept` apart from its BASE,
    and bookings that span the block leave it valid.
    """
    settle(blocks)
    headers, firsts, slopes, arcs = blocks.headers, blocks.firsts, curves[SLOPE], curves.shape[1]
    first, last = block_at(blocks, start), _block_before(blocks, end)
    level, passed = _level_at(blocks, headers[SLOT, first], start)
    growth, area = np.empty(arcs), np.zeros(arcs)
    for arc in range(arcs):
        if curves[LEVEL, arc] != level[arc]:
            curves[LEVEL, arc], curves[HEIGHT, arc] = level[arc], np.exp(slopes[arc] * level[arc])
        growth[arc] = curves[HEIGHT, arc]
    until = end if first == last else firsts[first + 1]
    _integrate(blocks, headers[SLOT, first], passed, start, until, slopes, level, growth, area)
    for block in range(first + 1, last + 1):
        slot, since, none = headers[SLOT, block], firsts[block], passed * 0
        if block == last:
            level = blocks.table[slot, BASE].copy()
            _integrate(blocks, slot, none, since, end, slopes, level, growth, area)
            break
        within, factor = kept[slot, AREA], kept[slot, FACTOR]
        if not headers[INTEGRATED, slot]:
            for arc in range(arcs):
                level[arc], within[arc], factor[arc] = 0, 0.0, 1.0
            _integrate(blocks, slot, none, since, firsts[block + 1], slopes, level, factor, within)
            headers[INTEGRATED, slot] = 1
        for arc in range(arcs):
            area[arc] += growth[arc] * within[arc]
            growth[arc] *= factor[arc]
    for arc in range(arcs):
        mean = area[arc] / (end - start) - 1
        area[arc] = mean if mean > 1e-14 else 0.0  # An idle arc is free, whatever the rounding.
    return area
