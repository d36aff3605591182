"""When a request wants its room, and whether it will pay what a schedule costs."""

import math
from collections.abc import Iterable
from dataclasses import fields, replace
from operator import attrgetter
from typing import NamedTuple, TypeVar

from ...topologies import InputError
from ..decision import Charge, Decision, Piece, Schedule, new_charge, new_decision, new_piece
from ..request import BYTES_PER_MBIT, Request

_Timed = TypeVar("_Timed", Piece, Charge)
_FIELDS = attrgetter(*(field.name for field in fields(Decision)))

HORIZON = 366 * 86_400.0  # How far ahead a start or a deadline may lie.
ROUNDING = 1e-12  # A limit that equals a price on paper must not lose to its last bits.
MERGED = "the calendar is very busy then, so nearby moments were treated as one"


class Span(NamedTuple):
    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


def stay_end(start: float, duration: float) -> float:
    """Their sum, such that a stay from 0.1 for 0.2 is over at 0.3, and no stay is empty."""
    end = start + duration
    if end % 1 and round(duration, 6) == duration and round(start, 6) == start:
        end = min(round(end, 6), end)
    return end if end > start else math.nextafter(start, math.inf)


def same_moment(one: float, other: float) -> bool:
    return one == other or abs(one - other) <= 4 * math.ulp(min(one, other))


def span_of(request: Request, now: float, term: float | None = None) -> Span:
    """What is left of a stay; or for a window or a transfer, the time in which it must lie."""
    now = max(now, request.time or 0.0)
    begins = request.start
    if begins is None:
        begins = now if request.time is None else request.time
    start = float(max(begins, now))
    if request.timed:
        for name, moment in (("start", start), ("deadline", request.deadline or 0.0)):
            if moment - now > HORIZON:
                raise InputError(
                    f"{name} is {(moment - now) / 86_400:,.1f} days ahead, "
                    f"and the calendar reaches {HORIZON / 86_400:g} days"
                )
    if request.deadline is not None:
        return Span(start, float(request.deadline))
    if request.duration is not None:
        if (end := stay_end(begins, request.duration)) <= start:
            raise InputError(f"the stay would have ended {start - end:g} s ago")
        return Span(start, float(end))
    if term is None:
        return Span(start, math.inf)
    return Span(start, stay_end(begins, ((start - begins) // term + 1) * term))


def from_moment(parts: Iterable[_Timed], moment: float) -> tuple[_Timed, ...]:
    """The pieces or charges from a moment on."""
    left = (part for part in parts if part.end > moment)
    return tuple(part if part.start >= moment else replace(part, start=moment) for part in left)


def until_moment(parts: Iterable[_Timed], moment: float) -> tuple[_Timed, ...]:
    begun = (part for part in parts if part.start < moment)
    return tuple(part if part.end <= moment else replace(part, end=moment) for part in begun)


def joined(earlier: Schedule, later: Schedule) -> Schedule:
    """One schedule after another, without a seam where the paths go on unchanged."""
    if earlier and later:
        last, first = earlier[-1], later[0]
        if last.end == first.start and last.paths == first.paths:
            return (*earlier[:-1], replace(last, end=first.end), *later[1:])
    return earlier + later


def rate_of(piece: Piece) -> float:
    return math.fsum(path.rate for path in piece.paths)


def carried(schedule: Iterable[Piece]) -> float:
    """The bytes that a schedule has room for."""
    return BYTES_PER_MBIT * math.fsum(rate_of(p) * (p.end - p.start) for p in schedule)


def amount(charges: Iterable[Charge]) -> float:
    return math.fsum([charge.amount for charge in charges])


def at_any_price(request: Request) -> Request:
    if request.value is None and request.max_total is None:
        return request
    return replace(request, value=None, max_total=None)


def paid_seconds(request: Request, span: Span) -> float:
    """A stay's length: its duration if it is whole, which a difference of large times is not."""
    duration = request.duration
    if duration is not None and abs(span.seconds - duration) <= 2 * math.ulp(span.end):
        return duration
    return span.seconds


def staying(request: Request, routed: Decision, span: Span) -> Decision:
    """A decision on paths as one on a schedule, at one price for each second or for good."""
    if routed.reason is not None:
        return routed
    # Every request comes this way, and `replace` would take a third as long as deciding it.
    decision, (start, end) = new_decision(*_FIELDS(routed)), span
    object.__setattr__(decision, "schedule", (new_piece(start, end, routed.paths),))
    if end < math.inf:
        object.__setattr__(decision, "charges", (new_charge(start, end, routed.payment),))
        object.__setattr__(decision, "total", routed.payment * paid_seconds(request, span))
    return decision


def charged(
    request: Request, routed: Decision, schedule: Schedule, charges: tuple[Charge, ...]
) -> Decision:
    """`routed` with a schedule that ends, and the payment and total that its charges make."""
    payment = total = amount(charges)
    if request.volume is None:
        span = Span(schedule[0].start, schedule[-1].end)
        payment = charges[0].price if len(charges) == 1 else total / span.seconds
        total = payment * paid_seconds(request, span)
    paths = schedule[0].paths
    return replace(
        routed, paths=paths, payment=payment, schedule=schedule, charges=charges, total=total
    )


def if_affordable(request: Request, offer: Decision, spent: float = 0.0) -> Decision:
    """The offer, or a refusal if it is above the request's limit, of which `spent` is gone."""
    if offer.reason is not None:
        return offer
    whole = spent + offer.fee + (offer.payment if offer.total is None else offer.total)
    if request.max_total is not None:
        asked, limit = whole, request.max_total
    elif request.value is not None:
        asked, limit = offer.payment if request.volume is None else whole, request.value
    else:
        return offer
    if asked <= limit * (1 + ROUNDING):
        return offer
    asking = offer.payment if request.volume is None else whole
    return Decision(reason="price", asking=asking, note=offer.note)
