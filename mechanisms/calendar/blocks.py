"""Every future change of load, in order of time, and the kernels that keep it so.

The changes are cut into blocks of about twice as many as there are arcs. Each block knows every
arc's load as it begins and the extremes within it, so a question about an interval reads the
changes in two blocks and one row for each block between. What lies outside costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from ..arrays import Flags, Floats, Ints
from ..compiling import brief, inner, lean
from ..loads import Loads

ARC, UNITS, ENDING = range(3)  # Of a change. ENDING is the part that goes no further than the arc.
BASE, NET, HIGH, LOW = range(4)  # Of `table`. The last three are relative to the first.
SLOT, COUNT, RISES, SUMMED, INTEGRATED, WHOLE = range(6)  # Of `headers`.
BLOCKS, ALL_RISES, ALL_TOUCHED = range(3)  # Of `headers[WHOLE]`.
TOUCHED, LISTED, LEVEL = range(3)  # Of `work`. LEVEL is for any kernel to write on.
LEAST_WIDTH = 128
SPARE = 12  # More blocks than one booking can add.

_memmove = types.ExternalFunction("memmove", types.uintp(types.uintp, types.uintp, types.uintp))


class Blocks(NamedTuple):
    """Block number p begins at `firsts[p]`, and its data is in row `headers[SLOT, p]` of the rest.

    An arc has at most one change at any moment. BASE is brought up to date only when it is read:
    until then it may be wrong between the two times in `stale`, for the arcs that `work` has
    both marked as TOUCHED and LISTED. `altered` has each block's arcs that have changed since it
    was last INTEGRATED.
    """

    firsts: Floats
    headers: Ints
    times: Floats
    changes: Ints
    table: Ints
    altered: Flags
    stale: Floats
    work: Ints
    booked: Ints
    ending: Ints
    limit: Ints


def empty_blocks(loads: Loads, slots: int = SPARE + 4) -> Blocks:
    """No changes ahead. The kernels keep `loads` at the present."""
    arcs = len(loads.usable)
    width = max(LEAST_WIDTH, 2 * arcs)
    headers = np.zeros((6, slots), np.int64)
    headers[SLOT], headers[WHOLE, BLOCKS] = np.arange(slots), 1
    return Blocks(
        firsts=np.full(slots, -np.inf),
        headers=headers,
        times=np.zeros((slots, width)),
        changes=np.zeros((slots, width, 3), np.int64),
        table=np.zeros((slots, 4, arcs), np.int64),
        altered=np.ones((slots, arcs), np.bool_),
        stale=np.array([np.inf, -np.inf]),
        work=np.zeros((3, arcs), np.int64),
        booked=loads._booked,
        ending=loads._ending,
        limit=loads._limit,
    )


def enlarged(blocks: Blocks, loads: Loads) -> Blocks:
    slots = len(blocks.firsts)
    larger = empty_blocks(loads, 2 * slots)
    larger.headers[:, :slots] = blocks.headers
    for name in ("firsts", "times", "changes", "table"):
        getattr(larger, name)[:slots] = getattr(blocks, name)
    return larger._replace(stale=blocks.stale, work=blocks.work)


@lean
def count_until(times: Floats, count: int, time: float) -> int:
    """How many of the first `count` times, which are in order, are at or before `time`."""
    low = 0
    while count > 1:  # Without a branch on the times, which could not be predicted.
        half = count >> 1
        low += half * (times[np.uint64(low + half - 1)] <= time)
        count -= half
    return low + 1 if count and times[low] <= time else low


@lean
def block_at(blocks: Blocks, time: float) -> int:
    return count_until(blocks.firsts, blocks.headers[WHOLE, BLOCKS], time) - 1


@lean
def settle(blocks: Blocks) -> None:
    """Bring BASE up to date."""
    stale, table, slots = blocks.stale, blocks.table, blocks.headers[SLOT]
    if stale[0] > stale[1]:
        return
    arcs, count = blocks.work[LISTED], blocks.headers[WHOLE, ALL_TOUCHED]
    for i in range(count):
        table[slots[0], BASE, arcs[i]] = blocks.booked[arcs[i]]
        blocks.work[TOUCHED, arcs[i]] = 0
    for block in range(block_at(blocks, stale[0]), block_at(blocks, stale[1])):
        slot, following = slots[block], slots[block + 1]
        for i in range(count):
            arc = arcs[i]
            table[following, BASE, arc] = table[slot, BASE, arc] + table[slot, NET, arc]
    stale[0], stale[1], blocks.headers[WHOLE, ALL_TOUCHED] = np.inf, -np.inf, 0


@lean
def sum_up(blocks: Blocks, slot: int) -> None:
    """Work out a block's NET, HIGH, LOW and RISES."""
    table, changes, headers = blocks.table[slot], blocks.changes[slot], blocks.headers
    for row in (NET, HIGH, LOW):
        for arc in range(table.shape[1]):
            table[row, arc] = 0
    rises = 0
    for i in range(headers[COUNT, slot]):
        at = np.uint64(changes[i, ARC])
        level = table[NET, at] + changes[i, UNITS]
        table[NET, at] = level
        table[HIGH, at] = max(table[HIGH, at], level)
        table[LOW, at] = min(table[LOW, at], level)
        rises += _rises(changes[i, UNITS], changes[i, ENDING])
    headers[RISES, slot], headers[SUMMED, slot] = rises, 1


