"""Schedules under posted prices, which are integrated over time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..calendar.calendar import Calendar
from ..calendar.steps import Steps, thinned
from ..calendar.terms import HORIZON, MERGED, Span, charged, if_affordable, stay_end, staying
from ..decision import Charge, Decision, Path, Piece, Schedule, new_decision, one_way
from ..loads import UNITS_PER_MBIT, Loads, to_units
from ..request import Request
from ..search.constraints import two_way_room, with_reverse
from ..search.graph import Graph
from .transfers import COARSE, Found, Supply, Transfer
from .window_kernels import cheapest_start

MAX_CHARGES = 256  # For one piece. Beyond it, neighbours are charged at their mean.


class Tariff(Protocol):
    """What the planner needs of a PostedPrice."""

    prices_vary: ClassVar[bool]
    transfer_levels: ClassVar[tuple[float, ...]]

    def price_breaks(self, start: float, end: float) -> Floats: ...
    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats: ...
    def most_load(self) -> Ints | None: ...
    def _mean_prices(self, calendar: Calendar, span: Span) -> tuple[Floats, Loads] | None: ...
    @property
    def _free(self) -> bool: ...


@dataclass(slots=True)
class Planner:
    """Plans one request. Nothing but the last check, of its limit, depends on its value."""

    tariff: Tariff
    graph: Graph
    max_hops: int | None
    calendar: Calendar
    request: Request

    def plan(self, span: Span) -> Decision:
        request = self.request
        if request.deadline is None:
            return if_affordable(request, self._stay(span))
        return if_affordable(request, self._by_deadline(span) or self._too_late(span))

    def charges(self, piece: Piece) -> tuple[Charge, ...]:
        """What it would cost to add a piece that ends."""
        span, rates = Span(piece.start, piece.end), np.zeros(len(self.graph.tail))
        for path in one_way(piece.paths, self.graph.network.twins):
            rates[list(path.arcs)] += path.rate
        arcs = np.flatnonzero(rates)
        if quick := self.tariff._mean_prices(self.calendar, span):
            mean, _ = quick
            return (Charge(*span, float(mean[arcs] @ rates[arcs])),)
        steps = self._steps(span)
        return self._by_step(steps, self._prices(steps, rates)[:, arcs] @ rates[arcs])

    def _steps(self, span: Span) -> Steps:
        return self.calendar.steps(*span, self.tariff.price_breaks(*span))

    def _prices(self, steps: Steps, rate: float | Floats, room: Ints | None = None) -> Floats:
        """The tariff's prices, checked; infinite where the request's rate is above `room`."""
        prices = np.asarray(self.tariff.step_prices(steps, rate), np.float64)
        if prices.shape == steps.booked.shape:
            if room is not None:
                prices = np.where(room >= to_units(self.request.rate), prices, np.inf)
            if prices.min(initial=0) >= 0:
                return prices
        raise ValueError(f"{type(self.tariff).__name__}.prices must give each arc a price ≥ 0")

    def _room(self, steps: Steps) -> Ints:
        """What each arc can take of the request, given the room for its way back."""
        room = steps.room(self.tariff.most_load())
        if self.request.reverse_rate is None:
            return room
        return two_way_room(self.request, room, room[:, self.graph.twins])

    def _asked(self, steps: Steps, rate: float | Floats, room: Ints | None = None) -> Floats:
        """`_prices` with the way back included."""
        request, prices = self.request, self._prices(steps, rate, room)
        if request.reverse_rate is None:
            return prices
        twinned = rate[:, self.graph.twins] if isinstance(rate, np.ndarray) else rate
        back = self._prices(steps, twinned * (request.reverse_rate / request.rate))
        return self.graph.both_ways(request, prices, back)

    def _by_step(self, steps: Steps, costs: Floats) -> tuple[Charge, ...]:
        """Charges from each step's cost per second."""
        firsts = np.flatnonzero(np.append(True, costs[1:] != costs[:-1]))
        cuts = np.append(firsts, len(costs))
        most = MAX_CHARGES if self.tariff.prices_vary else 1
        edges, prices = steps.edges[cuts], costs[firsts]
        if len(firsts) > most:
            edges = thinned(edges, most)
            sums = np.add.reduceat(costs * steps.seconds, np.searchsorted(steps.edges, edges[:-1]))
            prices = sums / (edges[1:] - edges[:-1])
        return tuple(map(Charge, edges[:-1].tolist(), edges[1:].tolist(), prices.tolist()))

    def _stay(self, span: Span) -> Decision:
        request, graph, steps = self.request, self.graph, None
        if quick := self.tariff._mean_prices(self.calendar, span):
            mean, peak = quick
            if request.reverse_rate is not None:
                mean = graph.both_ways(request, mean, mean)
        else:
            steps, peak = self._steps(span), self.calendar.peak(*span)
            prices = self._asked(steps, request.rate, self._room(steps))
            mean = (prices * (steps.seconds / span.seconds)[:, None]).sum(axis=0)
        arcs, price = graph.offer(request, mean, peak, self.max_hops)
        if isinstance(arcs, str):
            return Decision(reason=arcs)
        paths = (graph.path(request, arcs),)
        if steps is None:
            return staying(request, new_decision(paths, request.rate * price), span)
        charges = self._by_step(steps, request.rate * prices[:, arcs].sum(axis=1))
        routed = Decision(note=MERGED if steps.merged else None)
        return charged(request, routed, (Piece(*span, paths),), charges)

    @property
    def _seconds(self) -> float:
        """The least time that the window or transfer takes."""
        return self.request.duration or Transfer(self.graph, self.request, None).seconds

    def _by_deadline(self, span: Span) -> Decision | None:
        request, found, note = self.request, None, None
        if span.seconds <= 0:
            return None
        if not self.tariff._free and request.src != request.dst:
            steps = self._steps(span)
            found, note = self._search(steps, priced=True), MERGED if steps.merged else None
        # Merging steps, or a limit on pieces, can hide a way that the earliest search still finds.
        if found is None and (found := self._earliest(span)) is None:
            return None
        if request.volume is None:
            offer = self._stay(Span(found.schedule[0].start, found.schedule[0].end))
            return replace(offer, note=note) if note else offer
        schedule = with_reverse(request, found.schedule)
        charges = tuple(charge for piece in schedule for charge in self.charges(piece))
        routed = Decision(note=note if found.exact else COARSE)
        return charged(request, routed, schedule, charges)

    def _earliest(self, span: Span) -> Found | None:
        """The schedule that ends first, whatever it costs."""
        request = self.request
        if request.src == request.dst:  # Two hosts on one switch.
            end = stay_end(span.start, self._seconds)
            piece = Piece(span.start, end, (Path((request.src,), (), request.rate),))
            return Found((piece,), True) if end <= span.end else None
        for end in _growing(span, self._seconds):
            if found := self._search(self._steps(Span(span.start, end)), priced=False):
                return found
        return None

    def _search(self, steps: Steps, *, priced: bool) -> Found | None:
        request, room = self.request, self._room(steps)

        def seen(prices: Floats) -> Floats:
            return prices if priced else np.where(prices < np.inf, 0.0, np.inf)

        if request.duration is not None:
            prices = seen(self._asked(steps, request.rate, room))
            schedule = self._window(steps.edges, prices, request.duration)
            return Found(schedule, True) if schedule else None
        rates = [request.rate * share for share in self.tariff.transfer_levels]
        free = room / UNITS_PER_MBIT
        tables = [seen(self._asked(steps, np.minimum(free, rate))) for rate in rates]
        levels = np.array([to_units(rate) for rate in rates], np.int64)
        supply = Supply(steps.edges, room, np.array(tables, np.float64, order="C"), levels)
        return Transfer(self.graph, request, self.max_hops).schedule(supply)

    def _window(self, edges: Floats, prices: Floats, duration: float) -> Schedule:
        """The cheapest stay, without its paths.

        A path's cost is linear in the start until one end of the stay meets an edge, so the
        earliest of the cheapest stays begins or ends at one.
        """
        starts = np.union1d(edges[:-1], edges[edges - duration > edges[0]] - duration)
        ends = np.maximum(starts + duration, np.nextafter(starts, np.inf))
        # A sum that is past an edge only by its rounding ends at that edge.
        before = edges[np.searchsorted(edges, ends, "right") - 1]
        ends = np.where((ends - before <= 2 * np.spacing(ends)) & (before > starts), before, ends)
        starts, ends = starts[ends <= edges[-1]], ends[ends <= edges[-1]]
        graph = self.graph
        ask = (graph.layout, graph.size, *graph.query(self.request, self.max_hops))
        best = cheapest_start(*ask, edges, np.ascontiguousarray(prices), starts, ends)
        return (Piece(starts.item(best), ends.item(best), ()),) if best >= 0 else ()

    def _too_late(self, span: Span) -> Decision:
        request, calendar = self.request, self.calendar
        last = max(calendar.now, request.time or 0.0) + HORIZON
        if not self.graph.joins(request, calendar.peak(last, last).usable, self.max_hops):
            return Decision(reason="unreachable")
        found = self._earliest(Span(span.start, last)) if span.start < last else None
        finish = found.schedule[-1].end if found else None
        return Decision(reason="capacity", earliest_finish=finish)


def _growing(span: Span, seconds: float) -> Iterator[float]:
    """Ends ever further off, so that an early finish does not read the whole calendar."""
    seconds = max(seconds, span.seconds / 4**8, 4 * math.ulp(span.end))
    while (end := span.start + 2 * seconds) < span.end:
        yield end
        seconds *= 4
    yield span.end
