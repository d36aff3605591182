"""Finding routes for the stretches of a schedule that have none. The price stays as it was."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from ...mechanisms import Calendar, Charge, Decision, Mechanism, Path, Piece, Request
from ...mechanisms.auction.mechanism import Auction
from ...mechanisms.calendar.terms import Span, amount, from_moment, until_moment
from ...mechanisms.decision import one_way
from ...mechanisms.loads import UNITS_PER_MBIT
from ...mechanisms.planning.changes import stay_within
from ...mechanisms.protection.planning import Protection
from ...mechanisms.request import BYTES_PER_MBIT
from ...mechanisms.search.constraints import keeps
from ..billing.accounts import Accounts
from ..bookings.access_ports import PortRoom
from ..bookings.planner import Planner, Question
from ..bookings.register import Register
from ..model.flow import Flow, amended
from ..model.ports import Hop
from ..model.problems import Problem
from ..model.schedule import Stretch, Stretches, joined, volume_of
from .host_moves import HostMoves

# Where later bookings leave no path for a whole stretch, it gets one for the longest of these.
PART_SECONDS = (86_400.0, 3600.0, 300.0, 30.0, 3.0)
NEAR_SECONDS = 60.0  # A stretch that is at risk is planned anew from this long before it begins.


def _replan(mechanism: Mechanism, request: Request, calendar: Calendar) -> Decision:
    return mechanism.replan(request, calendar)


class Rerouting:
    """`shunned` has, by a flow's id, the hops that have lost its packets and it must keep off.

    It books nothing. The flows that it is given are on the calendar as they are given. New routes
    have no backups, since every flow's own path comes before those.
    """

    def __init__(
        self, register: Register, planner: Planner, hosts: HostMoves, accounts: Accounts
    ) -> None:
        self.shunned: dict[int, set[Hop]] = {}
        self._register = register
        self._planner = planner
        self._hosts = hosts
        self._accounts = accounts

    def repaired(self, flow: Flow, until: float) -> tuple[Flow, str | None]:
        """The flow with routes for the stretches that begin by `until`, and why one got none."""
        book = self._register.reservations
        located = flow if flow.state == "up" else self._hosts.locate(flow)
        if isinstance(located, str):
            return flow, located
        if flow.request.delay_bounded and not self._planner.learner.mechanism.meets_delay_bounds:
            return flow, "delay"
        if located.dpids == flow.dpids:
            return self._repaired(located, until)
        unrouted = tuple(stretch._replace(routes=()) for stretch in flow.schedule)
        booked = book.pieces(flow.schedule)
        book.calendar.release(booked)
        try:
            return self._repaired(amended(located, schedule=unrouted, home=()), math.inf)
        finally:
            book.calendar.book(booked)

    def _repaired(self, flow: Flow, until: float) -> tuple[Flow, str | None]:
        if flow.request.volume is not None and (transfer := self.rescheduled(flow)):
            return transfer, None
        now, schedule, why = self._register.reservations.calendar.now, [], None
        for stretch in joined(flow.schedule):
            if stretch.routes or stretch.start > until:
                schedule.append(stretch)
                continue
            decision = self._route(flow, stretch) if stretch.end > now else "its time is over"
            if isinstance(decision, str):
                why = why or decision
                schedule.append(stretch)
                continue
            end = min(decision.schedule[-1].end, stretch.end)
            found = self._register.reservations.stretches(decision.schedule, stretch.rate)
            schedule += [*found[:-1], found[-1]._replace(end=end)]
            if end < stretch.end:
                schedule.append(stretch._replace(start=end))
            flow = amended(flow, payouts=dict(decision.payouts))
        home = () if flow.home == schedule[0].routes else flow.home
        return amended(flow, schedule=joined(schedule), home=home), why

    def rescheduled(self, flow: Flow) -> Flow | None:
        """A transfer with a new schedule for its volume, after the stretch that it is up on."""
        book = self._register.reservations
        now, kept = book.calendar.now, flow.schedule[:1] if flow.state == "up" else ()
        start = max(kept[0].end if kept else now, flow.request.start or 0)
        volume = flow.volume_left(now) - volume_of(kept, now)
        if volume < 1 or start >= (flow.request.deadline or 0):
            return None
        request = replace(flow.request, time=now, start=start, volume=volume)
        booked = book.pieces(flow.schedule[len(kept) :])
        book.calendar.release(booked)
        try:
            decision = self._ask(flow, request, _replan)
        finally:
            book.calendar.book(booked)
        if isinstance(decision, str):
            return None
        later = book.stretches(decision.schedule, None)
        paid = until_moment(flow.charges, start) if kept else ()
        owed = amount(from_moment(flow.charges, start)) if kept else self._unpaid(flow)
        return amended(
            flow,
            schedule=joined((*kept, *later)),
            charges=paid + _spread(owed, later),
            begins=flow.begins if flow.begins <= now else later[0].start,
            expires=later[-1].end,
            home=(),
        )

    def quota(self, transfer: Flow) -> list[PortRoom]:
        """The rates that a transfer may take at other times than it has.

        It must keep to its tenant's `max_rate`, and pause while another flow has its packets.
        """
        book = self._register.reservations
        others = book.flows_of(transfer.tenant).values()
        left = self._accounts.rate_left(transfer, others, book.calendar.now)
        taken = ((start, end, 0.0) for start, end, _ in book.turns(transfer))
        return [PortRoom(*one) for one in (*left, *taken)]

    def _unpaid(self, transfer: Flow) -> float:
        """A transfer's price is for its volume, so what it missed is owed when it makes that up."""
        return max(transfer.payment - transfer.spent, 0.0)

    def _route(self, flow: Flow, stretch: Stretch) -> Decision | str:
        """Its former routes if it can have them, or else the mechanism's."""
        book = self._register.reservations
        now = book.calendar.now
        start = max(stretch.start, now)

        def ask(end: float, question: Question = _replan) -> Decision | str:
            request = stay_within(flow.request, stretch.rate, Span(start, end), now)
            return self._ask(flow, request, question)

        if start == now and (home := self.at_home(flow, stretch)) and book.fits(home):
            found = ask(stretch.end, partial(_keep, book.pieces([home])))
            if isinstance(found, Decision):
                return found
        whole = ask(stretch.end)
        if isinstance(whole, Decision) or not (book.ahead or self._register.windows):
            return whole
        ends = [start + seconds for seconds in PART_SECONDS if start + seconds < stretch.end]
        if not ends or isinstance(shortest := ask(ends[-1]), str):
            return whole
        return next((part for part in map(ask, ends[:-1]) if isinstance(part, Decision)), shortest)

    def protected(self, flow: Flow, stretch: Stretch) -> Stretches | None:
        """A stretch that is off the calendar, with a backup for all of it or for its first part."""
        book = self._register.reservations
        now, (path, *_) = book.calendar.now, book.pieces([stretch])[0].paths
        start, ends = max(stretch.start, now), [stretch.end]
        if start <= now + NEAR_SECONDS and (book.ahead or self._register.windows):
            ends += [start + part for part in PART_SECONDS[:3] if start + part < stretch.end]
        for end in ends:
            span = Span(start, end)
            request = replace(stay_within(flow.request, stretch.rate, span, now), protect=True)
            decision = self._ask(flow, request, partial(_with_backup, path, span))
            if isinstance(decision, Decision):
                part = stretch._replace(end=end, routes=book.routes(decision.paths))
                if book.fits(part):
                    return (part, stretch._replace(start=end))[: 1 + (end < stretch.end)]
        return None

    def at_home(self, flow: Flow, stretch: Stretch) -> Stretch | None:
        """The stretch on the flow's former routes, if they are open to it. It may lack room."""
        book, mechanism = self._register.reservations, self._planner.learner.mechanism
        home = stretch._replace(routes=flow.home)
        # Only the auction knows what its relays can carry, and are owed.
        if not flow.home or isinstance(mechanism, Auction):
            return None
        carried = math.fsum(route.rate for route in flow.home)
        if flow.request.volume is not None and not math.isclose(carried, stretch.rate):
            return None
        if flow.request.constrained and not all(keeps(flow.request, r.nodes) for r in flow.home):
            return None
        if not self.shunned.get(flow.id, set()).isdisjoint(home.hops):
            return None
        usable = book.calendar.peak(stretch.start, stretch.end).usable
        return home if all(usable[book.topology.arcs[hop]] for hop in home.hops) else None

    def _ask(self, flow: Flow, request: Request, question: Question) -> Decision | str:
        avoid: Collection[Hop] = self.shunned.get(flow.id, ())
        # It still holds its room on its ports, unless it takes other times or other ports.
        booked, ends = self._register.reservations.flows.get(flow.id, flow), (flow.src, flow.dst)
        ports = ends if request.volume or ends != (booked.src, booked.dst) else None
        quota = self.quota(flow) if request.volume else ()
        try:
            decision = self._planner.decide(
                request, flow.match, question, flow=flow.id, avoid=avoid, ports=ports, quota=quota
            )
        except Problem as problem:
            # A plug-in's fault would otherwise stop the controller again at every restart.
            return str(problem)
        return decision.reason or decision


