"""Posted prices for each link and time, integrated over the load and the time that a flow adds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...topologies import Network
from ...topologies.quantities import LEAST_RATE
from ..arrays import Floats
from ..base import Mechanism
from ..calendar.calendar import Calendar
from ..calendar.steps import Steps
from ..calendar.terms import (
    Span,
    amount,
    at_any_price,
    charged,
    from_moment,
    if_affordable,
    span_of,
)
from ..decision import Charge, Decision, Schedule
from ..loads import UNITS_PER_MBIT, Loads
from ..optimum import Hindsight
from ..posted.constrained import plan_along, plan_constrained, rank
from ..posted.posted_price import FirstCome, PostedOptions
from ..request import Request
from ..search.constraints import with_reverse
from ..search.graph import Graph
from .curves import place, prices_at
from .learner import Learner
from .room import cell_edges
from .sample import SLOTS
from .schedules import Offer

_Seconds = Annotated[float, Field(ge=0.01, le=1e8)]
_LONGEST_NOTICE = 300.0


class MarketOptions(PostedOptions):
    max_density: Annotated[float, Field(ge=1e-18, le=1e18)] = 6.0
    period: _Seconds = 86_400.0
    term: _Seconds | None = None
    notice: _Seconds | None = None

    @model_validator(mode="after")
    def _notice_within_term(self) -> Self:
        term = self.term or self.period / SLOTS
        if self.notice is not None and self.notice >= term:
            raise ValueError(f"notice {self.notice:g} must be shorter than the term, {term:g}")
        return self


class Market(Mechanism):
    """Prices room on each link, at each time, at what the demand still to come would pay for it.

    That demand is forecast from past requests, with their rhythm over days of `period` seconds and
    over weeks. `max_density` is only a first guess at the top value per Mbit/s per hop. A flow with
    no duration is booked a `term` at a time.

    A request is learned from only once it is decided, so no price depends on its own value.
    """

    name = "market"
    meets_constraints = True
    books_acks = True
    options: MarketOptions
    term: float

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        own = self.options
        self.term = own.term or own.period / SLOTS
        self.notice = own.notice or min(self.term / 4, _LONGEST_NOTICE)
        self._graph = Graph(network, seed)
        self._any_room = FirstCome(network, seed=seed, max_hops=own.max_hops)
        self._learner = Learner(self._graph, own.period, self.term, own.max_density)

    def plan(self, request: Request, calendar: Calendar) -> Decision:
        if request.protect:
            return self._protected(request, calendar, partial(Market.plan, self))
        self.check(request)
        span = span_of(request, calendar.now, self.term)
        if not request.constrained:
            return self._plan(request, calendar, span)

        def plan(asked: Request) -> Decision:
            offer = self._plan(asked, calendar, span)
            if asked.reverse_rate is None or not (offer.total and asked.volume is None):
                return offer
            # That search saw only the room of the way back. This one sees its price too.
            start, end = offer.schedule[0].start, offer.schedule[-1].end
            other = self.decide(replace(asked, start=start), calendar.peak(start, end))
            if not other.admitted or all(p.paths == other.paths for p in offer.schedule):
                return offer
            again = partial(self._plan, calendar=calendar, span=span)
            along = plan_along(again, self._graph, asked, calendar, other.paths[0].arcs)
            return min(offer, along, key=rank)

        return plan_constrained(plan, self.decide, self._graph, request, calendar, span)

    def _plan(self, request: Request, calendar: Calendar, span: Span) -> Decision:
        curves = self._learner.curves
        now = max(calendar.now, request.time or 0.0)
        schedule: Schedule = ()
        if span.start < span.end and request.src != request.dst:
            offer = Offer(curves, calendar, span, now)
            schedule = offer.cheapest(self._graph, request, self.options.max_hops)
            schedule = with_reverse(request, schedule)
        if not schedule:
            # The exact search finds room that cells are too coarse for, or says why there is none.
            free = at_any_price(request)
            if request.duration is request.volume is None:
                free = replace(free, time=span.start, start=None, duration=span.seconds)
            found = self._any_room.plan(free, calendar)
            if not found.admitted or request.src == request.dst:
                return found
            schedule = found.schedule
        return if_affordable(
            request, charged(request, Decision(), schedule, offer.charges(schedule))
        )

    def replan(self, request: Request, calendar: Calendar) -> Decision:
        return self.plan(at_any_price(request), calendar)

    def decide(self, request: Request, loads: Loads) -> Decision:
        """One path, at the price of the moment at which the request starts."""
        now = self._learner.now if request.time is None else request.time
        start = now if request.start is None else max(request.start, now)
        prices = self._prices(loads, now, start, request.rate)
        if request.reverse_rate is not None:
            back = self._prices(loads, now, start, request.reverse_rate)
            prices = self._graph.both_ways(request, prices, back)
        arcs, price = self._graph.offer(request, prices, loads, self.options.max_hops)
        if isinstance(arcs, str):
            return Decision(reason=arcs)
        payment = request.rate * price
        if request.value is not None and request.value < payment:
            return Decision(reason="price", asking=payment)
        return Decision((self._graph.path(request, arcs),), payment)

    def prices(self, loads: Loads) -> Floats:
        """At the calendar's present, or for other loads at the time of the latest request."""
        now = self._learner.now if loads.now is None else loads.now
        return self._prices(loads, now, now, LEAST_RATE)

    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats:
        """At each step's start, and for the greatest of the rates."""
        now, most = steps.present.now or self._learner.now, max(float(np.max(rate)), LEAST_RATE)
        starts = enumerate(steps.starts.tolist())
        return np.array([self._prices(steps.loads(k), now, start, most) for k, start in starts])

    def _prices(self, loads: Loads, now: float, moment: float, rate: float) -> Floats:
        free = (loads._limit - loads._booked) / UNITS_PER_MBIT
        curves = self._learner.curves
        at = place(curves, float(now), float(moment), float(moment))
        return prices_at(curves.knots, at, free, float(rate))

    def price_breaks(self, start: float, end: float) -> Floats:
        curves, now = self._learner.curves, self._learner.now
        return cell_edges(curves, float(now), float(start), float(end))[1:-1]

    def price_schedule(
        self, request: Request, schedule: Schedule, calendar: Calendar
    ) -> tuple[Charge, ...]:
        if not (pieces := from_moment(schedule, calendar.now)):
            return ()
        span = Span(pieces[0].start, pieces[-1].end)
        return Offer(self._learner.curves, calendar, span, calendar.now).charges(pieces)

    def refund(
        self, request: Request, schedule: Schedule, charges: tuple[Charge, ...], calendar: Calendar
    ) -> float:
        """No more than the freed room would sell for now.

        Nor more than the share of the charges that is left of the demand which was still to come
        when it was booked: the rest has been turned away.
        """
        curves, now = self._learner.curves, calendar.now
        booked = now if request.time is None else min(float(request.time), now)
        left = []
        for charge in charges:
            middle = (charge.start + charge.end) / 2
            then, still = (place(curves, at, middle, middle).to_come for at in (booked, now))
            left.append(charge.amount * (still / then if still < then else 1.0))
        return min(math.fsum(left), amount(self.price_schedule(request, schedule, calendar)))

    def observe(
        self, request: Request, decision: Decision, loads: Loads
    ) -> Callable[[], None] | None:
        return self._learner.note(request, decision, loads.usable)

    def retract(self, request: Request, share: float) -> None:
        self._learner.retract(request, share)

    def study(self, past: Iterable[Request], now: float = 0.0, origin: float = 0.0) -> None:
        self._learner.study(past, now, origin)

    def memory(self) -> Any:
        """It is the same object until the next forecast."""
        return self._learner.memory()

    def recall(self, memory: Any) -> None:
        if memory is not None:
            self._learner.recall(memory)

    def hindsight(self) -> Hindsight:
        # The solver is loaded only when it is wanted.
        from ..hindsight.best_schedules import BestSchedules

        return BestSchedules(self.network, self.term)

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        doubts = super().doubts(request, decision)
        if request.duration is request.volume is None:
            doubts.append(
                f"with no duration it is booked {self.term:g} s at a time, and its value and "
                "payment count for each second, where other mechanisms count them once"
            )
        return doubts
