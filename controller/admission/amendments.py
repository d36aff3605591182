"""What a caller can do to a flow that is booked: commit it, change it and release it."""

import json
import logging
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...mechanisms import Request
from ...topologies import InputError
from ..billing.accounts import Accounts
from ..bookings.named_switches import named_switches
from ..bookings.register import Change
from ..bookings.revisions import Revisions
from ..model.callers import Caller
from ..model.flow import Flow
from ..model.match import TCP
from ..model.problems import Problem
from ..model.schedule import ON_TIME_SECONDS
from ..model.times import stamp
from ..model.way_back import ack_rate, reverse_rate_of
from ..upkeep.reconciler import Reconciler
from .orders import Outcome, Release
from .quotes import Quotes, check_times

log = logging.getLogger("pricepath")

Terms = Mapping[str, Any]  # Fields of a request, or `name`; None removes one.


class Amendments:
    """Each is all or nothing: a Problem leaves the flow as it was."""

    def __init__(
        self, reconciler: Reconciler, quotes: Quotes, revisions: Revisions, accounts: Accounts
    ) -> None:
        self._reconciler = reconciler
        self._register = reconciler.register
        self._ledger = reconciler.register.ledger
        self._quotes = quotes
        self._revisions = revisions
        self._accounts = accounts

    def find(self, caller: Caller, id: int, besides: Container[int] = ()) -> Flow:
        flow = self._register.reservations.flows.get(id)
        if flow is None and (ended := self._ledger.unwritten(id)) and caller.sees(ended):
            raise Problem(
                507,
                f"{self._ledger.unwritable}; flow {id} has ended, but may come back at a restart "
                "until that is written",
            )
        if flow is None or id in besides or not caller.sees(flow):
            raise Problem(404, f"there is no live flow {id}")
        return flow

    def commit(self, caller: Caller, id: int) -> Flow:
        """Make a hold firm. Doing so again changes nothing."""
        self._reconciler.settle()
        flow = self._present(id)
        if flow and caller.sees(flow) and flow.state == "lapsed":
            raise Problem(409, f"the hold of flow {id} lapsed at {stamp(flow.since)}; book again")
        flow = self.find(caller, id)
        if flow.state != "pending":
            return flow
        firm = replace(flow, lapses=None)
        change = self._register.prepare(flow, "committed", f"by {caller.name}", firm)
        self._write([change], f"flow {id} is still a hold")
        self._register.apply(change.flow)
        decision = self._revisions.as_decision(flow, flow.created)
        self._reconciler.learner.observe(flow.request, decision, self._register.reservations.loads)
        log.info("flow %d committed by %s", id, caller.name)
        self._reconciler.settle()
        return self._present(id) or change.flow

    def change(self, caller: Caller, id: int, terms: Terms) -> Flow:
        """The switches go first. Until the ledger has the new terms, a crash restores the old."""
        self._reconciler.settle()
        flow = self.find(caller, id)
        request = self._with_terms(flow, terms)
        self._quotes.check_recovered()
        detail = ", ".join(f"{name} {_shown(name, term)}" for name, term in terms.items())
        change = self._revised(flow, request, terms, f"{detail}, by {caller.name}")
        if _grows(flow, change.flow) and not self._may_book(caller, flow):
            raise Problem(
                403,
                f"{caller.name} may not book from {flow.src.address} to {flow.dst.address}, "
                f"so it cannot give flow {id} more time or a higher rate",
            )
        if not self._ledger.commit():
            raise self._ledger.failure(f"flow {id} was not changed")
        self._register.apply(change.flow)
        failures = self._reconciler.switches.sync()
        try:
            if failure := failures.pop(id, None):
                why = self._reconciler.placement.explain(failure)
                raise Problem(502 if failure.rejected else 504, f"{why}; flow {id} was not changed")
            self._write([change], f"flow {id} was not changed")
            self._retract(flow, change.flow)
            log.info("flow %d changed: %s", id, change.detail)
        except Problem:
            self._register.apply(flow)
            self._register.old_paths.drop(id)
            raise
        finally:
            self._reconciler.placement.absorb(failures)
            self._reconciler.settle()
        return self._present(id) or change.flow

    def _may_book(self, caller: Caller, flow: Flow) -> bool:
        """Whether a flow's ends are the caller's. Its token may have changed since the booking."""
        if not flow.circuit:
            return all(map(caller.owns, filter(None, (flow.src.address, flow.match.src_net))))
        names = self._register.reservations.topology.port_names
        return all(end.vlan in caller.vlans_on(*names(end.port)) for end in (flow.src, flow.dst))

    def _revised(self, flow: Flow, request: Request, terms: Terms, detail: str) -> Change:
        if terms.keys() == {"name"}:  # No mechanism has a say in that.
            change = self._register.prepare(flow, "changed", detail)
        else:
            change = self._revisions.new_terms(flow, request, detail)
        named = named_switches(request, self._register.reservations.topology) or None
        name = terms.get("name", flow.name) or None
        return change._replace(flow=replace(change.flow, name=name, named=named))

    def release(self, asked: Sequence[Release]) -> list[Outcome]:
        """End these flows, with one commit and one round of barriers for them all."""
        outcomes: list[Outcome] = []
        ended: dict[int, Change] = {}
        risky = self._reconciler.timetable.at_risk()
        for caller, id in asked:
            try:
                flow = self.find(caller, id, besides=ended)
            except Problem as problem:
                outcomes.append(problem.as_answer())
                continue
            # A tenant owes nothing for what the operator ends, or the network may not deliver.
            free = caller.name != flow.tenant or id in risky or flow.state == "down"
            ended[id] = self._revisions.release(flow, f"by {caller.name}", free=free)
            outcomes.append(ended[id].flow)
        try:
            self._write(list(ended.values()), "")
        except Problem:
            return [
                self._ledger.failure(f"flow {id} was not released")
                if id in ended and caller.sees(ended[id].flow)
                else outcome
                for (caller, id), outcome in zip(asked, outcomes, strict=True)
            ]
        for id, change in ended.items():
            if (flow := self._register.reservations.flows[id]).state == "pending":
                self._accounts.abandon(flow, change.flow.since)
            self._retract(flow, change.flow)
            self._register.apply(change.flow)
            log.info("flow %d released %s", id, change.detail)
        self._reconciler.settle()
        return outcomes

    def _retract(self, former: Flow, flow: Flow) -> None:
        """What a tenant will no longer pay for must not count as demand."""
        before, after = (one.cost(flow.since) for one in (former, flow))
        if former.state != "pending" and after < before:
            self._reconciler.learner.retract(former.request, 1 - after / before)

    def _present(self, id: int) -> Flow | None:
        return self._register.reservations.flows.get(id) or self._ledger.flow(id)

    def _write(self, changes: list[Change], consequence: str) -> None:
        staged = self._ledger.staged
        for change in changes:
            self._ledger.stage_flow(*change)
        if changes and not self._ledger.commit():
            self._ledger.unstage(staged)
            raise self._ledger.failure(consequence)

    def _with_terms(self, flow: Flow, terms: Terms) -> Request:
        now, fields = self._register.tick(), dict[str, Any](terms)
        if "start" in fields and flow.begins <= now:
            if fields.pop("start") not in (flow.begins, flow.request.start):
                raise Problem(409, f"flow {flow.id} has begun, so its start cannot change")
        elif "start" in fields:
            check_times(fields["start"], None, now)
            fields["start"] = max(fields["start"] or now, now)
        check_times(None, fields.get("deadline"), now)
        for limit, other in (("value", "max_total"), ("max_total", "value")):
            if limit in terms:
                fields.setdefault(other, None)
        fields.pop("name", None)
        if flow.request.protect and not fields.get("protect", True):
            raise Problem(422, "a backup is paid for with its flow, and cannot be given back alone")
        try:
            request = _with_way_back(flow, fields)
        except InputError as error:
            raise Problem(422, str(error)) from None
        if fields.keys() & {"reverse_rate", "avoid", "via"}:
            self._quotes.check_constraints(request, request.src, request.dst)
        return request


