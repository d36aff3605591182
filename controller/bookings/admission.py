"""The way of a request: decision, ledger, switches, reply."""

import logging
import time
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from ...mechanisms import Decision, Request
from ...topologies import InputError
from ..model.callers import Caller
from ..model.flow import Flow, uncarriable
from ..model.match import Match, why_one_path
from ..model.ports import Endpoint
from ..model.problems import Problem
from .orders import Order, Release, end_nodes, endpoints, refusal
from .state import ControllerState, describe

log = logging.getLogger("pricepath")

LEAST_GROUP = 100

Outcome = Flow | Problem
Answer = list[Outcome] | Problem  # To a batch.


class Admission:
    def __init__(self, state: ControllerState) -> None:
        self._state = state

    def quote(self, order: Order) -> Decision:
        """The decision at this moment. It needs no host at a node, and ignores overlaps."""
        src, dst = end_nodes(self._state, order.request)
        return self._decide(self._timed(order.request, src, dst), order.match)

    def admit(
        self, batches: Sequence[Sequence[Order]], meanwhile: Callable[[list[Answer]], None]
    ) -> list[Answer]:
        """Decide every batch in order. They share commits, and one round of barriers.

        A batch with a faulty order gets one Problem, and none of it is decided. While the
        switches work, `meanwhile` is shown the answers that will stand if none of them fails.
        """
        answers: list[Answer] = []
        committed: list[Flow] = []
        undone: dict[int, Problem] = {}
        keyed: dict[tuple[str, str], Flow] = {}
        for group in _groups(batches):
            staged = self._state.ledger.staged
            each: list[list[Flow]] = [[] for _ in group]  # What each batch books.
            answers += map(partial(self._admit_batch, keyed), group, each)
            booked = list(chain.from_iterable(each))
            if booked and (problem := self._commit(booked, staged)):
                undone |= {flow.id: problem for flow in booked}
            elif booked:
                committed += booked
                self._state.switches.start_sync()
                for flows in each:  # While the switches work. A flow that they fail is logged too.
                    _log_admitted(flows)
        if committed:
            meanwhile(answers)
            undone |= self._confirm(committed)
        if not undone:
            return answers
        return [
            answer
            if isinstance(answer, Problem)
            else [undone.get(one.id, one) if isinstance(one, Flow) else one for one in answer]
            for answer in answers
        ]

    def release(self, asked: Sequence[Release]) -> list[Outcome]:
        """End these flows, with one commit and one round of barriers for them all."""
        state, staged = self._state, self._state.ledger.staged
        outcomes: list[Outcome] = []
        ended: dict[int, tuple[Flow, Caller]] = {}
        for caller, id in asked:
            try:
                flow = self.find(caller, id, besides=ended).becomes("released", time.time())
            except Problem as problem:
                outcomes.append(problem)
                continue
            state.ledger.stage_flow(flow, "released", f"by {caller.name}")
            ended[id] = flow, caller
            outcomes.append(flow)
        if ended and not state.commit():
            state.ledger.unstage(staged)
            return [
                Problem(507, f"{state.unwritable}; flow {id} was not released")
                if id in ended and caller.sees(ended[id][0])
                else outcome
                for (caller, id), outcome in zip(asked, outcomes, strict=True)
            ]
        for flow, caller in ended.values():
            state.apply(flow)
            log.info("flow %d released by %s", flow.id, caller.name)
        state.settle()
        return outcomes

    def find(self, caller: Caller, id: int, besides: Container[int] = ()) -> Flow:
        flow = self._state.reservations.flows.get(id)
        if flow is None or id in besides or not caller.sees(flow):
            raise Problem(404, f"there is no live flow {id}")
        return flow

    def _admit_batch(
        self, keyed: dict[tuple[str, str], Flow], batch: Sequence[Order], booked: list[Flow]
    ) -> Answer:
        checked: list[Flow | tuple[Endpoint, Endpoint]] = []
        for number, order in enumerate(batch):
            try:
                checked.append(self._repeated(order, keyed) or endpoints(self._state, order))
            except Problem as problem:
                place = f"flows[{number}]: " if len(batch) > 1 else ""
                return Problem(problem.status, f"{place}{problem}", **problem.members)
        outcomes: list[Outcome] = []
        for order, ends in zip(batch, checked, strict=True):
            try:
                if isinstance(ends, Flow):
                    outcomes.append(ends)
                    continue
                flow = self._book(order, *ends)
                booked.append(flow)
                if order.key is not None:
                    keyed[flow.tenant, order.key] = flow
                outcomes.append(flow)
            except Problem as problem:
                outcomes.append(problem)
        return outcomes

    def _repeated(self, order: Order, keyed: dict[tuple[str, str], Flow]) -> Flow | None:
        """The flow that an earlier request with this idempotency key booked."""
        if order.key is None:
            return None
        state, key = self._state, (order.caller.name, order.key)
        if state.unwritable and state.ledger.staged and key not in keyed:
            # The ledger may lack a rollback, and would answer with a flow that is not there.
            raise Problem(507, f"{state.unwritable}; nothing was booked")
        flow = keyed.get(key) or state.ledger.flow_with_key(*key)
        if flow and flow.fingerprint != order.fingerprint:
            raise Problem(422, "this Idempotency-Key was used for a different request")
        return flow

    def _timed(self, request: Request, src: str, dst: str) -> Request:
        now = request.time if self._state.settings.replay else time.time()
        return replace(request, src=src, dst=dst, time=now)

    def _decide(self, request: Request, match: Match) -> Decision:
        state = self._state
        ends = (state.topology.dpids[end] for end in (request.src, request.dst))
        if not all(map(state.switches.ready, ends)):
            return Decision(reason="unreachable")
        try:
            decider = state.decider(match)
            decision = decider.decide(request, state.reservations.loads)
        except InputError as error:
            raise Problem(422, str(error)) from None
        except Exception as error:
            log.exception("the mechanism failed")
            raise Problem(500, f"the mechanism failed: {error!r}") from None
        if fault := uncarriable(decision, match):
            raise Problem(501, fault)
        if not state.reservations.loads.fits(decision.paths):
            raise Problem(500, "the mechanism chose a path without room")
        if decider is not state.learner.mechanism:
            return replace(decision, note=why_one_path(match))
        return decision

    def _book(self, order: Order, src: Endpoint, dst: Endpoint) -> Flow:
        """Decide one order and, if it is admitted, book it in memory."""
        state, caller = self._state, order.caller
        book, names = state.reservations, state.topology.names
        if rival := book.overlapping(src.address, dst.address, order.match):
            which = f"flow {rival.id}" if caller.sees(rival) else "another tenant's flow"
            members: dict[str, Any] = Decision().to_dict() | {"admitted": False}
            raise Problem(409, f"the match overlaps {which}", **members | {"reason": "overlap"})
        if caller.max_flows is not None and book.per_tenant[caller.name] >= caller.max_flows:
            raise Problem(429, f"{caller.name} is at its limit of {caller.max_flows} live flows")
        request = self._timed(order.request, names[src.port.dpid], names[dst.port.dpid])
        decision = self._decide(request, order.match)
        if not decision.admitted:
            state.learner.observe(request, decision, book.loads)
            log.info("refused %s to %s for %s", src.address, dst.address, decision.reason)
            raise refusal(decision)
        now = time.time()
        lasts = None if state.settings.replay else request.duration
        routes = book.routes(decision)
        meters, ack_meters = book.meters_for(src, dst, order.match, len(routes))
        state.last_id += 1
        flow = Flow(
            id=state.last_id,
            tenant=caller.name,
            request=request,
            src=src,
            dst=dst,
            match=order.match,
            routes=routes,
            meters=meters,
            ack_meters=ack_meters,
            payment=decision.payment,
            payouts=dict(decision.payouts),
            note=decision.note,
            created=now,
            since=now,
            expires=None if lasts is None else now + lasts,
            idle=order.idle,
            key=order.key,
            fingerprint=order.fingerprint,
        )
        state.record(flow, "admitted", describe(flow.routes))
        state.learner.observe(request, decision, book.loads)
        return flow

    def _commit(self, booked: list[Flow], staged: int) -> Problem | None:
        """Write the booked flows to the ledger, or else undo them and say why."""
        state = self._state
        if state.commit():
            return None
        state.ledger.unstage(staged)
        for flow in booked:
            state.apply(flow.becomes("failed", time.time()))
        return Problem(507, f"{state.unwritable}; nothing was booked")

    def _confirm(self, committed: list[Flow]) -> dict[int, Problem]:
        """Wait for the flows' rules. Flows that a switch fails are undone, and returned."""
        state = self._state
        failures = state.switches.sync()
        undone = {}
        for flow in committed:
            if failure := failures.pop(flow.id, None):
                why = state.explain(failure)
                # Without its key, so that a retry is decided afresh.
                state.change(replace(flow, key=None), "failed", why)
                undone[flow.id] = Problem(
                    502 if failure.rejected else 504, f"{why}; nothing was booked"
                )
                if failure.rejected:
                    state.switches.audit(failure.dpid)
        if undone or failures:
            state.absorb(failures)
            state.settle()
        return undone


def _groups(batches: Sequence[Sequence[Order]]) -> Iterator[list[Sequence[Order]]]:
    """Whole batches to commit together. Switches install a group while the next is decided.

    Each has about half of what is left, so groups are few, and the wait for the last is short.
    """
    group, size, left = [], 0, sum(map(len, batches))
    for batch in batches:
        group.append(batch)
        size += len(batch)
        left -= len(batch)
        if size >= max(left, LEAST_GROUP):
            yield group
            group, size = [], 0
    yield group


def _log_admitted(flows: list[Flow]) -> None:
    """One line for a call. The ledger has the rest."""
    if len(flows) == 1:
        (flow,) = flows
        terms = describe(flow.routes), flow.request.rate, flow.payment
        log.info("flow %d admitted: %s, %g Mbit/s for %g", flow.id, *terms)
    elif flows:
        log.info("a batch of %d flows admitted: %d to %d", len(flows), flows[0].id, flows[-1].id)
