"""A booking's new terms, its renewal or its release, each worked out with what it costs."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Generic

from ..base import Mechanism
from ..calendar.calendar import Calendar, holding, released
from ..calendar.terms import Span, amount, at_any_price, from_moment, if_affordable
from ..decision import Charge, Decision, Path, Piece
from ..planning.changes import charges_for, fee_for, next_term, reduced, rescaled, revise
from ..records import amended
from ..request import Request
from ..search.constraints import keeps, reverse_at
from .book import Book
from .booking import B
from .conditions import Ask, Conditions, Refused
from .routing import Router
from .schedule import Stretch, Stretches, clipped, joined, spliced, volume_of

DEFAULT_TERM = 3600.0  # For a flow that was booked by the term under another mechanism.


def renewal_time(mechanism: Mechanism, request: Request, end: float) -> float | None:
    """When a flow whose schedule ends then is to be renewed; None unless it has no duration."""
    if request.duration is not None or request.volume is not None or end == math.inf:
        return None
    notice = min(mechanism.notice, (mechanism.term or DEFAULT_TERM) / 2)
    return min(end - notice, math.nextafter(end, 0))  # While it still holds its paths.


def first_terms(
    book: Book[Any], mechanism: Mechanism, request: Request, decision: Decision
) -> dict[str, Any]:
    """The fields of a Booking that follow from the decision which has just admitted it."""
    schedule = book.stretches(decision, request.rate if request.volume is None else None)
    now, start, end = book.calendar.now, schedule[0].start, schedule[-1].end
    return {
        "request": request,
        "schedule": schedule,
        "payment": decision.payment,
        "payouts": dict(decision.payouts),
        "charges": decision.charges,
        "once": decision.payment if end == math.inf else 0.0,
        "created": now,
        "since": now,
        "begins": start,
        "expires": None if end == math.inf else end,
        "renews": renewal_time(mechanism, request, end),
        "state": "scheduled" if start > now else "up",
    }


class Terms(Generic[B]):
    """It books nothing, and raises Refused for what cannot be had. Accounts must be made up."""

    def __init__(self, book: Book[B], conditions: Conditions[B]) -> None:
        self._book, self._conditions, self._now = book, conditions, book.calendar.now

    def changed(self, flow: B, terms: Request) -> B:
        """A request for no more is cut out of the booking as it stands, whatever has failed."""
        book, now, asked = self._book, self._now, replace(terms, time=self._now)
        if terms.volume is not None:
            asked = replace(asked, volume=max(flow.volume_left(now), 1))
        elif flow.begins <= now:
            asked = replace(asked, start=flow.begins)
        if decision := self._reduced(flow, asked):
            return self._apply_decision(flow, terms, decision, reduced=True)
        # A flow without its hosts holds no room, but only what it adds is to be paid for anew.
        whole = Router(book, self._conditions).retaken(flow, flow.promise)
        own, calendar = book.pieces(whole.schedule), book.calendar
        with released(calendar, book.pieces(flow.schedule)), holding(calendar, own):
            ask = partial(self._revised, whole, may_expose=not all(s.backup for s in flow.schedule))
            slower = terms.volume is not None and terms.rate < flow.request.rate
            decision = self._slowed(whole, asked, ask) if slower else ask(asked)
            if decision.reason in ("capacity", "unreachable"):
                raise self._conditions.advised(flow, terms, asked, ask, from_moment(own, now))
        return self._apply_decision(flow, terms, decision)

    def _slowed(self, transfer: B, asked: Request, ask: Ask) -> Decision:
        """A lower rate needs new times. They cost no more than they would with nothing out."""
        if not (offer := ask(at_any_price(asked))).admitted:
            return offer
        with self._book.unhindered():
            fair = ask(at_any_price(asked))
        if fair.admitted and fair.payment < offer.payment:
            share = fair.payment / offer.payment
            charges = tuple(replace(step, price=step.price * share) for step in offer.charges)
            offer = replace(offer, payment=fair.payment, total=fair.total, charges=charges)
        # Room that only a fault has made it take or leave brings no fee.
        fee = 0.0 if transfer.promised else min(offer.fee, fair.fee)
        return if_affordable(asked, replace(offer, fee=fee), transfer.spent)

    def renewed(self, flow: B) -> tuple[B, str]:
        """One more term at today's price, as if no maintenance were booked; and how it went.

        A flow whose term has run out meanwhile gets one from now.
        """
        book, now, last = self._book, self._now, flow.schedule[-1]
        seconds = self._conditions.mechanism.term or DEFAULT_TERM
        term = Span(max(last.end, now), max(last.end, now) + seconds)
        start = flow.begins if last.end > now else now
        asked = replace(flow.request, time=now, start=start, duration=term.end - start)
        agreed = book.laid(flow.request, flow.promise[-1]._replace(start=last.start))
        detoured = any(window.hits(agreed, book.ends(flow)) for window in book.windows.values())
        own = Stretch(*term, last.rate, (agreed if detoured or not last.routes else last).routes)
        windows = [w for w in book.windows.values() if own.seconds_in(w.closes, w.end)]
        with book.reopened(windows):
            onward = tuple(path for piece in book.pieces([own]) for path in piece.paths)
            decision = self._revised(flow, asked, may_expose=True, onward=onward)
            observed, outcome = next_term(flow.request, term, decision, now)
            self._conditions.observe(observed, outcome)
            if self._is_outage(flow, own := own.without_backup, decision):
                detail = "as before, since its path is out for some of it"
                return self._renew_at_old_price(flow, own), f"at {flow.payment:g} a second {detail}"
        renewed = self._apply_decision(flow, flow.request, decision)
        return amended(renewed, observed=observed), f"at {decision.payment:g} a second"

    def _is_outage(self, flow: B, term: Stretch, decision: Decision) -> bool:
        """Whether only a failure stands in the way of a term on the flow's own routes."""
        if decision.reason not in ("capacity", "unreachable"):
            return False
        if self._conditions.allowed(flow, term.without_routes) != (term.without_routes,):
            return False
        book = self._book
        out = not all(book.loads.usable[book.wiring.arcs[hop]] for hop in term.hops)
        return decision.reason == "unreachable" or (out and book.fits(term))

    def _renew_at_old_price(self, flow: B, term: Stretch) -> B:
        """The mechanism can name no price for a path that is out."""
        now, limit = self._now, flow.request.max_total
        renewed = amended(
            flow,
            schedule=(*flow.left(now), term if self._book.fits(term) else term.without_routes),
            promised=(*flow.promise, term),
            charges=(*from_moment(flow.charges, now), Charge(term.start, term.end, flow.payment)),
            expires=term.end,
            renews=renewal_time(self._conditions.mechanism, flow.request, term.end),
        )
        if limit is not None and renewed.cost(now) > limit:
            too_dear = Decision(reason="price", asking=flow.payment)
            raise self._conditions.refusal(flow, flow.request, too_dear)
        self._conditions.check_terms(renewed, flow)
        return renewed

    def release_fee(self, flow: B) -> float:
        """What the mechanism does not forgive of the rest of a stay. If it fails, nothing."""
        book, rest = self._book, self.as_decision(flow)
        with suppress(Refused), self._conditions.guarded(), released(book.calendar, rest.schedule):
            mechanism, calendar = self._conditions.mechanism, book.calendar
            fee = fee_for(mechanism, calendar, flow.request, rest.schedule, rest.charges)
            return min(fee, flow.committed(self._now))
        return 0.0

    def as_decision(self, flow: B, since: float | None = None) -> Decision:
        """A flow's plan from now on, and what it is to pay for that.

        A gap is a path with no nodes, so that its rate and its price are not forgotten.
        """
        schedule = tuple(
            self._book.pieces([one])[0]
            if one.routes
            else Piece(*one[:2], (Path((), (), one.rate, reverse_at(flow.request, one.rate)),))
            for one in clipped(flow.schedule, self._now if since is None else since)
        )
        charges = charges_for(schedule, flow.charges)
        return Decision(
            schedule[0].paths if schedule else (),
            flow.payment,
            payouts=flow.payouts,
            schedule=schedule,
            charges=charges,
            total=amount(charges) if charges else None,
        )

    def _with_past(self, flow: B) -> Decision:
        """What it has run up counts against its limit."""
        old, now = self.as_decision(flow), self._now
        past = (Charge(now - 1, now, flow.spent),) if flow.spent and old.charges else ()
        return replace(old, charges=past + old.charges)

    def _reduced(self, flow: B, asked: Request) -> Decision | None:
        if asked.volume is not None:  # What it has missed is no part of its schedule.
            volume = min(asked.volume, volume_of(flow.schedule, self._now))
            asked = replace(asked, volume=max(volume, 1))
        mechanism, calendar = self._conditions.mechanism, self._book.calendar
        with self._conditions.guarded():
            return reduced(mechanism, calendar, flow.request, self._with_past(flow), asked)

    def _revised(
        self, flow: B, asked: Request, *, may_expose: bool, onward: tuple[Path, ...] = ()
    ) -> Decision:
        """If it `may_expose`, a protected flow goes on without a backup rather than be refused."""
        old = self._with_past(flow)

        def question(mechanism: Mechanism, request: Request, calendar: Calendar) -> Decision:
            return revise(mechanism, calendar, flow.request, old, request, onward)

        decision = self._conditions.decide(self._book, flow, asked, question, old.schedule)
        lacks_room = decision.reason in ("capacity", "unreachable")
        if may_expose and flow.request.protect and asked.protect and lacks_room:
            return self._revised(
                flow, replace(asked, protect=False), may_expose=False, onward=onward
            )
        return decision

    def _apply_decision(
        self, flow: B, terms: Request, decision: Decision, *, reduced: bool = False
    ) -> B:
        if not decision.admitted:
            raise self._conditions.refusal(flow, terms, decision)
        now, transfer = self._now, terms.volume is not None
        fee = decision.fee if flow.state != "pending" else 0.0  # A hold costs nothing.
        schedule = self._book.stretches(decision, None if transfer else terms.rate)
        if reduced and flow.payouts:  # Each stretch keeps its own relays.
            kept = clipped(flow.schedule, schedule[0].start, schedule[-1].end)
            schedule = tuple(self._rescaled(one, terms) for one in kept)
        start, end, payment = schedule[0].start, schedule[-1].end, decision.payment
        if transfer:  # It may still make up for what it has missed.
            missed = flow.payment - flow.spent - amount(self.as_decision(flow).charges)
            payment += flow.spent + fee + max(missed, 0.0) * reduced
            limits = {terms.value, terms.max_total} - {flow.request.value, flow.request.max_total}
            if any(limit is not None and payment > limit * (1 + 1e-6) for limit in limits):
                raise self._conditions.refusal(
                    flow, terms, Decision(reason="price", asking=payment)
                )
        # A flow with no end pays once: its new price, less what it has paid of the old one.
        paid = flow.payment - flow.once if flow.expires is None else 0.0
        changed = flow.with_request(
            terms,
            schedule=schedule,
            promised=self._promise(flow, terms, schedule) if reduced or not transfer else (),
            displaced=tuple(
                self._rescaled(one, terms) for one in flow.displaced if reduced or not transfer
            ),
            payment=payment,
            charges=decision.charges,
            once=max(payment - paid, 0.0) if end == math.inf else 0.0,
            spent=flow.spent + fee,
            begins=flow.begins if flow.begins <= now else start,
            expires=None if end == math.inf else end,
            lapses=flow.lapses and min(flow.lapses, end),
            renews=renewal_time(self._conditions.mechanism, terms, end),
        )
        self._conditions.check_terms(changed, flow)
        return changed

    def _promise(self, flow: B, terms: Request, schedule: Stretches) -> Stretches:
        """A flow that is off its agreed routes can still return to them, on its new terms."""
        if terms.volume is not None or not flow.promised:
            return tuple(self._rescaled(one, terms) for one in flow.promised)
        agreed = clipped(flow.promised, schedule[0].start, schedule[-1].end)
        return joined(spliced(schedule, (self._rescaled(one, terms) for one in agreed)))

    def _rescaled(self, stretch: Stretch, terms: Request) -> Stretch:
        book, rate = self._book, terms.rate if terms.volume is None else stretch.rate
        if stretch.backup and not keeps(terms, stretch.backup.nodes):
            stretch = stretch.without_backup
        pieces = book.pieces([laid := book.laid(terms, stretch)])
        if not (pieces and all(keeps(terms, route.nodes) for route in laid.routes)):
            return Stretch(stretch.start, stretch.end, rate)
        piece = rescaled(book.wiring.network, pieces[0], terms, rate)
        (before, after) = (sum(p.rate + p.reverse_rate for p in s.paths) for s in (*pieces, piece))
        payouts = {relay: owed * (after / before) for relay, owed in stretch.payouts}
        return book.stretches(Decision(schedule=(piece,), payouts=payouts), rate)[0]
