"""Every future change of load, in order of time, and the kernels that keep it so.

The changes are cut into blocks of about twice as many as there are arcs. Each block knows every
arc's load as it begins and the extremes within it, so a question about an interval reads the
changes in two blocks and one row for each block between. What lies outside costs nothing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiling import brief, inner
from ..loads import Loads

ARC, UNITS, ENDING = range(3)  # Of a change. ENDING is the part that goes no further than the arc.
BASE, NET, HIGH, LOW = range(4)  # Of `table`. The last three are relative to the first.
SLOT, COUNT, RISES, SUMMED, INTEGRATED, WHOLE = range(6)  # Of `headers`.
BLOCKS, ALL_RISES = range(2)  # Of `headers[WHOLE]`.
LEAST_WIDTH = 128
SPARE = 12  # More blocks than one booking can add.


class Blocks(NamedTuple):
    """Block number p begins at `firsts[p]`, and its data is in row `headers[SLOT, p]` of the rest.

    An arc has at most one change at any moment. BASE is brought up to date only when it is read:
    until then it may be wrong between the two times in `stale`, for the arcs in `touched`.
    """

    firsts: Floats
    headers: Ints
    times: Floats
    changes: Ints
    table: Ints
    stale: Floats
    touched: Flags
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
        stale=np.array([np.inf, -np.inf]),
        touched=np.zeros(arcs, np.bool_),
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
    return larger._replace(stale=blocks.stale, touched=blocks.touched)


@inner
def count_until(times: Floats, count: int, time: float) -> int:
    """How many of the first `count` times, which are in order, are at or before `time`."""
    low = 0
    while low < count:
        middle = (low + count) // 2
        if times[middle] <= time:
            low = middle + 1
        else:
            count = middle
    return low


@inner
def block_at(blocks: Blocks, time: float) -> int:
    return count_until(blocks.firsts, blocks.headers[WHOLE, BLOCKS], time) - 1


@inner
def settle(blocks: Blocks) -> None:
    """Bring BASE up to date."""
    stale, touched, table, slots = blocks.stale, blocks.touched, blocks.table, blocks.headers[SLOT]
    if stale[0] > stale[1]:
        return
    arcs, count = np.empty(len(touched), np.int64), 0
    for arc in range(len(touched)):
        if touched[arc]:
            arcs[count], touched[arc] = arc, False
            table[slots[0], BASE, arc] = blocks.booked[arc]
            count += 1
    for block in range(block_at(blocks, stale[0]), block_at(blocks, stale[1])):
        slot, following = slots[block], slots[block + 1]
        for i in range(count):
            arc = arcs[i]
            table[following, BASE, arc] = table[slot, BASE, arc] + table[slot, NET, arc]
    stale[0], stale[1] = np.inf, -np.inf


@inner
def sum_up(blocks: Blocks, slot: int) -> None:
    """Work out a block's NET, HIGH, LOW and RISES."""
    table, changes, headers = blocks.table[slot], blocks.changes[slot], blocks.headers
    for row in (NET, HIGH, LOW):
        for arc in range(table.shape[1]):
            table[row, arc] = 0
    rises = 0
    for i in range(headers[COUNT, slot]):
        arc = changes[i, ARC]
        level = table[NET, arc] + changes[i, UNITS]
        table[NET, arc] = level
        table[HIGH, arc] = max(table[HIGH, arc], level)
        table[LOW, arc] = min(table[LOW, arc], level)
        rises += _rises(changes[i, UNITS], changes[i, ENDING])
    headers[RISES, slot], headers[SUMMED, slot] = rises, 1


@inner
def _rises(units: int, ending: int) -> int:
    """1 if the change adds to an arc's load, or to the part of it that is passed on."""
    return 1 if units > 0 or units > ending else 0


@inner
def _move(blocks: Blocks, source: int, first: int, target: int, to: int, count: int) -> None:
    """Copy `count` changes from one slot to another, or within one."""
    _copy(blocks.times[source, first:], blocks.times[target, to:], count, to > first)
    rows = blocks.changes.reshape(len(blocks.changes), -1)
    _copy(rows[source, 3 * first :], rows[target, 3 * to :], 3 * count, to > first)


