"""Planning for any mechanism: it decides a stay as if the stay's greatest loads were now."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from ...topologies.quantities import LEAST_RATE
from ..decision import Decision
from ..loads import Loads
from ..request import BYTES_PER_MBIT, Request
from .calendar import Calendar
from .terms import (
    HORIZON,
    MERGED,
    ROUNDING,
    Span,
    at_any_price,
    if_affordable,
    paid_seconds,
    stay_end,
    staying,
)

Decide = Callable[[Request, Loads], Decision]

EXACT_STARTS = 64  # After this many, starts are tried ever further apart.
TRANSFER_RATES = 4
_LONGEST = 1e12


def plan_stay(decide: Decide, request: Request, calendar: Calendar, span: Span) -> Decision:
    asked = request
    if request.max_total is not None:
        seconds = 1.0 if span.end == math.inf else paid_seconds(request, span)
        value = min(request.max_total / seconds * (1 + ROUNDING), 1e18)
        asked = replace(request, value=value, max_total=None)
    return staying(request, decide(asked, calendar.peak(span.start, span.end)), span)


def plan_by_deadline(
    decide: Decide, request: Request, calendar: Calendar, span: Span, *, cheapest: bool
) -> Decision:
    """A window, or a transfer as one unbroken stay: the cheapest, or else the earliest."""
    stays = list(_as_stays(decide, at_any_price(request), calendar))
    best, refusal, skipped = None, None, False
    for stay in stays:
        starts, thinned = _starts(calendar, span)
        skipped |= thinned
        for offer in _offers(decide, stay, calendar, starts, span.end):
            if not offer.admitted:
                refusal = offer if refusal is None or refusal.reason == "unreachable" else refusal
                continue
            if best is None or _better(offer, best):
                best = offer
            if not (cheapest and offer.total):
                break
    if best is None:
        if refusal is None:  # There is not time enough even on an empty network.
            refusal = decide(stays[0], calendar.peak(span.start, span.start))
            refusal = Decision(reason="capacity") if refusal.admitted else refusal
        return replace(refusal, earliest_finish=_earliest_finish(decide, stays, calendar, span))
    if skipped and cheapest and best.total:
        best = replace(best, note=best.note or MERGED)
    if request.volume is not None:
        seconds = best.schedule[0].end - best.schedule[0].start
        payouts = {relay: paid * seconds for relay, paid in best.payouts.items()}
        best = replace(best, payment=best.total or 0.0, payouts=payouts)
    return if_affordable(request, best)


def _better(offer: Decision, best: Decision) -> bool:
    total, least = offer.total or 0.0, best.total or 0.0
    if math.isclose(total, least, rel_tol=1e-9):
        return offer.schedule[0].end < best.schedule[0].end
    return total < least


def _as_stays(decide: Decide, request: Request, calendar: Calendar) -> Iterator[Request]:
    """The window itself; or the transfer at each of the first halvings of its rate that could fit.

    The rates do not depend on the deadline, so a tighter one opens no other choice.
    """
    if (volume := request.volume) is None:
        yield request
        return

    def at(rate: float) -> Request:
        seconds = min(max(volume / BYTES_PER_MBIT / rate, 1e-6), _LONGEST)
        back = request.reverse_rate and max(
            request.reverse_rate * (rate / request.rate), LEAST_RATE
        )
        return replace(request, rate=rate, reverse_rate=back, volume=None, duration=seconds)

    empty = Loads(calendar.network)
    halvings = range(max(int(math.log2(request.rate / LEAST_RATE)), 0) + 1)
    stays = (at(request.rate / 2**times) for times in halvings)
    possible = (stay for stay in stays if decide(stay, empty).admitted)
    yield from list(islice(possible, TRANSFER_RATES)) or [at(request.rate)]


def _starts(calendar: Calendar, span: Span) -> tuple[list[float], bool]:
    """The moments worth starting at, and whether some were left out.

    A later start lowers a stay's peak only when it leaves a load behind.
    """
    gains = calendar.moments(span.start, span.end, only_gains=True)
    starts, at = [span.start], 0
    while at < len(gains):
        starts.append(gains.item(at))
        at += 1 + at // EXACT_STARTS
    return starts, len(starts) <= len(gains)


def _offers(
    decide: Decide, stay: Request, calendar: Calendar, starts: list[float], deadline: float
) -> Iterator[Decision]:
    for start in starts:
        end = stay_end(start, stay.weight)
        if end > math.nextafter(deadline, math.inf) or start >= deadline:
            return
        yield plan_stay(decide, stay, calendar, Span(start, min(end, deadline)))


def _earliest_finish(
    decide: Decide, stays: list[Request], calendar: Calendar, span: Span
) -> float | None:
    finish, limit = None, max(calendar.now, stays[0].time or 0.0) + HORIZON
    starts, _ = _starts(calendar, Span(span.start, limit))
    for stay in stays:
        for offer in _offers(decide, stay, calendar, starts, limit):
            if offer.admitted:
                finish = limit = offer.schedule[0].end
                break
    return finish
