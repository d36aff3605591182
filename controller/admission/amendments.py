"""What a caller can do to a flow that is booked: commit it, change it and release it."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...mechanisms import Request
from ...mechanisms.records import amended
from ...mechanisms.replanning import terms as planned
from ...mechanisms.replanning.conditions import FlowChange
from ...mechanisms.replanning.schedule import ON_TIME_SECONDS
from ..bookings.named_switches import named_switches
from ..model.callers import Caller
from ..model.flow import Flow
from ..model.match import TCP
from ..model.problems import Problem, bad_input
from ..model.times import stamp
from ..model.way_back import ack_rate, reverse_rate_of
from ..rules.sync import Failure
from ..upkeep.reconciler import Reconciler
from .orders import Outcome, Release
from .quotes import Quotes, check_times

Terms = Mapping[str, Any]  # Fields of a request, or `name`; None removes one.


class Amendments:
    """Each is all or nothing: a Problem leaves the flow as it was."""

    def __init__(self, reconciler: Reconciler, quotes: Quotes) -> None:
        self._reconciler = reconciler
        self._planner = reconciler.planner
        self._store = reconciler.store
        self._ledger = reconciler.store.ledger
        self._quotes = quotes

    def find(self, caller: Caller, id: int) -> Flow:
        flow = self._store.reservations.flows.get(id)
        if flow is None and (ended := self._ledger.unwritten(id)) and caller.sees(ended):
            raise Problem(
                507,
                f"{self._ledger.unwritable}; flow {id} has ended, but may come back at a restart "
                "until that is written",
            )
        if flow is None or not caller.sees(flow):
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
        with self._planner.draft() as draft:
            firm = amended(flow, lapses=None, observed=None)
            firm = draft.record(firm, "committed", f"by {caller.name}")
            draft.commit(partial(self._write, f"flow {id} is still a hold"))
        conditions = self._reconciler.conditions
        decision = planned.Terms(self._planner.book, conditions).as_decision(flow, flow.created)
        conditions.observe(flow.request, decision)
        self._reconciler.settle()
        return self._present(id) or firm

    def change(self, caller: Caller, id: int, terms: Terms) -> Flow:
        self._reconciler.settle()
        flow = self.find(caller, id)
        request = self._with_terms(flow, terms)
        self._quotes.check_recovered()
        detail = ", ".join(f"{name} {_shown(name, term)}" for name, term in terms.items())
        failures: dict[Hashable, Failure] = {}
        try:
            with self._planner.draft() as draft:
                # No mechanism has a say in a name.
                asked = None if terms.keys() == {"name"} else request
                self._planner.change(draft, id, asked, f"{detail}, by {caller.name}")
                named = named_switches(request, self._store.reservations.topology) or None
                changed = amended(
                    draft.get(id), name=terms.get("name", flow.name) or None, named=named
                )
                draft.put(changed)
                if _grows(flow, changed):
                    self._check_ends(caller, flow)
                draft.commit(partial(self._install, id, failures))
        finally:
            self._reconciler.failures.absorb(failures)
            self._reconciler.settle()
        return self._present(id) or changed

    def _install(
        self, id: int, failures: dict[Hashable, Failure], changes: list[FlowChange[Flow]]
    ) -> None:
        """The switches go first. Until the ledger has the new terms, a crash restores the old."""
        unchanged = f"flow {id} was not changed"
        self._ledger.commit_or_raise(self._ledger.staged, unchanged)
        for change in changes:
            self._store.follow(change.flow, change.former)
        failures |= self._reconciler.switches.sync()
        try:
            if failure := failures.pop(id, None):
                why = self._reconciler.failures.explain(failure)
                raise Problem(502 if failure.rejected else 504, f"{why}; {unchanged}")
            self._store.write(changes, unchanged, self._ledger.staged)
        except Problem:
            for change in changes:
                self._store.follow(change.former)
            raise
        for change in changes:
            self._reconciler.conditions.report(change)

    def _check_ends(self, caller: Caller, flow: Flow) -> None:
        """The caller's token may have changed since the booking."""
        names = self._store.reservations.topology.port_names
        try:
            for end in (flow.src, flow.dst) if flow.circuit else ():
                caller.check_port(*names(end.port), end.vlan)
            if not flow.circuit:
                caller.check_source(flow.src.address, flow.match.src_net)
        except Problem:
            raise Problem(
                403,
                f"{caller.name} may not book from {flow.src.address} to {flow.dst.address}, "
                f"so it cannot give flow {flow.id} more time or a higher rate",
            ) from None

    def release(self, asked: Sequence[Release]) -> list[Outcome]:
        """End these flows, with one commit and one round of barriers for them all."""
        outcomes: list[Outcome] = []
        risky = self._planner.book.at_risk()
        self._store.tick()
        with self._planner.draft() as draft:
            for caller, id in asked:
                try:
                    flow = self.find(caller, id)
                except Problem as problem:
                    outcomes.append(problem.as_answer())
                    continue
                # A tenant owes nothing for what the operator ends, or the network may not deliver.
                free = caller.name != flow.tenant or id in risky or flow.state == "down"
                outcomes.append(self._planner.release(draft, id, f"by {caller.name}", free=free))
            try:
                draft.commit(partial(self._write, ""))
            except Problem:
                return [
                    self._ledger.failure(f"flow {id} was not released")
                    if id in draft.entries and caller.sees(draft.entries[id].former)
                    else outcome
                    for (caller, id), outcome in zip(asked, outcomes, strict=True)
                ]
        self._reconciler.settle()
        return outcomes

    def _present(self, id: int) -> Flow | None:
        return self._store.reservations.flows.get(id) or self._ledger.flow(id)

    def _write(self, consequence: str, changes: list[FlowChange[Flow]]) -> None:
        self._store.write(changes, consequence, self._ledger.staged)
        self._reconciler.conditions.carry_out(changes)

    def _with_terms(self, flow: Flow, terms: Terms) -> Request:
        now, fields = self._planner.book.calendar.now, dict[str, Any](terms)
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
        with bad_input():
            request = _with_way_back(flow, fields)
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
