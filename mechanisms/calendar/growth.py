"""Kernels that integrate e^(slope·load) over a stay, and find its peak in the same pass.

More load multiplies the curve by a constant, so a block's area is kept apart from its BASE, and
bookings that span the block leave it valid.
"""

import math

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiling import brief, inlined, lean
from .blocks import (
    ARC,
    BASE,
    COUNT,
    HIGH,
    INTEGRATED,
    LEVEL,
    SLOT,
    UNITS,
    Blocks,
    block_at,
    settle,
)
from .queries import block_before, copy_into, level_at, raise_to_block

# `curves` has two rows for each slot of the blocks, and two pairs more at its end.
_AREA, _HEIGHT = range(2)  # Of a slot: the area under its curve, which starts at 1, and its end.
_SLOPE, _SINCE = range(2)  # Of the last pair. The pair before it is that of the stay being read.
_SMALL = 0.1  # Below this, ten terms of the exponential series are exact to the last bit.
_TERMS = tuple(1 / math.factorial(n) for n in range(15))  # Enough up to ln(2) / 2.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # The first has only 32 bits.
_ROUNDER = 1.5 * 2.0**52  # A sum with it has the nearest whole number in its last bits.


def empty_curves(blocks: Blocks, slopes: Floats) -> Floats:
    """What `integrate_stay` keeps from one call to the next."""
    curves = np.empty((len(blocks.firsts) + 2, 2, len(slopes)))
    curves[-1, _SLOPE], blocks.headers[INTEGRATED], blocks.altered[:] = slopes, 0, True
    return curves


@inlined
def _five_terms(x: float, n: int) -> float:
    """The exponential series from its term n, divided by x to the n."""
    square, t = x * x, _TERMS
    return t[n] + x * (t[n + 1] + x * t[n + 2] + square * (t[n + 3] + x * t[n + 4]))


@lean
def _set_heights(heights: Floats, slopes: Floats, level: Ints) -> None:
    """e^(slope·level), in steps that the processor takes for several arcs at once."""
    for arc in range(len(heights)):
        x = slopes[arc] * level[arc]
        rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
        twos = rounded - _ROUNDER
        x = x - twos * _LN2_HIGH - twos * _LN2_LOW
        power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
        fifth = (x * x) * (x * x) * x
        rest = _five_terms(x, 5) + fifth * _five_terms(x, 10)
        heights[arc] = power * (_five_terms(x, 0) + fifth * rest)


@lean
def _integrate(
    blocks: Blocks,
    curves: Floats,
    slot: int,
    passed: int,
    start: float,
    end: float,
    curve: Floats,
    highest: Ints,
    only: Flags | None,
) -> None:
    """Carry LEVEL, a curve and `highest` from `start` to `end` in a block, on `only` some arcs."""
    count, level = blocks.headers[COUNT, slot], blocks.work[LEVEL]
    times, changes = blocks.times[slot, passed:count], blocks.changes[slot, passed:count]
    slopes, since = curves[-1, _SLOPE], curves[-1, _SINCE]
    area, height = curve[_AREA], curve[_HEIGHT]
    for arc in range(len(since)):
        since[arc] = start
        if only is not None:
            since[arc] = start if only[arc] else end
    for i in range(len(times)):
        at = np.uint64(changes[i, ARC])
        if only is not None and not only[at]:
            continue
        time, units = times[i], changes[i, UNITS]
        if time >= end:
            break
        before, load, step = height[at], level[at] + units, slopes[at] * units
        area[at] += before * (time - since[at])
        level[at], since[at], highest[at] = load, time, max(highest[at], load)
        if abs(step) < _SMALL:
            fifth = (step * step) * (step * step) * step
            height[at] = before * (_five_terms(step, 0) + fifth * _five_terms(step, 5))
        else:
            height[at] = np.exp(slopes[at] * load)
    for arc in range(len(since)):
        area[arc] += height[arc] * (end - since[arc])


@lean
def integrate_stay(
    blocks: Blocks, curves: Floats, start: float, end: float, mean: Floats, highest: Ints
) -> None:
    """Write each arc's `mean` of e^(slope·load) − 1, and its `highest` load."""
    settle(blocks)
    headers, firsts, level = blocks.headers, blocks.firsts, blocks.work[LEVEL]
    first, last = block_at(blocks, start), block_before(blocks, end)
    stay, arcs = curves[-2], len(mean)
    area, height = stay[_AREA], stay[_HEIGHT]
    passed = level_at(blocks, headers[SLOT, first], start)
    _set_heights(height, curves[-1, _SLOPE], level)
    for arc in range(arcs):
        area[arc], highest[arc] = 0.0, level[arc]
    none = passed * 0  # A literal would have `_integrate` compiled once more.
    until = end if first == last else firsts[first + 1]
    _integrate(blocks, curves, headers[SLOT, first], passed, start, until, stay, highest, None)
    for block in range(first + 1, last + 1):
        slot, since = headers[SLOT, block], firsts[block]
        if block == last:
            copy_into(level, blocks.table[slot, BASE])
            _integrate(blocks, curves, slot, none, since, end, stay, highest, None)
            break
        within, factor, high = curves[slot, _AREA], curves[slot, _HEIGHT], blocks.table[slot, HIGH]
        if not headers[INTEGRATED, slot]:
            altered, until = blocks.altered[slot], firsts[block + 1]
            for arc in range(arcs):
                if altered[arc]:
                    level[arc], high[arc], within[arc], factor[arc] = 0, 0, 0.0, 1.0
            _integrate(blocks, curves, slot, none, since, until, curves[slot], high, altered)
            for arc in range(arcs):
                altered[arc] = False
            headers[INTEGRATED, slot] = 1
        raise_to_block(highest, blocks, slot)
        for arc in range(arcs):
            area[arc] += height[arc] * within[arc]
            height[arc] *= factor[arc]
    for arc in range(arcs):
        price = area[arc] / (end - start) - 1
        mean[arc] = price if price > 1e-14 else 0.0  # An idle arc is free, whatever the rounding.


@brief
def read_stay(
    blocks: Blocks, curves: Floats, start: float, end: float, mean: Floats, highest: Ints
) -> None:
    """`integrate_stay`, for Python."""
    integrate_stay(blocks, curves, start, end, mean, highest)
