"""Asking the mechanism, and checking that the switches can carry out its answer."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace

from ...mechanisms import Calendar, Decision, Loads, Mechanism, Piece, Request
from ...mechanisms.calendar.calendar import released
from ...mechanisms.planning.vetting import loads_for, vetted
from ...mechanisms.replanning.conditions import Question
from ...topologies import InputError
from ..model.flow import uncarriable
from ..model.match import ETHERNET, Match, why_one_path
from ..model.ports import Hop
from ..model.problems import Problem
from ..openflow.entries import GROUPS
from ..rules.sync import Switches
from .access_ports import PortRoom, Ports
from .learner import Learner
from .port_limits import within_ports
from .shortfall import Shortfalls
from .store import FlowStore

log = logging.getLogger("pricepath")


def _plan(mechanism: Mechanism, request: Request, calendar: Calendar) -> Decision:
    return mechanism.plan(request, calendar)


def mechanism_fault(error: Exception) -> Problem:
    if isinstance(error, InputError):
        return Problem(422, str(error))
    log.exception("the mechanism failed")
    return Problem(500, f"the mechanism failed: {error!r}")


def _no_groups(names: Iterable[str]) -> str:
    return "; ".join(f"switch {name} has no fast-failover groups" for name in names)


class Decider:
    def __init__(self, store: FlowStore, learner: Learner, switches: Switches) -> None:
        self.learner = learner
        self.shortfalls = Shortfalls(store, learner)
        self._store = store
        self._switches = switches

    def decide(
        self,
        request: Request,
        match: Match,
        question: Question = _plan,
        *,
        flow: int | None = None,
        avoid: Iterable[Hop] = (),
        instead_of: tuple[Piece, ...] = (),
        ports: Ports | None = None,
        quota: Sequence[PortRoom] = (),
    ) -> Decision:
        """A decision that fits the calendar, `instead_of` a schedule that is on it, or a refusal.

        A `flow` may reuse its own rules and meters. A mechanism's fault raises a Problem.
        `ports` are its ends, whose capacities it must fit too, as it must its `quota`.
        """
        book = self._store.reservations
        if match.protocol == ETHERNET and (unable := self._store.labelling.unable()):
            avoid = [*avoid, *(hop for hop in book.topology.arcs if hop.into.dpid in unable)]
        if not (quota or (ports and book.ports.may_limit(ports, request))):
            return self._decide(request, match, question, flow, avoid, instead_of)
        return within_ports(
            lambda asked: self._decide(asked, match, question, flow, avoid, instead_of),
            request,
            [*(book.ports.room(ports, request, flow) if ports else ()), *quota],
            book,
        )

    def _decide(
        self,
        request: Request,
        match: Match,
        question: Question,
        flow: int | None,
        avoid: Iterable[Hop],
        instead_of: tuple[Piece, ...],
    ) -> Decision:
        book = self._store.reservations
        calendar, topology = book.calendar, book.topology
        ends = topology.dpids[request.src], topology.dpids[request.dst]
        for dpid in ends:
            if not (self._switches.ready(dpid) or book.is_drained(dpid)):
                return Decision(reason="unreachable")

        def ask(request: Request, _: Loads) -> Decision:
            return question(decider, request, calendar)

        groupless = self._groupless() if request.protect and ends[0] != ends[1] else {}
        if lacking := [groupless[dpid] for dpid in ends if dpid in groupless]:
            return Decision(reason="unreachable", note=_no_groups(lacking))
        if groupless:
            avoid = [*avoid, *(hop for hop in topology.arcs if hop.into.dpid in groupless)]
        usable = calendar.loads.usable
        hidden = [arc for arc in map(topology.arcs.get, avoid) if arc is not None and usable[arc]]
        try:
            for arc in hidden:
                usable[arc] = False
            decider = self.learner.decider(match)
            if (request.start or 0) > calendar.now:  # How full the tables will be is not known.
                decision = ask(request, calendar.loads)
            else:
                room = self._switches.room
                decision = room.decide(ask, request, calendar.loads, match, topology, flow)
            # A flow's own load would mislead the search for a refusal's cause.
            if request.constrained and (decision.reason != "capacity" or not instead_of):
                decision = vetted(decider, request, decision, loads_for(decider, request, calendar))
        except Exception as error:
            raise mechanism_fault(error) from None
        finally:
            for arc in hidden:
                usable[arc] = True
        if decision.admitted:
            self._check(decision, match, instead_of)
            if request.protect and flow is None and not decision.backup:
                raise Problem(422, "this controller's mechanism cannot protect a flow")
            if ends[0] == ends[1] and self._is_closed(ends[0], decision):
                return Decision(reason="unreachable", note="the switch is under maintenance then")
        elif groupless and decision.reason in ("capacity", "unreachable"):
            notes = filter(None, (decision.note, _no_groups(groupless.values())))
            return replace(decision, note="; ".join(notes))
        if decider is not self.learner.mechanism:
            return replace(decision, note=decision.note or why_one_path(match))
        return decision

    def _groupless(self) -> dict[int, str]:
        """The names of the switches that cannot change over by themselves, by dpid."""
        names, switches = self._store.reservations.topology.names, self._switches.connected
        ready = filter(self._switches.ready, names)
        return {dpid: names[dpid] for dpid in ready if not switches[dpid].fitting.limits[GROUPS]}

    def _check(self, decision: Decision, match: Match, instead_of: tuple[Piece, ...]) -> None:
        if fault := uncarriable(decision, match):
            raise Problem(501, fault)
        calendar = self._store.reservations.calendar
        with released(calendar, instead_of) if instead_of else nullcontext():
            if not calendar.fits(decision.schedule):
                raise Problem(500, "the mechanism chose a path without room")

    def _is_closed(self, dpid: int, decision: Decision) -> bool:
        """A flow within one switch has no link by which the calendar could keep it out."""
        return any(
            window.dpid == dpid and piece.start < window.end and window.closes < piece.end
            for window in self._store.reservations.windows.values()
            for piece in decision.schedule
            if piece.paths[0].nodes
        )
