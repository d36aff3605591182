"""New terms for a booking: what is kept keeps its price, and what is added pays today's."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...topologies import InputError
from ...topologies.quantities import LEAST_RATE
from ..base import Mechanism
from ..calendar.calendar import Calendar
from ..calendar.charges import summed
from ..calendar.terms import (
    Span,
    amount,
    at_any_price,
    carried,
    charged,
    from_moment,
    if_affordable,
    rate_of,
    span_of,
    stay_end,
    until_moment,
)
from ..decision import DELAY_FIELDS, Charge, Decision, Piece, Schedule, one_way
from ..protection.planning import Protection
from ..protection.room import added_room, with_room
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import keeps, reverse_at
from .overlay import Overlay, overlaid

_ROUTE_TERMS = ("src", "dst", "max_hops", "burst", "packet", "max_delay", "max_jitter")


def revise(
    mechanism: Mechanism,
    calendar: Calendar,
    old_request: Request,
    old_decision: Decision,
    new_request: Request,
) -> Decision:
    """The schedule and charges from now on under new terms, or a refusal. It books nothing.

    The old schedule must be on the calendar. A stay that has begun has that moment as its `start`,
    and a transfer has the volume that is left. Under a mechanism with a `term`, the same terms
    renew a flow with no duration, once its end is within the `notice`.
    """
    mechanism.check(new_request)
    now = calendar.now
    old = from_moment(old_decision.schedule, now)
    request = _pinned(mechanism, old_request, old_decision.schedule, new_request, now)
    calendar.release(old)
    try:
        change = _Change(mechanism, calendar, old_request, old_decision, old, request)
        offer = change.priced(change.routed())
    finally:
        calendar.book(old)
    # Moments since the epoch are rounded, and a limit that equals the old total must still do.
    rounding = sum(4 * math.ulp(charge.end) * charge.price for charge in offer.charges)
    spent = amount(until_moment(old_decision.charges, now))
    return if_affordable(new_request, offer, spent - rounding)


def _pinned(
    mechanism: Mechanism, before: Request, schedule: Schedule, request: Request, now: float
) -> Request:
    """The request at any price, with the start and the end that the booking already fixes."""
    request = replace(at_any_price(request), time=now)
    if request.volume is not None or not schedule:
        return request
    first, last = schedule[0].start, schedule[-1].end
    if first <= now < last and before.volume is None:
        began = first if request.start is None else request.start
        if began <= now:
            end, deadline = stay_end(began, request.weight), request.deadline or math.inf
            if end > deadline and not _same_moment(end, deadline):
                raise InputError(
                    f"the stay has begun, and would end {end - deadline:g} s after its deadline"
                )
            request = replace(request, start=began, deadline=None)
    if (term := mechanism.term) and request.duration is None and before.duration is None:
        start = first if request.start is None else request.start
        if start <= first and last < math.inf:
            end = last + term if now >= last - mechanism.notice - 1e-6 else last
            return replace(request, start=start, duration=end - start)
    return request


@dataclass(frozen=True)
class _Change:
    """`old` is what is left of the old schedule, and is off the calendar meanwhile."""

    mechanism: Mechanism
    calendar: Calendar
    before: Request
    decision: Decision
    old: Schedule
    request: Request

    def routed(self) -> Decision:
        """A schedule for the new terms, on the old paths if they will do."""
        request, old = self.request, self.old
        span = span_of(request, self.calendar.now, self.mechanism.term)
        alike = all(getattr(request, name) == getattr(self.before, name) for name in _ROUTE_TERMS)
        if request.constrained:
            paths = (path for piece in old for path in piece.paths)
            ways = (way.nodes for path in paths for way in (path, path.backup) if way)
            alike = alike and all(keeps(request, nodes) for nodes in ways)
        if not old or not alike:
            return self.mechanism.plan(request, self.calendar)
        if request.volume is not None:
            part = self._part_of_transfer(span)
        elif (stay := self._stay_in(span)) is not None:
            span, part = stay, self._part_of_stay(stay)
        else:
            return self.mechanism.plan(request, self.calendar)
        part = self._with_way_back(part)
        bounds = {name: getattr(self.decision, name) for name in DELAY_FIELDS}
        within = Decision(schedule=part, **bounds)
        if request.protect != self.before.protect:
            part = ()
        if part and all(map(self._open, part)):
            return within
        if request.volume is None and not self.decision.payouts:
            on_old_paths = self._on_old_paths(span)
            if on_old_paths.admitted and not on_old_paths.payouts:
                return on_old_paths
        fresh = self.mechanism.plan(request, self.calendar)
        # Asking for no more than was promised is never refused, even while a link is out.
        return within if part and not fresh.admitted else fresh

    def _stay_in(self, span: Span) -> Span | None:
        """The stay itself; or for a window, the one from the old start if that is allowed."""
        if self.request.deadline is None:
            return span
        start = self.old[0].start
        end = stay_end(start, self.request.weight)
        return Span(start, end) if span.start <= start and end <= span.end else None

    def _part_of_stay(self, span: Span) -> Schedule:
        """The new stay as a part of the old schedule, if it is one."""
        old, share = self.old, self.request.rate / self.before.rate
        end = old[-1].end if _same_moment(span.end, old[-1].end) else span.end
        if (
            self.before.volume is not None
            or not old[0].start <= span.start < end <= old[-1].end
            or share > 1
            or (share < 1 and self.request.delay_bounded)
        ):
            return ()
        part = until_moment(from_moment(old, span.start), end)
        return part if share == 1 else tuple(_slowed(piece, self.request.rate) for piece in part)

    def _part_of_transfer(self, span: Span) -> Schedule:
        """As much of the old schedule as carries the volume within the new terms, if any does."""
        pieces: list[Piece] = []
        left = self.request.volume or 0.0
        for piece in until_moment(from_moment(self.old, span.start), span.end):
            if rate_of(piece) > self.request.rate * (1 + 1e-12):
                return ()
            speed = rate_of(piece) * BYTES_PER_MBIT
            slack = 1e-9 * (self.request.volume or 0.0) + 4 * speed * math.ulp(span.end)
            if carried([piece]) > left + slack:
                return (*pieces, replace(piece, end=stay_end(piece.start, left / speed)))
            pieces.append(piece)
            if (left := left - carried([piece])) <= slack:
                return tuple(pieces)
        return ()

    def _with_way_back(self, part: Schedule) -> Schedule:
        """A part of the old schedule with the new reverse rate; nothing if that is any higher."""
        request, before = self.request, self.before
        if request.reverse_rate is before.reverse_rate is None:
            return part
        pieces = []
        for piece in part:
            paths = [replace(p, reverse_rate=reverse_at(request, p.rate)) for p in piece.paths]
            for path, former in zip(paths, piece.paths, strict=True):
                if path.reverse_rate > former.reverse_rate:
                    return ()
            pieces.append(replace(piece, paths=tuple(paths)))
        return tuple(pieces)

    def _open(self, piece: Piece) -> bool:
        usable = self.calendar.peak(piece.start, piece.end).usable
        ways = one_way(piece.paths, self.calendar.network.twins)
        return all(usable[arc] for path in ways for arc in path.arcs)

    def _on_old_paths(self, span: Span) -> Decision:
        """The mechanism is asked, since it may have limits of its own beside the links' room."""
        if self.request.protect:
            single = self.mechanism.on_one_path()
            stay = self.request
            if stay.deadline is not None:
                stay = replace(stay, start=span.start, deadline=None)
            protection = Protection(single, self.calendar, single.plan)
            return protection.stay(stay, span, next(iter(self.old[0].paths), None))
        loads = self.calendar.peak(*span)
        held = np.zeros_like(loads.usable)
        arcs = [arc for path in self.old[0].paths for arc in path.arcs]
        if self.request.reverse_rate is not None:
            arcs += [twin for arc in arcs if (twin := self.calendar.network.twins[arc]) >= 0]
        held[arcs] = True
        loads.usable &= held
        routed = self.mechanism.reroute(self.request, loads)
        return replace(routed, schedule=(Piece(*span, routed.paths),))

    def priced(self, routed: Decision) -> Decision:
        if not routed.admitted:
            return routed
        mechanism, calendar, request = self.mechanism, self.calendar, self.request
        schedule, endless = routed.schedule, routed.schedule[-1].end == math.inf
        was_endless = bool(self.old) and self.old[-1].end == math.inf
        charges = from_moment(self.decision.charges, calendar.now)
        if was_endless:
            charges = (Charge(self.old[0].start, math.inf, self.decision.payment),)
        overlay = overlaid(self.old, charges, schedule)
        paid_out = bool(routed.payouts or self.decision.payouts)
        # A price paid once is no price per second, and relays must be paid what they now ask.
        anew = endless != was_endless or (paid_out and bool(overlay.added))
        if anew:
            dropped = () if was_endless else charges
            overlay = Overlay(added=[*schedule], dropped=[*self.old], dropped_charges=[*dropped])
        with _holding(calendar, overlay.kept):
            if anew and (routed.charges or (endless and routed.paths)):
                added = routed.charges or (Charge(schedule[0].start, math.inf, routed.payment),)
            else:
                added = mechanism.price_schedule(request, tuple(overlay.added), calendar)
                backed = tuple(overlay.added) if self.before.protect else schedule
                if room := added_room(backed, calendar):
                    for_backups = mechanism.price_schedule(request, room, calendar)
                    added = summed(added, for_backups, schedule)
            fee = 0.0 if was_endless else self._fee(overlay)
        if not all(charge.price < math.inf for charge in added):
            return Decision(reason="capacity")
        if paid_out and not routed.paths:
            share = _relayed(schedule[0]) / _relayed(self.old[0])
            routed = replace(
                routed, payouts={k: v * share for k, v in self.decision.payouts.items()}
            )
        routed = replace(routed, fee=fee)
        if not endless:
            return charged(request, routed, schedule, summed(overlay.kept_charges, added, schedule))
        # What was paid once is not given back when a flow that has begun shrinks.
        begun = not anew and self.old[0].start <= calendar.now
        kept = max((charge.price for charge in overlay.kept_charges), default=0.0)
        more = max((charge.price for charge in added), default=0.0)
        payment = (self.decision.payment if begun else kept) + more
        return replace(routed, paths=schedule[0].paths, payment=payment)

    def _fee(self, overlay: Overlay) -> float:
        if not overlay.dropped:
            return 0.0
        dropped, charges = tuple(overlay.dropped), tuple(overlay.dropped_charges)
        freed = with_room(dropped, self.calendar)
        forgiven = self.mechanism.refund(self.before, freed, charges, self.calendar)
        return max(amount(charges) - forgiven, 0.0)


