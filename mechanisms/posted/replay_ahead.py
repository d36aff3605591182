"""A trace of advance bookings, in a compiled loop over the kernels that `plan` calls."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..base import Mechanism, inherits
from ..calendar.blocks import (
    ARC,
    BLOCKS,
    ENDING,
    SPARE,
    UNITS,
    WHOLE,
    Blocks,
    add,
    pass_until,
)
from ..calendar.calendar import Calendar
from ..calendar.growth import integrate_stay
from ..calendar.queries import find_peak
from ..calendar.terms import HORIZON, ROUNDING, stay_end
from ..compiling import compiled
from ..loads import UNITS_PER_MBIT, all_to_units
from ..request import Request
from ..search.offers import route
from ..timeline import in_order
from .columns import ADMITTED, CAPACITY, PRICE, Outcomes, Stays, Trace
from .exponential import Exponential
from .posted_price import FirstCome, PostedPrice
from .replay import STRIDE, Replay, alike, gamma_of, replayable

_PLANNING = ("plan", "check", "step_prices", "most_load", "_mean_prices")

# The columns of the loop's two tables, which have a row for each request.
_SRC, _DST, _SALT, _MAX_HOPS, _UNITS, _VERDICT, _FIRST = range(7)
_TIME, _START, _END, _RATE, _LIMIT, _ASKED = range(6)


def replay_ahead(
    mechanism: Mechanism, requests: Sequence[Request], reached: Callable[[int], None]
) -> Replay | None:
    """What `plan` and `book` would give for each in turn, or None if the loop cannot serve them.

    The trace must be valid, with no request that is constrained or protected. It is served if
    every request has a start and a duration, and no further terms.
    """
    if not (replayable(mechanism) and _plans_as_built(mechanism) and _all_stays(requests)):
        return None
    graph, count = mechanism._graph, len(requests)
    trace = Trace(graph, requests)
    time, stays = in_order(trace.time), _stays(requests, trace.duration)
    if not np.all((time <= stays.start) & (stays.start - time <= HORIZON)):
        return None
    longest = min(mechanism.options.max_hops or graph.size, graph.size)
    whole = np.zeros((count + 1, 7), np.int64)
    whole[:-1, _SRC], whole[:-1, _DST] = trace.src, trace.dst
    whole[:-1, _SALT] = graph.salts(trace.src, trace.dst)
    whole[:-1, _MAX_HOPS] = np.fmin(trace.max_hops, longest)
    whole[:-1, _UNITS] = all_to_units(trace.rate)
    limit = trace.value * (1 + ROUNDING)
    real = np.column_stack((time, stays.start, stays.end, trace.rate, limit, np.zeros(count)))

    calendar = Calendar(mechanism.network)
    gamma = gamma_of(mechanism)
    loads, arcs, number = calendar.loads, np.empty(0, np.uint32), 0
    highest = np.zeros_like(loads._limit)
    fixed = (graph.layout, graph.size, loads.usable, gamma > 0, whole, real, highest)
    for first in range(0, count, STRIDE):
        reached(first)
        if (needed := whole[first, _FIRST] + STRIDE * longest) > len(arcs):
            arcs = np.concatenate((arcs, np.empty(needed, np.uint32)))
        while number < (stop := min(first + STRIDE, count)):
            blocks = calendar._with_spare_blocks()
            number = _decide(blocks, calendar._curves_for(gamma), *fixed, arcs, number, stop)

    verdicts = trace.with_unreachable(whole[:-1, _VERDICT], whole[:-1, _MAX_HOPS])
    starts = whole[:, _FIRST].copy()
    asked, arcs = real[:, _ASKED].copy(), arcs[: starts[-1]].copy()
    outcomes = Outcomes(tuple(requests), verdicts, asked, starts, arcs, graph.ends, stays)
    fullest = float((highest / UNITS_PER_MBIT / loads.capacity).max(initial=0))
    return Replay(trace, outcomes, fullest, alike(mechanism._grounds_for_doubt(trace)))


def _plans_as_built(mechanism: PostedPrice) -> bool:
    built = Exponential if isinstance(mechanism, Exponential) else FirstCome
    changed = mechanism.term is not None or mechanism.prices_vary
    return not changed and inherits(mechanism, built, *_PLANNING)


def _all_stays(requests: Sequence[Request]) -> bool:
    for request in requests:
        if request.start is None or request.duration is None:
            return False
        if not (request.deadline is request.max_total is None):
            return False
    return bool(requests)


def _stays(requests: Sequence[Request], duration: Floats) -> Stays:
    """`stay_end` and `paid_seconds` of each."""
    start = np.array([request.start for request in requests], np.float64)
    end = start + duration
    typed = (start.round(6) == start) & (duration.round(6) == duration)
    # Above 10⁹, NumPy's rounding cannot tell which sums are inexact.
    for i in np.flatnonzero((typed & (end.round(6) != end)) | (end > 1e9)).tolist():
        end[i] = stay_end(start.item(i), duration.item(i))
    whole = np.abs(end - start - duration) <= 2 * np.spacing(end)
    return Stays(start, end, np.where(whole, duration, end - start))


@compiled
def _decide(
    blocks: Blocks,
    curves: Floats,
    layout: Indices,
    size: int,
    usable: Flags,
    priced: bool,
    whole: Ints,
    real: Floats,
    highest: Ints,
    arcs: Indices,
    number: int,
    stop: int,
) -> int:
    """Decide and book requests up to `stop`, or until the blocks run short; and return the next."""
    prices, booked = np.zeros(len(usable)), np.empty(len(usable), np.int64)
    changes = np.empty((size, 3), np.int64)
    while number < stop and blocks.headers[WHOLE, BLOCKS] + SPARE <= len(blocks.firsts):
        now, start, end = real[number, _TIME], real[number, _START], real[number, _END]
        if now > (real[number - 1, _TIME] if number else 0.0):
            pass_until(blocks, now)
        if priced:
            integrate_stay(blocks, curves, start, end, prices, booked)
        else:
            find_peak(blocks, start, end, booked)
        src, dst, units = whole[number, _SRC], whole[number, _DST], whole[number, _UNITS]
        salt, max_hops = whole[number, _SALT], whole[number, _MAX_HOPS]
        path, price = route(
            layout, size, prices, usable, blocks.limit, booked, units, src, dst, salt, max_hops
        )
        real[number, _ASKED], at = real[number, _RATE] * price, whole[number, _FIRST]
        if not len(path):
            whole[number, _VERDICT] = CAPACITY
        elif real[number, _LIMIT] < real[number, _ASKED]:  # Never so for NaN: any price.
            whole[number, _VERDICT] = PRICE
        else:
            whole[number, _VERDICT] = ADMITTED
            for step in range(len(path)):
                arc = arcs[at + step] = path[step]
                changes[step, ARC], changes[step, UNITS], changes[step, ENDING] = arc, units, 0
                highest[arc] = max(highest[arc], booked[arc] + units)
            changes[len(path) - 1, ENDING] = units
            add(blocks, changes[: len(path)], np.sign(units), start, end, now)
            at += len(path)
        number += 1
        whole[number, _FIRST] = at
    return number