@lean
def _rises(units: int, ending: int) -> int:
    """1 if the change adds to an arc's load, or to the part of it that is passed on."""
    return 1 if units > 0 or units > ending else 0


@lean
def _move(blocks: Blocks, source: int, first: int, target: int, to: int, count: int) -> None:
    """Copy `count` changes from one slot to another, or within one."""
    _copy(blocks.times[source, first:], blocks.times[target, to:], count)
    _copy(blocks.changes[source, first:], blocks.changes[target, to:], count)


@lean
def _copy(source: Floats | Ints, target: Floats | Ints, rows: int) -> None:
    _memmove(target.ctypes.data, source.ctypes.data, np.uint64(rows * source.strides[0]))


@lean
def _split(blocks: Blocks, block: int) -> None:
    """Halve a block, as nearly as can be without parting the changes of one moment."""
    headers, firsts, table = blocks.headers, blocks.firsts, blocks.table
    slot, last = headers[SLOT, block], headers[WHOLE, BLOCKS]
    times, count, fresh = blocks.times[slot], headers[COUNT, slot], headers[SLOT, last]
    before = count_until(times, count, np.nextafter(times[count // 2], -np.inf))
    after = count_until(times, count, times[count // 2])
    cut = before if before > count - after else after
    for later in range(last, block + 1, -1):
        headers[SLOT, later], firsts[later] = headers[SLOT, later - 1], firsts[later - 1]
    headers[SLOT, block + 1], firsts[block + 1] = fresh, times[cut]
    headers[WHOLE, BLOCKS] += 1
    _move(blocks, slot, cut, fresh, 0, count - cut)
    headers[COUNT, slot], headers[COUNT, fresh] = cut, count - cut
    for half in (slot, fresh):
        sum_up(blocks, half)
        _alter_all(blocks, half)
    for arc in range(table.shape[2]):
        table[fresh, BASE, arc] = table[slot, BASE, arc] + table[slot, NET, arc]
    blocks.stale[1] = max(blocks.stale[1], firsts[block + 1])


@lean
def _drop(blocks: Blocks, block: int) -> None:
    """Take out an empty block. The one before it, or else the one after, covers its time."""
    headers, firsts = blocks.headers, blocks.firsts
    slot, last = headers[SLOT, block], headers[WHOLE, BLOCKS] - 1
    for later in range(block, last):
        headers[SLOT, later], firsts[later] = headers[SLOT, later + 1], firsts[later + 1]
    headers[SLOT, last], headers[WHOLE, BLOCKS], firsts[0] = slot, last, -np.inf
    _alter_all(blocks, headers[SLOT, max(block - 1, 0)])


@lean
def _alter_all(blocks: Blocks, slot: int) -> None:
    blocks.headers[INTEGRATED, slot] = 0
    for arc in range(blocks.altered.shape[1]):
        blocks.altered[slot, arc] = True


@lean
def _insert(blocks: Blocks, time: float, added: Ints, sign: int) -> None:
    """Merge changes with those at the same moment. Any that cancel out are forgotten."""
    headers, block = blocks.headers, block_at(blocks, time)
    while headers[COUNT, headers[SLOT, block]] + len(added) > blocks.times.shape[1]:
        _split(blocks, block)
        block = block_at(blocks, time)
    slot = headers[SLOT, block]
    times, changes, count = blocks.times[slot], blocks.changes[slot], headers[COUNT, slot]
    first = last = count_until(times, count, time)
    rises = 0
    while first and times[first - 1] == time:
        first -= 1
        rises -= _rises(changes[first, UNITS], changes[first, ENDING])
    moment, size, new = changes[first:], last - first, 0
    for i in range(len(added)):
        new += _row_of(moment, size, added[i, ARC]) == size
    if new:
        _move(blocks, slot, last, slot, last + new, count - last)
    for i in range(len(added)):
        size = _merge(moment, size, added[i, ARC], sign * added[i, UNITS], sign * added[i, ENDING])
        blocks.table[slot, NET, added[i, ARC]] += sign * added[i, UNITS]
        blocks.altered[slot, added[i, ARC]] = True
    stop = first
    for i in range(size):
        if moment[i, UNITS] or moment[i, ENDING]:
            times[stop] = time
            for field in range(3):
                changes[stop, field] = moment[i, field]
            rises += _rises(moment[i, UNITS], moment[i, ENDING])
            stop += 1
    if stop < last + new:
        _move(blocks, slot, last + new, slot, stop, count - last)
    headers[COUNT, slot] += stop - last
    headers[RISES, slot] += rises
    headers[WHOLE, ALL_RISES] += rises
    headers[SUMMED, slot] = headers[INTEGRATED, slot] = 0
    if block and not headers[COUNT, slot]:
        _drop(blocks, block)


@lean
def _row_of(changes: Ints, size: int, arc: int) -> int:
    """The arc's row among the first `size`, or else `size`."""
    for row in range(size):
        if changes[row, ARC] == arc:
            return row
    return size


@lean
def _merge(changes: Ints, size: int, arc: int, units: int, ending: int) -> int:
    """Add to the arc's row among the first `size`, or begin the next; and return the new size."""
    row = _row_of(changes, size, arc)
    if row == size:
        changes[row, ARC], changes[row, UNITS], changes[row, ENDING] = arc, 0, 0
    changes[row, UNITS] += units
    changes[row, ENDING] += ending
    return max(size, row + 1)


@inner
def by_arc(paths: Ints) -> Ints:
    """A change for each arc, from each path's units, number of arcs, and arcs, all in a row."""
    changes, size, at = np.empty((len(paths), 3), np.int64), 0, 0
    while at < len(paths):
        units, stop = paths[at], at + 2 + paths[at + 1]
        for i in range(at + 2, stop):
            size = _merge(changes, size, paths[i], units, units if i == stop - 1 else 0)
        at = stop
    return changes[:size]


@lean
def add(blocks: Blocks, added: Ints, sign: int, start: float, end: float, now: float) -> None:
    """Add `sign` times the changes from `start` until `end`, unchecked."""
    blocks.stale[0], blocks.stale[1] = min(blocks.stale[0], start), max(blocks.stale[1], end)
    for i in range(len(added)):
        arc = added[i, ARC]
        if not blocks.work[TOUCHED, arc]:
            blocks.work[TOUCHED, arc] = 1
            blocks.work[LISTED, blocks.headers[WHOLE, ALL_TOUCHED]] = arc
            blocks.headers[WHOLE, ALL_TOUCHED] += 1
        if start <= now:
            blocks.booked[arc] += sign * added[i, UNITS]
            blocks.ending[arc] += sign * added[i, ENDING]
    if start > now:
        _insert(blocks, start, added, sign)
    if end < np.inf:
        _insert(blocks, end, added, -sign)


@brief
def pass_until(blocks: Blocks, now: float) -> float:
    """Apply the changes up to `now` to the present, and return the time of the next."""
    headers, table = blocks.headers, blocks.table
    while True:
        slot = headers[SLOT, 0]
        changes, count = blocks.changes[slot], headers[COUNT, slot]
        passed = count_until(blocks.times[slot], count, now)
        for i in range(passed):
            arc, units, ending = changes[i, ARC], changes[i, UNITS], changes[i, ENDING]
            blocks.booked[arc] += units
            blocks.ending[arc] += ending
            table[slot, BASE, arc] += units
            table[slot, NET, arc] -= units
            headers[RISES, slot] -= _rises(units, ending)
            headers[WHOLE, ALL_RISES] -= _rises(units, ending)
        headers[COUNT, slot] = count - passed
        if passed < count:
            _move(blocks, slot, passed, slot, 0, count - passed)
            return float(blocks.times[slot, 0])
        if headers[WHOLE, BLOCKS] == 1:
            return np.inf
        _drop(blocks, 0)
