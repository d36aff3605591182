"""New terms for a booking: what is kept keeps its price, and what is added pays today's.

In an old schedule, a path with no nodes stands for a time that has lost its room.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ...topologies import InputError, Network
from ...topologies.quantities import LEAST_RATE
from ..base import Mechanism
from ..calendar.calendar import Calendar, holding, released
from ..calendar.charges import summed
from ..calendar.terms import (
    Span,
    amount,
    at_any_price,
    carried,
    charged,
    from_moment,
    if_affordable,
    joined,
    rate_of,
    same_moment,
    span_of,
    stay_end,
    until_moment,
)
from ..decision import Charge, Decision, Path, Piece, Schedule
from ..loads import to_units
from ..protection.planning import Protection
from ..protection.room import added_room, with_room
from ..qos.delay_bounds import needed_rate
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import keeps, reverse_at
from .overlay import Overlay, overlaid

_ROUTE_TERMS = ("src", "dst", "max_hops", "burst", "packet", "max_delay", "max_jitter")
Paths = tuple[Path, ...]


def revise(
    mechanism: Mechanism,
    calendar: Calendar,
    old_request: Request,
    old_decision: Decision,
    new_request: Request,
    onward: Paths = (),
) -> Decision:
    """The schedule and charges from now on under new terms, or a refusal. It books nothing.

    The old schedule must be on the calendar. A stay that has begun has that moment as its `start`,
    and a transfer has the volume that is left. Time that is added tries the `onward` paths first,
    or else those next to it.
    """
    mechanism.check(new_request)
    change = _Change(mechanism, calendar, old_request, old_decision, new_request)
    with released(calendar, change.old):
        return change.within_limit(new_request, change.priced(change.routed(onward)))


def reduced(
    mechanism: Mechanism,
    calendar: Calendar,
    old_request: Request,
    old_decision: Decision,
    new_request: Request,
) -> Decision | None:
    """As `revise`, but None unless the new terms are a part of the old schedule.

    That needs no room and no working link. Only a new limit below its price refuses it.
    """
    change = _Change(mechanism, calendar, old_request, old_decision, new_request)
    part = change.part()
    if not part or (part[-1].end == math.inf) != (change.old[-1].end == math.inf):
        return None
    with released(calendar, change.old):
        offer = change.priced(Decision(schedule=part))
    if (new_request.value, new_request.max_total) == (old_request.value, old_request.max_total):
        return offer
    # What is left of a stay may be its dearer part.
    agreed = replace(offer, payment=min(offer.payment, old_decision.payment))
    verdict = change.within_limit(new_request, agreed)
    return offer if verdict.admitted else verdict


class _Change:
    """`old` is what is left of the old schedule. `routed` and `priced` need it off the calendar.

    `request` is at any price, with the start and the end that the booking already fixes.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        calendar: Calendar,
        before: Request,
        decision: Decision,
        request: Request,
    ) -> None:
        self.mechanism, self.calendar = mechanism, calendar
        self.before, self.decision = before, decision
        self.old = from_moment(decision.schedule, calendar.now)
        self.request = self._pinned(replace(at_any_price(request), time=calendar.now))
        self.span = span_of(self.request, calendar.now, mechanism.term)

    def _pinned(self, request: Request) -> Request:
        schedule, now = self.decision.schedule, self.calendar.now
        if request.volume is not None or not schedule:
            return request
        first, last = schedule[0].start, schedule[-1].end
        start = first if request.start is None else request.start
        if max(first, start) <= now < last and self.before.volume is None:
            end, deadline = stay_end(start, request.weight), request.deadline or math.inf
            if end > deadline and not same_moment(end, deadline):
                raise InputError(
                    f"the stay has begun, and would end {end - deadline:g} s after its deadline"
                )
            request = replace(request, start=start, deadline=None)
        if request.duration is self.before.duration is None and start <= first and last < math.inf:
            return replace(request, start=start, duration=last - start)  # Its term stays.
        return request

    def within_limit(self, request: Request, offer: Decision) -> Decision:
        # Moments since the epoch are rounded, and a limit that equals the old total must still do.
        rounding = sum(4 * math.ulp(charge.end) * charge.price for charge in offer.charges)
        spent = amount(until_moment(self.decision.charges, self.calendar.now))
        return if_affordable(request, offer, spent - rounding)

    def _is_alike(self) -> bool:
        """Whether the old paths are such as the new terms allow."""
        request, paths = self.request, (path for piece in self.old for path in piece.paths)
        ways = (way.nodes for path in paths for way in (path, path.backup) if way and way.nodes)
        alike = all(getattr(request, name) == getattr(self.before, name) for name in _ROUTE_TERMS)
        kept = not request.constrained or all(keeps(request, nodes) for nodes in ways)
        return bool(self.old) and alike and kept

    def part(self) -> Schedule:
        """The new terms as a part of the old schedule, if they are one."""
        if not self._is_alike():
            return ()
        if self.request.volume is not None:
            parts = [self._kept(piece, rate_of(piece)) for piece in self._part_of_transfer()]
        elif stay := self._stay():
            parts = [kept for kept, _ in self._pieces_of(stay, ())]
        else:
            return ()
        return tuple(filter(None, parts)) if all(parts) else ()

    def routed(self, onward: Paths) -> Decision:
        """A schedule for the new terms: the old one where that will do, and else its paths."""
        mechanism, request, part = self.mechanism, self.request, self.part()
        endless = bool(self.old) and self.old[-1].end == math.inf
        if part and all(piece.paths[0].nodes or not endless for piece in part):
            return Decision(schedule=part)
        stay = self._stay() if self._is_alike() and request.volume is None else None
        # Relays are owed one price for the whole of a stay.
        if stay and not self.decision.payouts:
            parts = list(self._pieces_of(stay, onward))
            if endless != (stay.end == math.inf):  # All of it is priced anew.
                parts = [(None, Piece(*stay, self.old[0].paths))]
            if (routed := self._piece_by_piece(parts)).admitted:
                return routed
        return mechanism.plan(request, self.calendar)

    def _piece_by_piece(self, parts: list[tuple[Piece | None, Piece]]) -> Decision:
        routed, schedule = Decision(), Schedule()
        for key, group in groupby(parts, key=lambda part: part[0] or part[1].paths):
            pieces = [piece for _, piece in group]
            if isinstance(key, Piece):
                schedule = joined(schedule, (key,))
                continue
            span = Span(pieces[0].start, pieces[-1].end)
            stay = stay_within(self.request, self.request.rate, span, self.calendar.now)
            stay = replace(stay, protect=self.request.protect)
            routed = self._on_paths(stay, span, key)
            if not routed.admitted and len(pieces) < len(parts):
                routed = self.mechanism.plan(stay, self.calendar)
            if not routed.admitted or routed.payouts:
                return Decision(reason="capacity")
            schedule = joined(schedule, ending_at(routed.schedule, span.end))
        return replace(routed, schedule=schedule)

    def _stay(self) -> Span | None:
        """The stay itself; or for a window, the one from the old start if that is allowed."""
        (start, end), first, last = self.span, self.old[0].start, self.old[-1].end
        if self.before.volume is not None:
            return None
        if self.request.deadline is not None:
            if first < start or end < (end := stay_end(first, self.request.weight)):
                return None
            start = first
        return Span(start, last if same_moment(end, last) else end)

    def _pieces_of(self, stay: Span, onward: Paths) -> Iterator[tuple[Piece | None, Piece]]:
        """For each part of a stay: what it can keep, if that is enough, and the paths to try."""
        first, last = self.old[0], self.old[-1]
        if stay.start < first.start:
            yield None, Piece(stay.start, min(first.start, stay.end), first.paths)
        for piece in until_moment(from_moment(self.old, stay.start), stay.end):
            yield self._kept(piece, self.request.rate), piece
        if last.end < stay.end:
            yield None, Piece(max(last.end, stay.start), stay.end, onward or last.paths)

    def _kept(self, piece: Piece, rate: float) -> Piece | None:
        """An old piece under the new terms, unless it would then need more."""
        kept = rescaled(self.calendar.network, piece, self.request, rate)
        more = any(
            to_units(new.rate) > to_units(old.rate) or new.reverse_rate > old.reverse_rate
            for new, old in zip(kept.paths, piece.paths, strict=True)
        )
        return None if more or self.request.protect > self.before.protect else kept

    def _part_of_transfer(self) -> Schedule:
        """As much of the old schedule as carries the volume within the new terms, if any does."""
        pieces: list[Piece] = []
        span, left = self.span, self.request.volume or 0.0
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

    def _on_paths(self, stay: Request, span: Span, paths: Paths) -> Decision:
        """The mechanism is asked, since it may have limits of its own beside the links' room."""
        if not paths[0].nodes:
            return Decision(reason="unreachable")
        if stay.protect:
            single = self.mechanism.on_one_path()
            return Protection(single, self.calendar, single.plan).stay(stay, span, paths[0])
        loads = self.calendar.peak(*span)
        held = np.zeros_like(loads.usable)
        arcs = [arc for path in paths for arc in path.arcs]
        if stay.reverse_rate is not None:
            arcs += [twin for arc in arcs if (twin := self.calendar.network.twins[arc]) >= 0]
        held[arcs] = True
        loads.usable &= held
        routed = self.mechanism.reroute(stay, loads)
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
        with holding(calendar, overlay.kept):
            if anew and (routed.charges or (endless and routed.paths)):
                added = routed.charges or (Charge(schedule[0].start, math.inf, routed.payment),)
            else:
                added = mechanism.price_schedule(request, tuple(overlay.added), calendar)
                backed = tuple(overlay.added) if self.before.protect else schedule
                if room := added_room(backed, calendar):
                    for_backups = mechanism.price_schedule(request, room, calendar)
                    added = summed(added, for_backups, schedule)
            dropped_room = tuple(overlay.dropped) * (not was_endless)
            fee = fee_for(mechanism, calendar, self.before, dropped_room, overlay.dropped_charges)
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


