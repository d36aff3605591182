"""The way of a request: decision, ledger, switches, reply."""

import logging
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from ...mechanisms import Decision, Request
from ...topologies import InputError
from ..model.callers import Caller
from ..model.flow import Flow, describe, uncarriable
from ..model.match import Match, why_one_path
from ..model.ports import Endpoint
from ..model.problems import Problem
from .orders import Ends, Order, Release, refusal
from .reconciler import Reconciler

log = logging.getLogger("pricepath")

LEAST_GROUP = 100

Outcome = Flow | Problem
Answer = list[Outcome] | Problem  # To a batch.


class Admission:
    def __init__(self, reconciler: Reconciler, ends: Ends, *, replay: bool) -> None:
        self._reconciler = reconciler
        self._register = reconciler.register
        self._ledger = reconciler.register.ledger
        self._clock = reconciler.register.clock
        self._switches = reconciler.switches
        self._learner = reconciler.learner
        self._ends = ends
        self._replay = replay

    def quote(self, order: Order) -> Decision:
        """The decision at this moment. It needs no host at a node, and ignores overlaps."""
        self._check_terms(order.request)
        src, dst = self._ends.nodes(order.request)
        return self._decide(self._timed(order.request, src, dst), order.match)

    def admit(
        self,
        batches: Sequence[Sequence[Order]],
        meanwhile: Callable[[list[Answer]], None],
        tries: int = 0,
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
            staged = self._ledger.staged
            each: list[list[Flow]] = [[] for _ in group]  # What each batch books.
            answers += map(partial(self._admit_batch, keyed), group, each)
            booked = list(chain.from_iterable(each))
            if booked and (problem := self._commit(booked, staged)):
                undone |= {flow.id: problem for flow in booked}
            elif booked:
                committed += booked
                self._switches.start_sync()
                for flows in each:  # While the switches work. A flow that they fail is logged too.
                    _log_admitted(flows)
        crowded: set[int] = set()
        if committed:
            meanwhile(answers)
            undone |= self._confirm(committed, crowded)
        if not undone:
            return answers
        if crowded and tries < len(self._switches.connected):
            # Each such round shows the size of another table, and the next goes round it.
            answers = self._admit_again(batches, answers, crowded, tries + 1)
        return [
            answer
            if isinstance(answer, Problem)
            else [undone.get(one.id, one) if isinstance(one, Flow) else one for one in answer]
            for answer in answers
        ]

    def _admit_again(
        self, batches: Sequence[Sequence[Order]], answers: list[Answer], ids: set[int], tries: int
    ) -> list[Answer]:
        """The answers, with the orders that booked these flows decided afresh."""
        answers = [answer if isinstance(answer, Problem) else [*answer] for answer in answers]
        again = [
            (answer, number, batch[number])
            for batch, answer in zip(batches, answers, strict=True)
            if not isinstance(answer, Problem)
            for number, one in enumerate(answer)
            if isinstance(one, Flow) and one.id in ids
        ]
        fresh = self.admit([[order] for _, _, order in again], lambda _: None, tries)
        for (answer, number, _), new in zip(again, fresh, strict=True):
            answer[number] = new if isinstance(new, Problem) else new[0]
        return answers

    def release(self, asked: Sequence[Release]) -> list[Outcome]:
        """End these flows, with one commit and one round of barriers for them all."""
        staged = self._ledger.staged
        outcomes: list[Outcome] = []
        ended: dict[int, tuple[Flow, Caller]] = {}
        for caller, id in asked:
            try:
                flow = self.find(caller, id, besides=ended).after("released", self._clock.now())
            except Problem as problem:
                outcomes.append(problem)
                continue
            self._ledger.stage_flow(flow, "released", f"by {caller.name}")
            ended[id] = flow, caller
            outcomes.append(flow)
        if ended and not self._ledger.commit():
            self._ledger.unstage(staged)
            return [
                Problem(507, f"{self._ledger.unwritable}; flow {id} was not released")
                if id in ended and caller.sees(ended[id][0])
                else outcome
                for (caller, id), outcome in zip(asked, outcomes, strict=True)
            ]
        for flow, caller in ended.values():
            self._register.apply(flow)
            log.info("flow %d released by %s", flow.id, caller.name)
        self._reconciler.settle()
        return outcomes

    def find(self, caller: Caller, id: int, besides: Container[int] = ()) -> Flow:
        flow = self._register.reservations.flows.get(id)
        if flow is None or id in besides or not caller.sees(flow):
            raise Problem(404, f"there is no live flow {id}")
        return flow

    def _admit_batch(
        self, keyed: dict[tuple[str, str], Flow], batch: Sequence[Order], booked: list[Flow]
    ) -> Answer:
        checked: list[Flow | tuple[Endpoint, Endpoint]] = []
        for number, order in enumerate(batch):
            try:
                checked.append(self._repeated(order, keyed) or self._hosts(order))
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

    def _hosts(self, order: Order) -> tuple[Endpoint, Endpoint]:
        self._check_terms(order.request)
        return self._ends.hosts(order)

    def _check_terms(self, request: Request) -> None:
        if request.time is not None and not self._replay:
            raise Problem(422, "time is for traces; a flow starts when it is admitted")
        if request.delay_bounded and not self._learner.mechanism.meets_delay_bounds:
            raise Problem(422, "this controller's mechanism cannot meet max_delay or max_jitter")

    def _repeated(self, order: Order, keyed: dict[tuple[str, str], Flow]) -> Flow | None:
        """The flow that an earlier request with this idempotency key booked."""
        if order.key is None:
            return None
        key = (order.caller.name, order.key)
        if self._ledger.unwritable and self._ledger.staged and key not in keyed:
            # The ledger may lack a rollback, and would answer with a flow that is not there.
            raise Problem(507, f"{self._ledger.unwritable}; nothing was booked")
        flow = keyed.get(key) or self._ledger.flow_with_key(*key)
        if flow and flow.fingerprint != order.fingerprint:
            raise Problem(422, "this Idempotency-Key was used for a different request")
        return flow

    def _timed(self, request: Request, src: str, dst: str) -> Request:
        now = request.time if self._replay else self._clock.now()
        return replace(request, src=src, dst=dst, time=now)

    def _decide(self, request: Request, match: Match) -> Decision:
        ends = (
            self._register.reservations.topology.dpids[end] for end in (request.src, request.dst)
        )
        if not all(map(self._switches.ready, ends)):
            return Decision(reason="unreachable")
        try:
            decider = self._learner.decider(match)
            book = self._register.reservations
            decision = self._switches.room.decide(
                decider.decide, request, book.loads, match, book.topology
            )
        except InputError as error:
            raise Problem(422, str(error)) from None
        except Exception as error:
            log.exception("the mechanism failed")
            raise Problem(500, f"the mechanism failed: {error!r}") from None
        if fault := uncarriable(decision, match):
            raise Problem(501, fault)
        if not self._register.reservations.loads.fits(decision.paths):
            raise Problem(500, "the mechanism chose a path without room")
        if decider is not self._learner.mechanism:
            return replace(decision, note=decision.note or why_one_path(match))
        return decision

    def _book(self, order: Order, src: Endpoint, dst: Endpoint) -> Flow:
        """Decide one order and, if it is admitted, book it in memory."""
        caller = order.caller
        book, names = self._register.reservations, self._register.reservations.topology.names
        if rival := book.overlapping(src.address, dst.address, order.match):
            which = f"flow {rival.id}" if caller.sees(rival) else "another tenant's flow"
            members: dict[str, Any] = Decision().to_dict() | {"admitted": False}
            raise Problem(409, f"the match overlaps {which}", **members | {"reason": "overlap"})
        if caller.max_flows is not None and book.per_tenant[caller.name] >= caller.max_flows:
            raise Problem(429, f"{caller.name} is at its limit of {caller.max_flows} live flows")
        request = self._timed(order.request, names[src.port.dpid], names[dst.port.dpid])
        decision = self._decide(request, order.match)
        if not decision.admitted:
            self._learner.observe(request, decision, book.loads)
            log.info("refused %s to %s for %s", src.address, dst.address, decision.reason)
            raise refusal(decision)
        now = self._clock.now()
        lasts = None if self._replay else request.duration
        routes = book.routes(decision)
        meters, ack_meters = book.meters_for(src, dst, order.match, len(routes))
        flow = Flow(
            id=self._register.next_id(),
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
        self._register.record(flow, "admitted", describe(flow.routes))
        self._learner.observe(request, decision, book.loads)
        return flow

    def _commit(self, booked: list[Flow], staged: int) -> Problem | None:
        """Write the booked flows to the ledger, or else undo them and say why."""
        if self._ledger.commit():
            return None
        self._ledger.unstage(staged)
        for flow in booked:
            self._register.apply(flow.after("failed", self._clock.now()))
        return Problem(507, f"{self._ledger.unwritable}; nothing was booked")

    def _confirm(self, committed: list[Flow], crowded: set[int]) -> dict[int, Problem]:
        """Wait for the flows' rules. Flows that a switch fails are undone, and returned.

        Those that found a switch full are added to `crowded` too.
        """
        failures = self._switches.sync()
        undone = {}
        for flow in committed:
            if failure := failures.pop(flow.id, None):
                why = self._reconciler.placement.explain(failure)
                # Without its key, so that a retry is decided afresh.
                self._register.change(replace(flow, key=None), "failed", why)
                undone[flow.id] = Problem(
                    502 if failure.rejected else 504, f"{why}; nothing was booked"
                )
                if failure.full:
                    crowded.add(flow.id)
                elif failure.rejected:
                    self._switches.audit(failure.dpid)
        if undone or failures:
            self._reconciler.placement.absorb(failures)
            self._reconciler.settle()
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
