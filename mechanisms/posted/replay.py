"""A whole trace under a price of utilization, in a compiled loop that decides as `decide` does."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeGuard

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..base import Mechanism, inherits
from ..compiling import compiled
from ..loads import UNITS_PER_MBIT, Loads, all_to_units
from ..request import Request
from ..search.offers import route
from ..timeline import schedule
from .columns import ADMITTED, CAPACITY, PRICE, Outcomes, Trace
from .exponential import Exponential
from .posted_price import FirstCome, UtilizationPrice

STRIDE = 250  # The most requests that are decided before the interpreter can see a Ctrl-C.
_DECISIVE = ("decide", "prices", "_prices_for", "_price_at", "gamma", "doubts", "observe", "cost")

# The loop's arrays are few and wide, as each adds to the cost of a call. `whole` has a row for each
# request, so that a departure finds all it needs in one place; the others have these as rows.
_SRC, _DST, _SALT, _MAX_HOPS, _VERDICT, _UNITS, _START, _END = range(8)
_RATE, _VALUE, _ASKED = range(3)
_LIMIT, _BOOKED, _HIGHEST, _STALE = range(4)
_CAPACITY, _PRICE, _UTILIZATION = range(3)


class Replay(NamedTuple):
    """`doubted` has the first of each set of requests that raise the same doubts, and its size."""

    trace: Trace
    outcomes: Outcomes
    peak_utilization: float
    doubted: list[tuple[int, int]]


def replayable(mechanism: Mechanism) -> TypeGuard[UtilizationPrice]:
    """Whether it is a mechanism that `replay` stands in for, with nothing overridden."""
    for known in (Exponential, FirstCome):
        if isinstance(mechanism, known):
            return inherits(mechanism, known, *_DECISIVE)
    return False


def replay(
    mechanism: UtilizationPrice, requests: Sequence[Request], reached: Callable[[int], None]
) -> Replay:
    """Decide requests between distinct nodes. `reached` hears of every 250th, before it is decided.

    Prices are worked out for just the arcs whose load has changed. `decide` uses NumPy's `expm1`,
    so on processors where that differs from the compiled one, the loop comes back here for them.
    """
    graph, loads, count = mechanism._graph, Loads(mechanism.network), len(requests)
    trace = Trace(graph, requests)
    _, events = schedule(trace.time, trace.duration)
    whole = np.zeros((count + 1, 8), np.int64)
    whole[:-1, _SRC], whole[:-1, _DST] = trace.src, trace.dst
    whole[:-1, _UNITS] = all_to_units(trace.rate)
    whole[:-1, _SALT] = graph.salts(trace.src, trace.dst)
    longest = min(mechanism.options.max_hops or graph.size, graph.size)
    whole[:-1, _MAX_HOPS] = np.fmin(trace.max_hops, longest)
    real = np.array([trace.rate, trace.value, np.zeros(count)])
    # The lists of stale arcs have room for one more path after they are as long as the network.
    width = len(loads.usable)
    units, levels = np.zeros((4, 2 * width), np.int64), np.zeros((3, 2 * width))
    units[_LIMIT, :width], levels[_CAPACITY, :width] = loads._limit, loads.capacity
    stale, prices, utilization = units[_STALE], levels[_PRICE], levels[_UTILIZATION]
    prices[:width] = mechanism.prices(loads)
    arcs, price_at = np.empty(0, np.uint32), mechanism._price_at
    gamma = gamma_of(mechanism) if _rounds_as_numpy() else np.nan
    state = (graph.layout, graph.size, loads.usable, gamma, units, levels, whole, real, events)

    arrivals, event = np.flatnonzero(events >= 0), 0
    for number in range(0, count, STRIDE):
        reached(number)
        if (needed := whole[number, _START] + STRIDE * longest) > len(arcs):
            arcs = np.concatenate((arcs, np.empty(needed, np.uint32)))
        stop = arrivals.item(min(number + STRIDE, count) - 1) + 1
        while event < stop:
            event, changed = _advance(*state, arcs, event, stop)
            if changed < 0:
                raise ValueError(f"{type(mechanism).__name__}.prices must give prices ≥ 0")
            prices[stale[:changed]] = price_at(utilization[:changed])

    verdicts = trace.with_unreachable(whole[:-1, _VERDICT], whole[:-1, _MAX_HOPS])
    starts = whole[:, _START].copy()
    asked, arcs = real[_ASKED].copy(), arcs[: starts[-1]].copy()
    peak = (units[_HIGHEST, :width] / UNITS_PER_MBIT / loads.capacity).max(initial=0)
    outcomes = Outcomes(tuple(requests), verdicts, asked, starts, arcs, graph.ends)
    return Replay(trace, outcomes, float(peak), alike(mechanism._grounds_for_doubt(trace)))


def gamma_of(mechanism: UtilizationPrice) -> float:
    """A mechanism that is `replayable` prices an arc at e^(γ·utilization) − 1, with this γ."""
    return float(mechanism.gamma) if isinstance(mechanism, Exponential) else 0.0


@cache
def _rounds_as_numpy() -> bool:
    """NumPy calls the C library as kernels do, or has vector code that differs in many places."""
    exponents = np.geomspace(1e-9, 200, 4096)
    return list(map(math.expm1, exponents.data)) == list(np.expm1(exponents).data)


def alike(traits: list[Flags]) -> list[tuple[int, int]]:
    kinds = np.packbits(traits, axis=0)[0]
    _, firsts, sizes = np.unique(kinds, return_index=True, return_counts=True)
    return sorted(zip(firsts.tolist(), sizes.tolist(), strict=True))


@compiled
def _advance(
    layout: Indices,
    size: int,
    usable: Flags,
    gamma: float,
    units: Ints,
    levels: Floats,
    whole: Ints,
    real: Floats,
    events: Ints,
    arcs: Indices,
    event: int,
    stop: int,
) -> tuple[int, int]:
    """Go through the events up to `stop`, or until a search would see a stale price.

    Prices go stale only if `gamma` is NaN. Returns the next event, and how many arcs need a new
    price: -1 if a price was unsound.
    """
    width, changed = len(usable), 0
    prices, limit, booked = levels[_PRICE, :width], units[_LIMIT], units[_BOOKED]
    while event < stop and changed <= width:
        number = events[event]
        if number < 0:
            number = ~number
            change = -whole[number, _UNITS]
        elif changed:
            break
        else:
            change, start = whole[number, _UNITS], whole[number, _START]
            src, dst = whole[number, _SRC], whole[number, _DST]
            salt, max_hops = whole[number, _SALT], whole[number, _MAX_HOPS]
            path, price = route(
                layout, size, prices, usable, limit, booked, change, src, dst, salt, max_hops
            )
            if np.isnan(price):
                return event, -1
            real[_ASKED, number] = real[_RATE, number] * price
            if not len(path):
                whole[number, _VERDICT] = CAPACITY
            elif real[_VALUE, number] < real[_ASKED, number]:  # Never so for NaN: any price.
                whole[number, _VERDICT] = PRICE
            else:
                whole[number, _VERDICT] = ADMITTED
                for step in path:
                    arcs[start] = step
                    start += 1
            whole[number, _END] = whole[number + 1, _START] = start
        for i in range(whole[number, _START], whole[number, _END]):
            arc = arcs[i]
            booked[arc] += change
            units[_HIGHEST, arc] = max(units[_HIGHEST, arc], booked[arc])
            utilization = booked[arc] / UNITS_PER_MBIT / levels[_CAPACITY, arc]
            if np.isnan(gamma):
                units[_STALE, changed], levels[_UTILIZATION, changed] = arc, utilization
                changed += 1
            else:
                prices[arc] = math.expm1(gamma * utilization)
        event += 1
    return event, changed
