"""For a request that found no room: the greatest rate that has some, and the link in its way."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...mechanisms import Decision, Loads, Request
from ...mechanisms.arrays import Flags, Ints
from ...mechanisms.calendar.calendar import released
from ...mechanisms.calendar.terms import Span, span_of
from ...mechanisms.decision import Schedule, one_way
from ...mechanisms.loads import to_rate, to_units
from ...mechanisms.replanning.conditions import Ask
from ...mechanisms.search.graph import Graph
from ...mechanisms.search.widths import greatest_rate
from ...topologies import InputError
from ...topologies.quantities import GREATEST_RATE, LEAST_RATE
from ..model.match import Match, why_one_path
from ..model.numbers import finite_or_null
from ..model.problems import Problem
from .learner import Learner
from .store import FlowStore

HALVINGS = 16
CLOSE = 1e-3  # The halvings come nearer than this to the greatest rate, as a share of it.
SEARCH_SHARE = 0.1  # Of the engine's time,
SEARCH_BURST = 2.0  # beyond these seconds.

Offer = Callable[[float], Decision]


class _Fit(NamedTuple):
    rate: float | None
    schedule: Schedule = ()


class Shortfalls:
    """A rate is named only once the mechanism has admitted it, so it meets all the other terms.

    Most often the widest path settles it in one decision. Otherwise it takes a search, and a
    flood of those is cut off, so that advice to the refused cannot hold up everyone else.
    """

    def __init__(self, store: FlowStore, learner: Learner) -> None:
        self._store = store
        self._learner = learner
        self._credit, self._credited_at = SEARCH_BURST, store.clock.elapsed()

    def advice(
        self, request: Request, match: Match, refused: Decision, ask: Ask, own: Schedule = ()
    ) -> dict[str, Any]:
        """`fits` and `bottleneck`. A flow that wants new terms counts its `own` room as free."""
        if refused.reason != "capacity":
            return {}
        if request.protect and request.deadline is not None:  # Each try is many searches.
            return {"fits": None, "bottleneck": None}
        book, mechanism = self._store.reservations, self._learner.mechanism
        graph = book.graph
        try:
            span = span_of(request, book.calendar.now, mechanism.term)
            room, ends = self._room(span, own), graph.query(request, None)
            usable = _usable(graph, request, room)
            splits = mechanism.on_one_path() is not mechanism and not why_one_path(match)
            most = to_units(GREATEST_RATE)
            units = greatest_rate(
                graph.layout, graph.size, usable, ends.src, ends.dst, most, splits
            )
            # Otherwise a window can pick its time, and a mechanism can change paths on the way.
            at_start = Span(span.start, math.nextafter(span.start, math.inf))
            final = request.volume is not None or (
                request.deadline is None and np.array_equal(room, self._room(at_start, own))
            )
            fit = self._fit(
                request, lambda rate: ask(_at(request, rate, span)), to_rate(units), own, final
            )
        except (Problem, InputError):  # The refusal stands without advice.
            return {"fits": None, "bottleneck": None}
        if fit.rate and fit.schedule:
            arc, free, slack = self._tightest(fit.schedule, own)
            arc = arc if slack <= CLOSE * fit.rate else None
        else:
            rate = LEAST_RATE if fit.rate == 0 else request.rate
            arc = self._first_short(graph, request, usable < to_units(rate))
            if arc is not None and room[arc] >= to_units(rate):
                arc = graph.twins.item(arc)  # It is the way back that has no room.
            free = 0.0 if arc is None else to_rate(room.item(arc))
        return {"fits": fit.rate, "bottleneck": None if arc is None else _shown(graph, arc, free)}

    def _fit(
        self, request: Request, offer: Offer, widest: float, own: Schedule, final: bool
    ) -> _Fit:
        """`widest` has room throughout, and if it is `final`, no greater rate can have."""
        high = request.rate
        if widest < LEAST_RATE and final:
            return _Fit(0.0)
        if widest >= LEAST_RATE and (widest < high or request.volume is not None):
            tried = offer(widest)
            if tried.admitted and (final or not offer(widest * (1 + CLOSE)).admitted):
                return _Fit(widest, tried.schedule)
            high = widest if final else high
        began = self._store.clock.elapsed()
        self._credit = min(self._credit + (began - self._credited_at) * SEARCH_SHARE, SEARCH_BURST)
        self._credited_at = began
        if self._credit <= 0:
            return _Fit(None)
        try:
            return self._search(offer, high, own)
        finally:
            self._credit -= self._store.clock.elapsed() - began

    def _search(self, offer: Offer, high: float, own: Schedule) -> _Fit:
        if not (best := offer(low := LEAST_RATE)).admitted:
            return _Fit(0.0)
        for _ in range(HALVINGS):
            if (tried := offer(middle := math.sqrt(low * high))).admitted:
                low, best = middle, tried
            else:
                high = middle
        # Halving only comes near the limit, which is a link's room or most often a round number.
        _, free, _ = self._tightest(best.schedule, own)
        digits = 3 - math.floor(math.log10(low))
        rounded = (
            round(math.floor(rate * 10**digits) / 10**digits, digits) for rate in (high, low)
        )
        for rate in (free, *rounded):
            if low * (1 - CLOSE) <= rate <= high and (tried := offer(rate)).admitted:
                return _Fit(rate, tried.schedule)
        return _Fit(low, best.schedule)

    def _room(self, span: Span, own: Schedule) -> Ints:
        calendar = self._store.reservations.calendar
        with released(calendar, own):
            room = calendar.peaks(span).room(self._learner.mechanism.most_load())
        return np.ascontiguousarray(room[0])

    def _tightest(self, schedule: Schedule, own: Schedule) -> tuple[int | None, float, float]:
        """The arc that a schedule leaves the least room on: its room before that, and after."""
        found: list[tuple[float, int | None, float]] = []
        twins = self._store.reservations.topology.network.twins
        for piece in schedule:
            room, taken = self._room(Span(piece.start, piece.end), own), Counter[int]()
            for path in one_way(piece.paths, twins):
                taken.update(dict.fromkeys(path.arcs, to_units(path.rate)))
            found += [
                (to_rate(max(room.item(arc) - units, 0)), arc, to_rate(room.item(arc)))
                for arc, units in taken.items()
            ]
        slack, arc, free = min(found, key=lambda one: one[0], default=(math.inf, None, math.inf))
        return arc, free, slack

    def _first_short(self, graph: Graph, request: Request, short: Flags) -> int | None:
        """The first arc that is short of room, on the path that has the fewest such arcs."""
        empty = Loads(graph.network)
        empty.usable[:] = self._store.reservations.loads.usable
        least = replace(request, rate=LEAST_RATE, reverse_rate=request.reverse_rate and LEAST_RATE)
        path = graph.cheapest(least, short.astype(np.float64), empty)
        return None if isinstance(path, str) else next((a for a in path.arcs if short[a]), None)


def _usable(graph: Graph, request: Request, room: Ints) -> Ints:
    """The room on the arcs that the request may use, as far as its way back has room too."""
    if not request.constrained:
        return room
    usable: Ints = room * graph.allowed(request)
    if request.reverse_rate == request.rate:
        return np.minimum(usable, room[graph.twins])
    if request.reverse_rate is not None:
        usable *= room[graph.twins] >= to_units(request.reverse_rate)
    return usable


def _at(request: Request, rate: float, span: Span) -> Request:
    """The request at another rate and any price. A transfer asks for it until its deadline."""
    terms: dict[str, Any] = dict.fromkeys(("value", "max_total", "max_delay", "max_jitter"))
    if request.volume is not None:
        terms |= {"volume": None, "deadline": None, "start": span.start, "duration": span.seconds}
    if request.reverse_rate == request.rate:
        terms["reverse_rate"] = rate
    return replace(request, rate=rate, **terms)


def _shown(graph: Graph, number: int, free: float) -> dict[str, Any]:
    arc = graph.network.arcs[number]
    capacity = finite_or_null(arc.capacity)
    return {"from": arc.src, "to": arc.dst, "link": arc.link, "capacity": capacity, "free": free}
