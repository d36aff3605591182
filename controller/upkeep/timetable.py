"""Starting, changing and ending each stretch of a schedule on time."""

from ...mechanisms import Charge
from ...mechanisms.request import BYTES_PER_MBIT
from ...topologies.quantities import LEAST_RATE
from ..billing.accounts import Accounts
from ..bookings.register import Register
from ..bookings.reservations import by_priority
from ..bookings.revisions import Revisions
from ..model.flow import Flow, amended
from ..model.lifecycle import event_toward
from ..model.problems import Problem
from ..model.schedule import ON_TIME_SECONDS, Stretch, describe, volume_of
from ..model.times import stamp
from ..runtime.clock import TraceClock
from .placement import Placement
from .rerouting import NEAR_SECONDS


class Timetable:
    """What fell due while the controller was down is done in the same way, only later."""

    def __init__(
        self, register: Register, placement: Placement, revisions: Revisions, accounts: Accounts
    ) -> None:
        self._register = register
        self._placement = placement
        self._revisions = revisions
        self._accounts = accounts
        self._waiting: set[int] = set()  # Due, but waiting for switches or for the ledger.

    def run(self, *, retry: bool = False) -> None:
        """Do what is due. With `retry`, the flows that wait for switches are tried too."""
        book, now = self._register.reservations, self._register.tick()
        if self._waiting and (retry or not self._placement.recovery.under_way):
            for id in self._waiting & book.flows.keys():
                book.remind(book.flows[id])
            self._waiting.clear()
        while due := book.take_due(now):
            # A flow that ends makes way for one with the same match that starts.
            for flow in sorted(by_priority(due), key=lambda flow: flow.state == "scheduled"):
                if not self._advance(book.flows[flow.id], now):
                    self._waiting.add(flow.id)

    def replay_until(self, moment: float) -> None:
        """Move a trace's clock on, by way of each moment at which something is due."""
        clock = self._register.clock
        assert isinstance(clock, TraceClock)
        while (due := self._register.reservations.next_due()) <= moment:
            clock.time = max(clock.time, due)
            self.run()
        clock.time = max(clock.time, moment)

    def at_risk(self) -> set[int]:
        """The flows with a later stretch that has no path, or one that is broken now."""
        book = self._register.reservations
        return book.gaps.union(*map(book.planning, self._placement.dead))

    def look_ahead(self) -> None:
        """Call it each round. A stretch keeps a broken path until it is near: it may be mended."""
        book, near = self._register.reservations, self._register.tick() + NEAR_SECONDS

        def troubled(stretch: Stretch) -> bool:
            broken = not stretch.routes or not self._placement.dead.isdisjoint(stretch.hops)
            return broken and stretch.start <= near

        if self._placement.dead:
            self._placement.guard.drop_broken()
        flows = (book.flows[id] for id in self.at_risk())
        for flow in by_priority(flow for flow in flows if any(map(troubled, flow.later))):
            if flow.state == "down":
                continue
            freed = tuple(one._replace(routes=()) if troubled(one) else one for one in flow.later)
            schedule = flow.schedule[: -len(freed)] + freed
            book.put(amended(flow, schedule=schedule))
            planned, why = self._placement.rerouting.repaired(book.flows[flow.id], near)
            if why:
                book.put(flow)
            else:
                routes = (planned.later or planned.schedule)[0].routes
                self._register.change(flow, "replanned", describe(routes), planned)

    def _advance(self, flow: Flow, now: float) -> bool:
        """False if the flow must wait for its switches."""
        if flow.lapses is not None:
            self._accounts.abandon(flow, now)
            self._register.change(flow, "lapsed")
            return True
        if flow.renews is not None and flow.renews <= now:
            return self._renew(flow)
        planned = amended(flow, schedule=flow.left(now))
        if self._is_behind(flow, now):
            if self._placement.recovery.under_way and flow.state != "up":
                return False
            if flow.state == "up":
                self._register.change(flow, "paused", to=flow)
                return True
            planned = self._placement.rerouting.rescheduled(flow) or self._catching_up(planned, now)
        if not planned.schedule:
            self._register.change(flow, "expired")
        elif planned.schedule[0].start > now:
            detail = f"until {stamp(planned.schedule[0].start)}"
            self._register.change(flow, event_toward(flow.state, "scheduled"), detail, planned)
        elif not self._placement.begin(flow, planned):
            if flow.state != "up":
                return False
            self._register.change(flow, "paused", "its next switches are not back yet", planned)
        return True

    def _is_behind(self, flow: Flow, now: float) -> bool:
        """Whether a transfer has missed some of its schedule, and has time to make that up."""
        request = flow.request
        if request.volume is None or now >= (request.deadline or 0):
            return False
        slack = request.rate * BYTES_PER_MBIT * ON_TIME_SECONDS
        return flow.volume_left(now) > volume_of(flow.schedule, now) + slack

    def _renew(self, flow: Flow) -> bool:
        now = self._register.tick()
        if self._placement.recovery.under_way or not self._accounts.can_check(flow.tenant, now):
            return False
        try:
            self._register.report(self._revisions.renewal(flow))
        except Problem as problem:
            ends = f"it ends at {stamp(flow.schedule[-1].end)}, since it cannot be renewed"
            self._register.change(flow, "notice", f"{ends}: {problem}", amended(flow, renews=None))
        return True

    def _catching_up(self, transfer: Flow, now: float) -> Flow:
        """A transfer that is behind and has no stretch left waits for room until its deadline."""
        if transfer.schedule:
            return transfer
        seconds = (deadline := transfer.request.deadline or now) - now
        left = transfer.volume_left(now) / BYTES_PER_MBIT
        gap = Stretch(now, deadline, max(min(transfer.request.rate, left / seconds), LEAST_RATE))
        quota = self._placement.rerouting.quota(transfer)
        if not (gaps := self._register.reservations.ports.allowed(transfer, gap, quota)):
            return transfer
        per_mbit = max(transfer.payment - transfer.spent, 0) / left
        charges = tuple(Charge(one.start, one.end, per_mbit * one.rate) for one in gaps)
        return amended(transfer, schedule=gaps, charges=charges, expires=gaps[-1].end)
