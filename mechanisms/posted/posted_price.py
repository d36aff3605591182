"""Posted prices: each link shows a price, and a request takes the cheapest path or leaves."""

import math
from abc import abstractmethod
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from ..arrays import Flags, Floats
from ..base import Mechanism, Options, along, inherits
from ..calendar.calendar import Calendar
from ..calendar.steps import Steps
from ..calendar.terms import Span, at_any_price, from_moment, span_of
from ..decision import Charge, Decision, Piece, Schedule, new_decision
from ..loads import Loads
from ..request import Request
from ..search.graph import Graph
from .columns import Trace
from .constrained import plan_constrained
from .schedules import Planner


class PostedOptions(Options):
    max_hops: PositiveInt | None = None


class PostedPrice(Mechanism):
    """Charges rate × the sum of the path's link prices, at the loads before admission.

    Neither path nor payment depends on the request's value, so no false value gains anything.
    A subclass writes only `prices`:

    >>> class Quadratic(PostedPrice):
    ...     def prices(self, loads):
    ...         return 6 * loads.utilization**2

    On a calendar the price is integrated over the stay. For prices that depend on the time or on
    the rate, a subclass sets `prices_vary`, and writes `step_prices` and `price_breaks`. Every
    request is then planned by those, and is charged step by step instead of at its mean price.
    A transfer compares prices at each share of its rate in `transfer_levels`, which rise to 1.

    Cao, Yu, Tan and Tsang, Competitive Analysis of Online Path Selection, Algorithm 1. The
    paper searches all links and then checks for room; here only links with room are searched.
    """

    options: PostedOptions
    meets_constraints = True
    prices_vary: ClassVar[bool] = False
    transfer_levels: ClassVar[tuple[float, ...]] = (1.0,)

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self.network, self.seed)

    @abstractmethod
    def prices(self, loads: Loads) -> Floats:
        """Each arc's price per Mbit/s: 0 or more, and infinite to close the arc."""

    def _prices_for(self, rate: float, loads: Loads) -> Floats:
        """`prices`, with any arcs closed that the mechanism will not load by `rate` more."""
        return self.prices(loads)

    def decide(self, request: Request, loads: Loads) -> Decision:
        prices = np.asarray(self._prices_for(request.rate, loads))
        graph, price = self._graph, math.nan
        if prices.shape == loads.capacity.shape:
            if request.reverse_rate is not None:
                back = np.asarray(self._prices_for(request.reverse_rate, loads))
                prices = graph.both_ways(request, prices, back)
            arcs, price = graph.offer(request, prices, loads, self.options.max_hops)
        if math.isnan(price):
            raise ValueError(f"{type(self).__name__}.prices must give each arc a price ≥ 0")
        if isinstance(arcs, str):
            return new_decision(reason=arcs)
        payment = request.rate * price
        if request.value is not None and request.value < payment:
            return new_decision(reason="price", asking=payment)
        return new_decision((graph.path(request, arcs),), payment)

    def _mean_prices(self, calendar: Calendar, span: Span) -> tuple[Floats, Loads] | None:
        """Each arc's mean price over a stay, and its peak, if they need not be read by steps."""
        return None

    @property
    def _free(self) -> bool:
        """Whether every price is 0, so that the earliest schedule is the best."""
        return False

    @cached_property
    def _integrates(self) -> bool:
        """A subclass with a `decide` of its own has rules that the planner would pass over."""
        return self.prices_vary or inherits(self, PostedPrice, "decide")

    def _planner(self, request: Request, calendar: Calendar) -> Planner:
        return Planner(self, self._graph, self.options.max_hops, calendar, request)

    def plan(self, request: Request, calendar: Calendar) -> Decision:
        if request.protect:
            return self._protected(request, calendar, partial(PostedPrice.plan, self))
        if self.prices_vary or (request.timed and self._integrates):
            self.check(request)
            span = span_of(request, calendar.now, self.term)
            if request.constrained and request.deadline is not None:

                def plan(asked: Request) -> Decision:
                    return self._planner(asked, calendar).plan(span)

                return plan_constrained(plan, self.decide, self._graph, request, calendar, span)
            if span.end < math.inf:
                return self._planner(request, calendar).plan(span)
        return super().plan(request, calendar)

    def replan(self, request: Request, calendar: Calendar) -> Decision:
        if self.prices_vary:
            return self.plan(at_any_price(request), calendar)
        return super().replan(request, calendar)

    def price_schedule(
        self, request: Request, schedule: Schedule, calendar: Calendar
    ) -> tuple[Charge, ...]:
        if not self._integrates or (schedule and schedule[-1].end == math.inf):
            return super().price_schedule(request, schedule, calendar)
        planner, pieces = self._planner(request, calendar), from_moment(schedule, calendar.now)
        return tuple(charge for piece in pieces for charge in planner.charges(piece))

    def _price_piece(self, request: Request, piece: Piece, loads: Loads) -> float:
        if self._integrates:
            return along(piece.paths, np.asarray(self.prices(loads)))
        return super()._price_piece(request, piece, loads)


class UtilizationPrice(PostedPrice):
    """Prices every arc by one curve of its own utilization, which lets a trace replay quickly."""

    @abstractmethod
    def _price_at(self, utilization: Floats) -> Floats:
        """The curve, element by element."""

    def prices(self, loads: Loads) -> Floats:
        return self._price_at(loads.utilization)

    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats:
        if not self._by_curve:
            return super().step_prices(steps, rate)
        return self._price_at(steps.utilization.ravel()).reshape(steps.booked.shape)

    @cached_property
    def _by_curve(self) -> bool:
        return inherits(self, UtilizationPrice, "prices")

    def _as_built(self, kind: type[Mechanism]) -> bool:
        names = ("prices", "_price_at", "step_prices", "most_load")
        return not self.prices_vary and inherits(self, kind, *names)

    def _grounds_for_doubt(self, trace: Trace) -> list[Flags]:
        """All that `doubts` depends on: requests that agree in these raise the same doubts."""
        return [trace.delay_bounded]


class FirstCome(UtilizationPrice):
    """The baseline that operators run today: the fewest hops with room, at no price."""

    name = "first-come"

    def _price_at(self, utilization: Floats) -> Floats:
        return np.zeros(len(utilization))

    @cached_property
    def _free(self) -> bool:
        return self._as_built(FirstCome)

    def _mean_prices(self, calendar: Calendar, span: Span) -> tuple[Floats, Loads] | None:
        return (np.zeros(len(calendar.loads.usable)), calendar.peak(*span)) if self._free else None