def _grows(former: Flow, flow: Flow) -> bool:
    old, new = former.request, flow.request
    faster = new.rate > old.rate or (new.reverse_rate or 0) > (old.reverse_rate or 0)
    later = flow.claims_until > former.claims_until + ON_TIME_SECONDS
    return faster or later or flow.begins < former.begins


def _with_way_back(flow: Flow, fields: dict[str, Any]) -> Request:
    """Booked acknowledgements follow a new rate, as does a symmetric circuit's way back."""
    old = flow.request
    if flow.circuit:
        stated = None if old.reverse_rate == old.rate else old.reverse_rate
        if (back := fields.get("reverse_rate", stated)) is None:
            back = fields.get("rate", old.rate)
        fields["reverse_rate"] = back
    acks = flow.match.protocol == TCP and old.reverse_rate == ack_rate(old.rate)
    back = fields.pop("reverse_rate", "acks" if acks else old.reverse_rate)
    request = replace(old, **fields)
    return replace(request, reverse_rate=reverse_rate_of(back, request.rate, flow.match))


def _shown(name: str, term: Any) -> str:
    if term is None:
        return "none"
    if isinstance(term, str | list | bool):
        return json.dumps(term, ensure_ascii=False)
    return stamp(term) if name in ("start", "deadline") else f"{term:g}"
