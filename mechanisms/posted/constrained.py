"""`avoid` and `via` for the searches over time, which know only of arcs that are open or closed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...topologies.quantities import LEAST_RATE
from ..calendar.at_peak import Decide, plan_by_deadline
from ..calendar.calendar import Calendar
from ..calendar.terms import Span, at_any_price, if_affordable
from ..decision import Decision
from ..loads import Loads
from ..request import Request
from ..search.constraints import reverse_at, stops
from ..search.graph import Graph
from ..search.paths import Arcs

Plan = Callable[[Request], Decision]


def plan_constrained(
    plan: Plan, decide: Decide, graph: Graph, request: Request, calendar: Calendar, span: Span
) -> Decision:
    """What `plan` offers once the arcs that the request may not use are closed.

    With `via` those are all but the arcs of one path, and `decide` suggests the paths to try.
    """
    free = at_any_price(request)
    bare = replace(free, avoid=(), via=())
    if not stops(request):
        with calendar.confined(graph.allowed(request)):
            return if_affordable(request, plan(bare))
    suggested = list(_suggestions(decide, free, calendar, span))
    paths = dict.fromkeys(offer.paths[0].arcs for offer in suggested if offer.admitted)
    offers = [plan_along(plan, graph, bare, calendar, arcs) for arcs in paths]
    return if_affordable(request, min(offers, key=rank, default=suggested[0]))


def plan_along(
    plan: Plan, graph: Graph, request: Request, calendar: Calendar, arcs: Arcs
) -> Decision:
    on_path = np.zeros(len(graph.tail), np.bool_)
    on_path[list(arcs)] = True
    if request.reverse_rate is not None:
        on_path[graph.twins[list(arcs)]] = True
    with calendar.confined(on_path):
        return plan(request)


def rank(offer: Decision) -> tuple[float, float]:
    """The cheapest comes first, and then the earliest. Refusals come last."""
    if not offer.admitted:
        return math.inf, offer.earliest_finish or math.inf
    return float(f"{offer.total or 0.0:.10g}"), offer.schedule[-1].end


def _suggestions(
    decide: Decide, request: Request, calendar: Calendar, span: Span
) -> Iterator[Decision]:
    if request.deadline is None:
        yield decide(request, calendar.peak(*span))
        return
    yield plan_by_deadline(decide, request, calendar, span, cheapest=True)
    if request.volume is not None:  # It may fit only by pausing or changing speed.
        slow = max(request.rate / 1000, LEAST_RATE)
        back = request.reverse_rate and max(reverse_at(request, slow), LEAST_RATE)
        trickle = replace(request, rate=slow, reverse_rate=back)
        yield decide(trickle, calendar.peak(*span))
        yield decide(trickle, calendar.peak(span.start, span.start))
        yield decide(request, Loads(calendar.network))
