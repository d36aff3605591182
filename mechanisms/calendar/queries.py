"""Kernels that read loads over an interval, which includes its start and not its end."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import brief, compiled, inner, lean
from .blocks import (
    ALL_RISES,
    ARC,
    BASE,
    COUNT,
    ENDING,
    HIGH,
    LEVEL,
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


@lean
def block_before(blocks: Blocks, time: float) -> int:
    block = block_at(blocks, time)
    return block - 1 if block and blocks.firsts[block] == time else block


@lean
def level_at(blocks: Blocks, slot: int, time: float) -> int:
    """Set LEVEL to the loads once a block's changes up to `time` are made; and count those."""
    level, base, net = blocks.work[LEVEL], blocks.table[slot, BASE], blocks.table[slot, NET]
    changes, count = blocks.changes[slot], blocks.headers[COUNT, slot]
    passed = count_until(blocks.times[slot], count, time)
    if 2 * passed <= count:
        copy_into(level, base)
        for i in range(passed):
            level[np.uint64(changes[i, ARC])] += changes[i, UNITS]
    else:
        for arc in range(len(level)):
            level[arc] = base[arc] + net[arc]
        later = changes[passed:count]
        for i in range(len(later)):
            level[np.uint64(later[i, ARC])] -= later[i, UNITS]
    return passed


@lean
def copy_into(target: Ints, source: Ints) -> None:
    for arc in range(len(target)):
        target[arc] = source[arc]


@lean
def raise_to_block(highest: Ints, blocks: Blocks, slot: int) -> None:
    """Raise `highest` to the greatest loads in a whole block, whose HIGH is up to date."""
    base, high = blocks.table[slot, BASE], blocks.table[slot, HIGH]
    for arc in range(len(highest)):
        highest[arc] = max(highest[arc], base[arc] + high[arc])


@brief
def peak(blocks: Blocks, start: float, end: float) -> Ints:
    """Each arc's greatest load."""
    highest = np.empty(len(blocks.limit), np.int64)
    find_peak(blocks, start, end, highest)
    return highest


@lean
def find_peak(blocks: Blocks, start: float, end: float, highest: Ints) -> None:
    settle(blocks)
    headers, level = blocks.headers, blocks.work[LEVEL]
    first, last = block_at(blocks, start), block_before(blocks, end)
    passed = level_at(blocks, headers[SLOT, first], start)
    copy_into(highest, level)
    for block in range(first, last + 1):
        slot = headers[SLOT, block]
        if not headers[RISES, slot]:
            continue
        if first < block < last:
            if not headers[SUMMED, slot]:
                sum_up(blocks, slot)
            raise_to_block(highest, blocks, slot)
            continue
        if block > first:
            passed = level_at(blocks, slot, start)
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(passed, headers[COUNT, slot]):
            if times[i] >= end:
                break
            arc = np.uint64(changes[i, ARC])
            level[arc] += changes[i, UNITS]
            highest[arc] = max(highest[arc], level[arc])


@inner
def _stays_within(blocks: Blocks, added: Ints, sign: int, start: float, end: float) -> bool:
    """Whether the arcs stay between empty and full with `sign` times `added` on them."""
    settle(blocks)
    headers, table, limit = blocks.headers, blocks.table, blocks.limit
    first, last = block_at(blocks, start), block_before(blocks, end)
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
        level, passed = blocks.work[LEVEL], level_at(blocks, slot, start)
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


@lean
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
    headers, first, last = blocks.headers, block_at(blocks, start), block_before(blocks, end)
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
    at = level_at(blocks, slot, edges[0])
    level = blocks.work[LEVEL]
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
    for block in range(block_before(blocks, end) + 1):
        slot = blocks.headers[SLOT, block]
        times, changes = blocks.times[slot], blocks.changes[slot]
        for i in range(blocks.headers[COUNT, slot]):
            if times[i] < end:
                arc = changes[i, ARC]
                level[arc] += changes[i, UNITS] - changes[i, ENDING]
                highest[arc] = level[arc] if times[i] <= start else max(highest[arc], level[arc])
    return highest