def _with_backup(
    path: Path, span: Span, mechanism: Mechanism, request: Request, calendar: Calendar
) -> Decision:
    mechanism.check(request)
    single = mechanism.on_one_path()
    return Protection(single, calendar, single.replan).restored(request, span, path)


def _keep(
    schedule: tuple[Piece, ...], mechanism: Mechanism, _: Request, calendar: Calendar
) -> Decision:
    """A decision for this one piece, unless a switch on it is full or the mechanism forbids it."""
    (piece,) = schedule
    loads, most = calendar.peak(piece.start, piece.end), mechanism.most_load()
    added = np.zeros(len(loads.usable))
    for path in one_way(piece.paths, calendar.network.twins):
        added[list(path.arcs)] += path.rate
    barred = ~loads.usable
    if most is not None:
        barred |= loads.reserved + added > most / UNITS_PER_MBIT
    if barred[added > 0].any():
        return Decision(reason="capacity")
    return Decision(piece.paths, schedule=schedule)


def _spread(owed: float, schedule: Stretches) -> tuple[Charge, ...]:
    """Charges that add up to `owed`, in proportion to the bytes that each stretch carries."""
    per_mbit = owed * BYTES_PER_MBIT / volume_of(schedule, 0)
    return tuple(Charge(one.start, one.end, per_mbit * one.rate) for one in schedule)
