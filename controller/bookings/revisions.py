"""A booking's new terms, its renewal or its end, each worked out with what it costs."""

import logging
import math
from dataclasses import replace
from functools import partial

from ...mechanisms import Calendar, Charge, Decision, Mechanism, Request
from ...mechanisms.calendar.terms import Span, amount, from_moment, until_moment
from ...mechanisms.planning.changes import next_term, revise
from ...mechanisms.protection.room import with_room
from ..billing.accounts import Accounts
from ..model.flow import Flow, unit_of
from ..model.lifecycle import Event, State, event_toward
from ..model.money import Entry, millionths
from ..model.refusals import overlap, refusal
from ..model.schedule import Stretch, Stretches, carved, joined
from .closures import with_cause
from .planner import Planner
from .register import Change, Register

log = logging.getLogger("pricepath")

DEFAULT_TERM = 3600.0  # For a flow that was booked by the term under another mechanism.


def renewal_time(mechanism: Mechanism, request: Request, end: float) -> float | None:
    """When a flow whose schedule ends then is to be renewed; None unless it has no duration."""
    if request.duration is not None or request.volume is not None or end == math.inf:
        return None
    return end - min(mechanism.notice, (mechanism.term or DEFAULT_TERM) / 2)


class Revisions:
    """It changes no flow. What cannot be had raises a Problem."""

    def __init__(self, register: Register, planner: Planner, accounts: Accounts) -> None:
        self._register = register
        self._planner = planner
        self._accounts = accounts

    def new_terms(self, flow: Flow, terms: Request, detail: str) -> Change:
        now, asked = self._register.tick(), terms
        if terms.volume is not None:
            asked = replace(terms, volume=max(flow.volume_left(now), 1))
        elif flow.begins <= now:
            asked = replace(terms, start=flow.begins)
        ask = partial(self._decide, flow, may_bare=flow.request.protect and not flow.protected)
        decision = with_cause(ask(asked), asked, ask, self._register)
        if decision.reason == "capacity" and terms.volume is None:
            own = self.as_decision(flow, now).schedule
            advice = self._planner.shortfalls.advice(asked, flow.match, decision, ask, own)
            raise refusal(decision, terms, unit_of(terms, flow.renews is not None), advice)
        return self._carried_out(flow, terms, decision, "changed", detail)

    def renewal(self, flow: Flow) -> Change:
        """One more term, at today's price. One that has run out meanwhile gets a term from now."""
        now, end = self._register.tick(), flow.schedule[-1].end
        term = self._planner.learner.mechanism.term or DEFAULT_TERM
        start = flow.begins if end > now else now
        asked = replace(flow.request, start=start, duration=max(end, now) + term - start)
        decision, learner = self._decide(flow, asked, may_bare=True), self._planner.learner
        span = Span(max(end, now), max(end, now) + term)
        learner.observe(
            *next_term(flow.request, span, decision, now), self._register.reservations.loads
        )
        if outage := self._through_outage(flow, Stretch(*span, flow.request.rate), decision):
            return self._carried_over(flow, outage)
        detail = f"at {decision.payment:g} a second"
        return self._carried_out(flow, flow.request, decision, "renewed", detail)

    def _through_outage(self, flow: Flow, term: Stretch, decision: Decision) -> Stretches:
        """The term, if only a failure or maintenance stands in its way; otherwise nothing.

        It is on the flow's own routes where they have room, as if it had been booked beforehand.
        """
        book = self._register.reservations
        if decision.reason not in ("capacity", "unreachable"):
            return ()
        if book.ports.allowed(flow, term, ()) != (term,):
            return ()
        routes = next((one.bare.routes for one in flow.schedule[::-1] if one.routes), flow.home)
        if not book.fits(own := term._replace(routes=routes)):
            own = term
        usable = book.calendar.peak(term.start, term.end).usable
        if decision.reason == "capacity" and all(usable[book.topology.arcs[h]] for h in own.hops):
            return ()
        parts: Stretches = (own,)
        for window in self._register.windows.values():
            parts = carved(parts, window.closes, window.end, partial(window.hits, ends=flow.dpids))
        return parts

    def _carried_over(self, flow: Flow, term: Stretches) -> Change:
        """One more term at the flow's present price, since the mechanism can name none."""
        book, start, end = self._register.reservations, term[0].start, term[-1].end
        now, limit = book.calendar.now, flow.request.max_total
        planned = replace(
            flow,
            schedule=joined((*flow.schedule, *term)),
            charges=(*from_moment(flow.charges, now), Charge(start, end, flow.payment)),
            expires=end,
            renews=renewal_time(self._planner.learner.mechanism, flow.request, end),
        )
        detail = f"at {flow.payment:g} a second as before, since its path is out for some of it"
        change = self._register.prepare(flow, "renewed", detail, planned, at=now)
        if limit is not None and change.flow.cost(now) > limit:
            raise refusal(Decision(reason="price", asking=flow.payment), flow.request, "second")
        self._accounts.check(change.flow, book.usage[flow.tenant], now, flow)
        return change

    def release(self, flow: Flow, detail: str, *, free: bool) -> Change:
        """Unless it is `free`, the mechanism says what is still owed for the rest of its stay."""
        change = self._register.prepare(flow, "released", detail)
        if free or flow.state == "pending" or not flow.charges:
            return change
        book, now = self._register.reservations, self._register.tick()
        rest = self.as_decision(flow, now)
        book.calendar.release(rest.schedule)
        try:
            mechanism = self._planner.learner.mechanism
            freed = with_room(rest.schedule, book.calendar)
            forgiven = mechanism.refund(flow.request, freed, rest.charges, book.calendar)
            fee = min(amount(rest.charges) - max(forgiven, 0), flow.committed(now))
        except Exception:
            log.exception("the mechanism failed to price the release of flow %d", flow.id)
            fee = 0.0
        finally:
            book.calendar.book(rest.schedule)
        return _with_fee(change, fee)

    def as_decision(self, flow: Flow, now: float) -> Decision:
        """The room that a flow holds from now on, and what it is to pay for that."""
        schedule = from_moment(self._register.reservations.pieces(flow.schedule), now)
        charges = tuple(
            charge
            for piece in schedule
            for charge in until_moment(from_moment(flow.charges, piece.start), piece.end)
        )
        bounds = flow.bounds
        return Decision(
            schedule[0].paths if schedule else (),
            flow.payment,
            payouts=flow.payouts,
            schedule=schedule,
            charges=charges,
            total=amount(charges) if charges else None,
            delay_bound=bounds and bounds[0],
            jitter_bound=bounds and bounds[1],
        )

    def _decide(self, flow: Flow, asked: Request, *, may_bare: bool) -> Decision:
        """If it `may_bare`, a protected flow goes on without a backup rather than be refused."""
        now = self._register.reservations.calendar.now
        old = self.as_decision(flow, now)
        # What it has run up counts against its limit.
        past = (Charge(now - 1, now, spent),) if (spent := flow.charge(now)) and old.charges else ()

        def question(mechanism: Mechanism, request: Request, calendar: Calendar) -> Decision:
            before = replace(old, charges=past + old.charges)
            return revise(mechanism, calendar, flow.request, before, request)

        asked = replace(asked, time=now)
        decision = self._planner.decide(
            asked,
            flow.match,
            question,
            flow=flow.id,
            instead_of=old.schedule,
            ports=(flow.src, flow.dst),
        )
        if may_bare and asked.protect and decision.reason in ("capacity", "unreachable"):
            return self._decide(flow, replace(asked, protect=False), may_bare=False)
        return decision

    def _carried_out(
        self, flow: Flow, terms: Request, decision: Decision, event: Event, detail: str
    ) -> Change:
        book = self._register.reservations
        now = book.calendar.now
        if decision.reason == "price" and terms.max_total and not terms.volume and flow.charge(now):
            decision = replace(decision, note=f"the {flow.charge(now):g} charged so far counts too")
        if not decision.admitted:
            raise refusal(decision, terms, unit_of(terms, flow.renews is not None))
        if flow.state == "pending":
            decision = replace(decision, fee=0.0)  # A hold costs nothing.
        planned = self._planned(flow, terms, decision, now)
        book.ports.check_vlans(planned, lambda other: other.tenant == flow.tenant)
        for since, until, rival in book.turns(planned):
            if any(start < until and since < end for start, end in planned.claimed):
                raise overlap(rival, visible=rival.tenant == flow.tenant)
        state: State = "scheduled" if planned.schedule[0].start > now else "up"
        if flow.state not in (state, "pending", "scheduled"):
            event = event_toward(flow.state, state)
        change = self._register.prepare(flow, event, detail, planned, at=now)
        change = _with_fee(_with_lump(change, flow, decision), decision.fee)
        self._accounts.check(change.flow, book.usage[flow.tenant], now, flow)
        return change

    def _planned(self, flow: Flow, terms: Request, decision: Decision, now: float) -> Flow:
        transfer = terms.volume is not None
        schedule = self._register.reservations.stretches(
            decision.schedule, None if transfer else terms.rate
        )
        end = schedule[-1].end
        return replace(
            flow,
            request=terms,
            schedule=schedule,
            payment=decision.payment + (flow.charge(now) + decision.fee if transfer else 0),
            payouts=dict(decision.payouts),
            charges=decision.charges,
            home=(),
            begins=flow.begins if flow.begins <= now else schedule[0].start,
            expires=None if end == math.inf else end,
            lapses=flow.lapses and min(flow.lapses, end),
            renews=renewal_time(self._planner.learner.mechanism, terms, end),
        )


def _with_lump(change: Change, former: Flow, decision: Decision) -> Change:
    """A flow with no end pays once: its new price, less what it has paid of the old one."""
    lump = 0.0
    if change.flow.expires is None:
        paid = former.payment - change.flow.once if former.expires is None else 0.0
        lump = max(decision.payment - paid, 0.0)
    return change._replace(flow=replace(change.flow, once=lump))


def _with_fee(change: Change, fee: float) -> Change:
    flow = change.flow
    if not 0 < fee < math.inf or not (
        whole := millionths(flow.spent + fee) - millionths(flow.spent)
    ):
        return change
    entry = Entry(flow.id, flow.tenant, "fee", flow.since, flow.since, whole)
    paid = replace(flow, spent=flow.spent + fee)
    return change._replace(flow=paid, entries=[*change.entries, entry])
