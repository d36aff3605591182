"""What a request would get now, and what is free. Nothing here books."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ...mechanisms import Decision, Request
from ...mechanisms.calendar.terms import span_of
from ...mechanisms.planning.availability import availability
from ...mechanisms.records import amended
from ...mechanisms.search.constraints import check_names
from ...topologies import InputError
from ..bookings.access_ports import Ports
from ..bookings.closures import with_cause
from ..bookings.decider import Decider
from ..model.callers import LOCAL
from ..model.flow import unit_of
from ..model.match import TCP, Match
from ..model.problems import Problem, bad_input
from ..model.refusals import refusal
from ..model.times import stamp
from ..model.way_back import ack_rate
from ..upkeep.reconciler import Reconciler
from .orders import Ends, Order

LATE_SECONDS = 5.0  # A start that is no longer ago than this means now: clocks differ.


class Quotes:
    """In a `replay`, requests bring their own `time`, and the clock follows it."""

    def __init__(
        self, reconciler: Reconciler, decider: Decider, ends: Ends, *, replay: bool
    ) -> None:
        self._reconciler = reconciler
        self._store = reconciler.store
        self._decider = decider
        self._ends = ends
        self._replay = replay

    def quote(self, order: Order) -> dict[str, Any]:
        """It needs no host at a node, and ignores overlaps and the tenant's limits."""
        self.check(order)
        request = self.dated(order, *self._ends.order_nodes(order))
        limited = self._store.reservations.ports.capacities
        ends = self._ends.quoted_ports(order) if limited else None
        decision = self.decide(request, order.match, ends)
        if not decision.admitted:
            problem = self.refusal(request, order.match, ends, decision)
            return problem.members | {"detail": str(problem)}
        shown = decision.to_dict() | {"unit": self._unit(request)}
        if not request.timed and len(decision.schedule) == 1:
            del shown["schedule"]  # It would only tell the time, and make equal quotes differ.
        return shown if request.duration or request.volume else shown | {"total": None}

    def availability(self, like: Request, start: float, end: float) -> list[dict[str, Any]]:
        """For flows with the ends and the constraints of `like`."""
        nodes = self._ends.nodes(like)
        self.check_constraints(like, *nodes)
        self.check_recovered()
        self._store.tick()
        mechanism, calendar = self._decider.learner.mechanism, self._store.reservations.calendar
        ports = self._ends.quoted_ports(Order(LOCAL, like, Match()))
        room = self._store.reservations.ports.room(ports, like) if ports else ()
        limits = [one[:3] for one in room]
        with bad_input():
            steps = availability(mechanism, calendar, *nodes, start, end, like, limits)
            return list(map(asdict, steps))

    def check(self, order: Order) -> None:
        """Raise a Problem for terms that this controller or this caller cannot have."""
        request, caller, mechanism = order.request, order.caller, self._decider.learner.mechanism
        if request.time is not None and not self._replay:
            raise Problem(
                422, "time is for traces; a flow starts when it is admitted, or at its `start`"
            )
        if request.delay_bounded and not mechanism.meets_delay_bounds:
            raise Problem(422, "this controller's mechanism cannot meet max_delay or max_jitter")
        if order.tenant != caller.name and not caller.operator:
            raise Problem(403, f"{caller.name} may book only for itself")
        if request.constrained:
            self.check_constraints(request, *self._nodes(order))
        if request.timed:
            now = max(self._store.clock.now(), request.time or 0)
            check_times(request.start, request.deadline, now)
            with bad_input():
                mechanism.check(request)
                span_of(replace(request, start=max(request.start or 0, now)), now)

    def _nodes(self, order: Order) -> tuple[str, str]:
        try:
            return self._ends.order_nodes(order)
        except Problem as problem:
            if problem.status == 409:
                self.check_recovered()
            raise

    def check_constraints(self, request: Request, src: str, dst: str) -> None:
        network = self._store.reservations.topology.network
        try:
            self._decider.learner.mechanism.check(request)
            check_names(network, replace(request, src=src, dst=dst))
        except InputError as error:
            self.check_recovered()  # A switch that is not back yet may bring the name.
            raise Problem(422, str(error)) from None

    def dated(self, order: Order, src: str, dst: str) -> Request:
        """The request as the mechanism sees it: between two nodes, and made now."""
        request, caller = order.request, order.caller
        if request.time is not None:
            self._reconciler.replay_until(request.time)
        now = self._store.tick()
        tenant = request.tenant if caller.operator else caller.name
        start = request.start and max(request.start, now)
        if order.match.protocol == TCP and self._decider.learner.mechanism.books_acks:
            request = replace(request, reverse_rate=request.reverse_rate or ack_rate(request.rate))
        if not request.timed and tenant == request.tenant:
            return amended(request, src=src, dst=dst, time=now)
        with bad_input():  # Its deadline has passed while it waited.
            return replace(request, src=src, dst=dst, time=now, start=start, tenant=tenant)

    def decide(self, request: Request, match: Match, ends: Ports | None) -> Decision:
        decision = self._decider.decide(request, match, ports=ends)
        if not decision.admitted:
            self.check_recovered()
        return decision

    def refusal(
        self, request: Request, match: Match, ends: Ports | None, decision: Decision
    ) -> Problem:
        ask = partial(self._decider.decide, match=match, ports=ends)
        advice = self._decider.shortfalls.advice(request, match, decision, ask)
        decision = with_cause(decision, request, ask, self._store.reservations)
        return refusal(decision, request, self._unit(request), advice)

    def check_recovered(self) -> None:
        """A refusal would read as final, though the missing switches may bring a path."""
        if self._reconciler.conditions.recovering:
            raise Problem(503, "the switches are not all back after a restart; try again")

    def _unit(self, request: Request) -> str:
        return unit_of(request, self._decider.learner.mechanism.term is not None)


def check_times(start: float | None, deadline: float | None, now: float) -> None:
    for name, moment, grace in (("start", start, LATE_SECONDS), ("deadline", deadline, 0)):
        if moment is not None and moment <= now - grace:
            raise Problem(422, f"{name} {stamp(moment)} is in the past; it is now {stamp(now)}")