@inner
def _copy(source: Floats | Ints, target: Floats | Ints, count: int, backward: bool) -> None:
    if backward:
        for i in range(count - 1, -1, -1):
            target[np.uint64(i)] = source[np.uint64(i)]
    else:
        for i in range(count):
            target[i] = source[i]


@inner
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
        headers[INTEGRATED, half] = 0
    for arc in range(table.shape[2]):
        table[fresh, BASE, arc] = table[slot, BASE, arc] + table[slot, NET, arc]
    blocks.stale[1] = max(blocks.stale[1], firsts[block + 1])


@inner
def _drop(blocks: Blocks, block: int) -> None:
    """Take out an empty block. The one before it, or else the one after, covers its time."""
    headers, firsts = blocks.headers, blocks.firsts
    slot, last = headers[SLOT, block], headers[WHOLE, BLOCKS] - 1
    for later in range(block, last):
        headers[SLOT, later], firsts[later] = headers[SLOT, later + 1], firsts[later + 1]
    headers[SLOT, last], headers[WHOLE, BLOCKS], firsts[0] = slot, last, -np.inf
    headers[INTEGRATED, headers[SLOT, max(block - 1, 0)]] = 0


@inner
def _insert(blocks: Blocks, time: float, added: Ints, sign: int) -> None:
    """Merge changes with those at the same moment. Any that cancel out are forgotten."""
    headers, block = blocks.headers, block_at(blocks, time)
    while headers[COUNT, headers[SLOT, block]] + len(added) > blocks.times.shape[1]:
        _split(blocks, block)
        block = block_at(blocks, time)
    slot = headers[SLOT, block]
    times, changes, count = blocks.times[slot], blocks.changes[slot], headers[COUNT, slot]
    first = count_until(times, count, np.nextafter(time, -np.inf))
    last = count_until(times, count, time)
    merged, size, rises = np.zeros((last - first + len(added), 3), np.int64), last - first, 0
    for i in range(size):
        for field in range(3):
            merged[i, field] = changes[first + i, field]
        rises -= _rises(merged[i, UNITS], merged[i, ENDING])
    for i in range(len(added)):
        size = _merge(merged, size, added[i, ARC], sign * added[i, UNITS], sign * added[i, ENDING])
        blocks.table[slot, NET, added[i, ARC]] += sign * added[i, UNITS]
    stop = first
    for i in range(size):
        stop += merged[i, UNITS] != 0 or merged[i, ENDING] != 0
    if stop != last:
        _move(blocks, slot, last, slot, stop, count - last)
    for i in range(size):
        if merged[i, UNITS] or merged[i, ENDING]:
            times[first] = time
            for field in range(3):
                changes[first, field] = merged[i, field]
            rises += _rises(merged[i, UNITS], merged[i, ENDING])
            first += 1
    headers[COUNT, slot] += stop - last
    headers[RISES, slot] += rises
    headers[WHOLE, ALL_RISES] += rises
    headers[SUMMED, slot] = headers[INTEGRATED, slot] = 0
    if block and not headers[COUNT, slot]:
        _drop(blocks, block)


@inner
def _merge(changes: Ints, size: int, arc: int, units: int, ending: int) -> int:
    """Add to the arc's row among the first `size`, or to the next; and return the new size."""
    row = 0
    while row < size and changes[row, ARC] != arc:
        row += 1
    changes[row, ARC] = arc
    changes[row, UNITS] += units
    changes[row, ENDING] += ending
    return max(size, row + 1)


@inner
def by_arc(paths: Ints) -> Ints:
    """A change for each arc, from each path's units, number of arcs, and arcs, all in a row."""
    changes, size, at = np.zeros((len(paths), 3), np.int64), 0, 0
    while at < len(paths):
        units, stop = paths[at], at + 2 + paths[at + 1]
        for i in range(at + 2, stop):
            size = _merge(changes, size, paths[i], units, units if i == stop - 1 else 0)
        at = stop
    return changes[:size]


@inner
def add(blocks: Blocks, added: Ints, sign: int, start: float, end: float, now: float) -> None:
    """Add `sign` times the changes from `start` until `end`, unchecked."""
    blocks.stale[0], blocks.stale[1] = min(blocks.stale[0], start), max(blocks.stale[1], end)
    for i in range(len(added)):
        arc = added[i, ARC]
        blocks.touched[arc] = True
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
