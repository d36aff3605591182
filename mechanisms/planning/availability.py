"""What fits between two nodes, when, and at what price."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...topologies import InputError
from ...topologies.quantities import GREATEST_RATE, LEAST_RATE
from ..arrays import Ints
from ..base import Mechanism
from ..calendar.calendar import Calendar
from ..calendar.steps import thinned
from ..calendar.terms import HORIZON, Span
from ..decision import Decision
from ..loads import to_rate, to_units
from ..request import Request
from ..search.constraints import stops, why_unsplit
from ..search.graph import Graph
from ..search.widths import greatest_rate

MAX_STEPS = 200
_HALVINGS = 20


@dataclass(frozen=True)
class Step:
    """`rate` Mbit/s can be booked from `start` to `end`, for `price` a second.

    Where nothing fits, the rate is 0 and the price is None.
    """

    start: float
    end: float
    rate: float
    price: float | None


def availability(
    mechanism: Mechanism,
    calendar: Calendar,
    src: str,
    dst: str,
    start: float,
    end: float,
    like: Request | None = None,
    limits: Sequence[tuple[float, float, float]] = (),
) -> list[Step]:
    """Steps in time of the greatest rate that the mechanism would admit, and its price.

    Beyond MAX_STEPS, neighbours are merged, and the rate is one that holds throughout. Two steps
    may need different paths, so a stay across both can have less room than either.

    The flows have the `avoid` and `via` of `like`, and its `reverse_rate` in proportion.
    Each of the `limits` is a start, an end and the most Mbit/s between them, such as a port sets.
    """
    start = max(start, calendar.now)
    if not start < end:
        raise InputError("end must be after start, and in the future")
    if end - calendar.now > HORIZON:
        raise InputError(f"end is more than {HORIZON / 86_400:g} days ahead")
    graph = Graph(mechanism.network)
    asked = Request(src, dst, 1, time=calendar.now)
    if like is not None:
        back = like.reverse_rate and like.reverse_rate / like.rate
        asked = replace(asked, avoid=like.avoid, via=like.via, reverse_rate=back)
    query = graph.query(asked, None)
    splits, most = mechanism.on_one_path() is not mechanism, to_units(GREATEST_RATE)
    starts, ends, rates = np.array(limits, np.float64).reshape(-1, 3).T
    breaks = np.concatenate([mechanism.price_breaks(start, end), starts, ends])
    edges = thinned(calendar.edges(start, end, breaks), MAX_STEPS)
    rooms = calendar.peaks(edges).room(mechanism.most_load())
    if asked.constrained:
        rooms, splits = rooms * graph.allowed(asked), splits and not why_unsplit(asked)
    if asked.reverse_rate:
        rooms = np.minimum(rooms, np.minimum(rooms[:, graph.twins] / asked.reverse_rate, most))
    steps: list[Step] = []
    for span, room in zip(map(Span._make, pairwise(edges.tolist())), rooms, strict=True):
        room = np.ascontiguousarray(room, np.int64)
        units = greatest_rate(graph.layout, graph.size, room, query.src, query.dst, most, splits)
        if stops(asked):
            units = _widest_by_way_of(graph, asked, np.minimum(room, units))
        rate = rates[(starts < span.end) & (ends > span.start)].min(initial=to_rate(units))
        step = _greatest(mechanism, calendar, asked, span, float(rate))
        if steps and _alike(steps[-1], step):
            steps[-1] = replace(steps[-1], end=step.end)
        else:
            steps.append(step)
    return steps


def _widest_by_way_of(graph: Graph, request: Request, room: Ints) -> int:
    onward = replace(request, reverse_rate=None)  # `room` allows for the way back already.
    levels = np.unique(room[room > 0])
    passable = bisect_left(levels, True, key=lambda low: not graph.joins(onward, room >= low, None))
    return levels.item(passable - 1) if passable else 0


def _alike(one: Step, other: Step) -> bool:
    return one.rate == other.rate and math.isclose(one.price or 0, other.price or 0, rel_tol=1e-9)


def _greatest(
    mechanism: Mechanism, calendar: Calendar, like: Request, span: Span, room: float
) -> Step:
    """The links' room, or less where the mechanism has limits of its own, found by bisection."""
    rounds_up = span.start + span.seconds > span.end
    # A step may be shorter than any stay that can be asked for.
    duration = max(span.seconds - rounds_up * math.ulp(span.end), 1e-6)

    def offer(rate: float) -> Decision:
        back = like.reverse_rate and max(like.reverse_rate * rate, LEAST_RATE)
        request = replace(like, rate=rate, reverse_rate=back, start=span.start, duration=duration)
        return mechanism.plan(request, calendar)

    if room >= LEAST_RATE and (best := offer(room)).admitted:
        return Step(*span, room, best.payment)
    if room < LEAST_RATE or not (best := offer(LEAST_RATE)).admitted:
        return Step(*span, 0.0, None)
    low, high = LEAST_RATE, room
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        if (tried := offer(middle)).admitted:
            low, best = middle, tried
        else:
            high = middle
    # A limit is most often a round number, which bisection only comes near.
    if low < (rate := float(f"{high:.4g}")) <= high and (tried := offer(rate)).admitted:
        low, best = rate, tried
    return Step(*span, low, best.payment)