def fee_for(
    mechanism: Mechanism,
    calendar: Calendar,
    request: Request,
    schedule: Schedule,
    charges: Sequence[Charge],
) -> float:
    """What the mechanism does not forgive for room that has been taken off the calendar."""
    held = tuple(piece for piece in schedule if piece.paths[0].nodes)
    if not (owed := charges_for(held, charges)):
        return 0.0
    forgiven = mechanism.refund(request, with_room(held, calendar), owed, calendar)
    fee = amount(owed) - max(forgiven, 0.0)
    return fee if 0 < fee < math.inf else 0.0


def charges_for(schedule: Schedule, charges: Sequence[Charge]) -> tuple[Charge, ...]:
    return tuple(c for p in schedule for c in until_moment(from_moment(charges, p.start), p.end))


def rescaled(network: Network, piece: Piece, request: Request, rate: float) -> Piece:
    """A piece's paths, carrying `rate` of a request between them."""
    paths = []
    for path in piece.paths:
        share = rate * (path.rate / rate_of(piece))
        if request.delay_bounded and path.nodes:
            delay = math.fsum(network.links[network.arcs[arc].link].delay for arc in path.arcs)
            share = needed_rate(replace(request, rate=rate), len(path.arcs), delay)
        share = path.rate if math.isclose(share, path.rate) else share
        paths.append(replace(path, rate=share, reverse_rate=reverse_at(request, share)))
    return replace(piece, paths=tuple(paths))


def ending_at(schedule: Schedule, end: float) -> Schedule:
    """At exactly that moment, which a start plus a duration may miss by its rounding."""
    *earlier, last = until_moment(schedule, end)
    return (*earlier, replace(last, end=end) if same_moment(last.end, end) else last)


def _relayed(piece: Piece) -> float:
    return math.fsum(path.rate + path.reverse_rate for path in piece.paths)


def stay_within(request: Request, rate: float, span: Span, now: float) -> Request:
    """A request for new paths for one part of a booking, at any price and with no backup."""
    back, seconds = reverse_at(request, rate), max(span.seconds, 1e-6)
    if span.start + seconds > span.end:  # By rounding, it would reach into the next part.
        seconds = max(math.nextafter(seconds, 0), 1e-6)
    return replace(
        request,
        rate=rate,
        reverse_rate=max(back, LEAST_RATE) if back else None,
        value=None,
        max_total=None,
        time=now,
        start=span.start if span.start > now else None,
        duration=None if span.end == math.inf else seconds,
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