@contextmanager
def _holding(calendar: Calendar, schedule: Sequence[Piece]) -> Iterator[None]:
    calendar.book(schedule)
    try:
        yield
    finally:
        calendar.release(schedule)


def _relayed(piece: Piece) -> float:
    return math.fsum(path.rate + path.reverse_rate for path in piece.paths)


def _same_moment(one: float, other: float) -> bool:
    return one == other or abs(one - other) <= 4 * math.ulp(min(one, other))


def _slowed(piece: Piece, rate: float) -> Piece:
    whole = rate_of(piece)
    paths = tuple(replace(path, rate=rate * (path.rate / whole)) for path in piece.paths)
    return replace(piece, paths=paths)


def stay_within(request: Request, rate: float, span: Span, now: float) -> Request:
    """A request for new paths for one part of a booking, at any price and with no backup."""
    back = reverse_at(request, rate)
    return replace(
        request,
        rate=rate,
        reverse_rate=max(back, LEAST_RATE) if back else None,
        value=None,
        max_total=None,
        time=now,
        start=span.start if span.start > now else None,
        duration=None if span.end == math.inf else max(span.seconds, 1e-6),
        deadline=None,
        volume=None,
        protect=False,
    )


def next_term(
    request: Request, term: Span, revised: Decision, now: float
) -> tuple[Request, Decision]:
    """A renewal as a request for that one term, and its decision, for a mechanism to learn from."""
    asked = replace(request, time=now, start=term.start, duration=term.seconds, max_total=None)
    if not revised.admitted:
        return asked, revised
    parts = from_moment(revised.schedule, term.start), from_moment(revised.charges, term.start)
    return asked, charged(asked, revised, *parts)
