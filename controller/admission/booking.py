"""The way of a request: decision, ledger, switches, reply."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from ...mechanisms import Decision, Request
from ...mechanisms.calendar.terms import stay_end
from ...mechanisms.replanning.schedule import describe
from ...mechanisms.replanning.terms import first_terms
from ...topologies.addresses import version_of
from ..billing.accounts import Accounts
from ..bookings.named_switches import named_switches
from ..model.flow import Flow, new_flow
from ..model.match import ICMP
from ..model.ports import Endpoint
from ..model.problems import Problem
from ..model.refusals import overlap
from ..model.way_back import claims
from ..rules.compiler import has_way_back
from ..upkeep.reconciler import Reconciler
from .keys import Keys
from .orders import Ends, Order, Outcome
from .quotes import Quotes

log = logging.getLogger("pricepath")

LEAST_GROUP = 100

Answer = list[Outcome] | Problem  # To a batch.


class Admission:
    def __init__(
        self, reconciler: Reconciler, quotes: Quotes, ends: Ends, accounts: Accounts
    ) -> None:
        self._reconciler = reconciler
        self._store = reconciler.store
        self._ledger = reconciler.store.ledger
        self._clock = reconciler.store.clock
        self._switches = reconciler.switches
        self._learner = reconciler.learner
        self._ends = ends
        self._quotes = quotes
        self._accounts = accounts
        self._unconfirmed = self._ledger.first_unconfirmed()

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
        keys = Keys(self._ledger)
        for group in _groups(batches):
            staged = self._ledger.staged
            each: list[list[Flow]] = [[] for _ in group]  # What each batch books.
            answers += map(partial(self._admit_batch, keys), group, each)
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

    def _admit_batch(self, keys: Keys, batch: Sequence[Order], booked: list[Flow]) -> Answer:
        try:
            repeated = keys.repeated(batch)
            if any(f.state == "up" and f.id >= self._unconfirmed for f in repeated.values()):
                # A crash may have come between the flow's commit and its rules.
                self._quotes.check_recovered()
        except Problem as problem:
            return problem.as_answer()
        checked: list[Flow | Problem | tuple[Endpoint, Endpoint]] = []
        for number, order in enumerate(batch):
            try:
                checked.append(repeated.get(order.key) or self._hosts(order))
            except Problem as problem:
                # An error for the whole batch would hide the flows that its first try booked.
                if repeated:
                    checked.append(problem.as_answer())
                    continue
                place = f"flows[{number}]: " if len(batch) > 1 else ""
                return Problem(problem.status, f"{place}{problem}", **problem.members)
        outcomes: list[Outcome] = []
        for order, ends in zip(batch, checked, strict=True):
            try:
                if not isinstance(ends, Flow | Problem):
                    booked.append(ends := self._book(order, *ends))
                    keys.note(ends)
                outcomes.append(ends)
            except Problem as problem:
                outcomes.append(problem.as_answer())
        return outcomes

    def _hosts(self, order: Order) -> tuple[Endpoint, Endpoint]:
        self._quotes.check(order)
        try:
            return self._ends.hosts(order)
        except Problem as problem:
            if problem.status == 409:
                self._quotes.check_recovered()
            raise

    def _book(self, order: Order, src: Endpoint, dst: Endpoint) -> Flow:
        """Decide one order and, if it is admitted, book it in memory."""
        if order.match.protocol == ICMP:
            order = order._replace(match=order.match.over(version_of(src.address)))
        caller, names = order.caller, self._store.reservations.topology.names
        request = self._quotes.dated(order, names[src.port.dpid], names[dst.port.dpid])
        book = self._store.reservations
        now, usage = book.calendar.now, book.usage[order.tenant]
        start = request.start or now
        end = request.deadline or (
            stay_end(start, request.duration) if request.duration else math.inf
        )
        if order.circuit:
            src, dst = self._ends.circuits.choose(caller, (src, dst), start, end)
        if request.deadline is None:  # Otherwise its times are known only with the decision.
            self._check_overlap(order, src, dst, [(start, end)])
        if caller.max_flows is not None and len(usage.flows) >= caller.max_flows:
            raise Problem(429, f"{caller.name} is at its limit of {caller.max_flows} live flows")
        if order.hold is not None and not caller.operator:
            self._accounts.check_hold(caller.name, usage, now)
        decision = self._quotes.decide(request, order.match, (src, dst))
        if not decision.admitted:
            self._learner.observe(request, decision, book.loads)
            log.info("refused %s to %s for %s", src.address, dst.address, decision.reason)
            raise self._quotes.refusal(request, order.match, (src, dst), decision)
        flow = self._flow(order, request, decision, src, dst)
        if request.deadline is not None:
            self._check_overlap(order, src, dst, flow.claimed)
            book.ports.check_vlans(flow, caller.sees)
        self._accounts.check(flow, usage, now)
        self._store.add(flow, describe(flow.schedule[0].routes))
        if order.hold is None:  # A hold teaches nothing until it is paid for.
            self._learner.observe(request, decision, book.loads)
        return flow

    def _check_overlap(
        self, order: Order, src: Endpoint, dst: Endpoint, during: list[tuple[float, float]]
    ) -> None:
        book = self._store.reservations
        for own in (src, dst) if order.circuit or book.ports.circuits else ():
            book.ports.check_vlan(
                own, (during[0][0], during[-1][1]), order.caller.sees, hosts=bool(order.circuit)
            )
        packets = claims(src.address, dst.address, order.match, order.request)
        for _, _, rival in book.rivals(packets, during):
            raise overlap(rival, visible=order.caller.sees(rival))

    def _flow(
        self, order: Order, request: Request, decision: Decision, src: Endpoint, dst: Endpoint
    ) -> Flow:
        book = self._store.reservations
        terms = first_terms(book, self._learner.mechanism, request, decision)
        if order.hold:
            lapses = min(book.calendar.now + order.hold, terms["expires"] or math.inf)
            terms |= {"state": "pending", "lapses": lapses}
        routes = len(terms["schedule"][0].routes) if terms["state"] == "up" else 0
        back = has_way_back(request, order.match)
        meters, ack_meters = book.meters.spare(src, dst, back, routes)
        id = self._store.last_id + 1
        if order.circuit:
            labels = self._ends.circuits.labels(id)
        else:
            labels = self._store.labelling.ip_labels(request)
        return new_flow(
            id=id,
            tenant=order.tenant,
            src=src,
            dst=dst,
            match=order.match,
            meters=meters,
            ack_meters=ack_meters,
            labels=labels,
            note=decision.note,
            name=order.name,
            named=named_switches(request, book.topology) if request.constrained else None,
            idle=order.idle,
            key=order.key,
            fingerprint=order.fingerprint,
            **terms,
        )

    def _commit(self, booked: list[Flow], staged: int) -> Problem | None:
        """Write the booked flows to the ledger, or else undo them and say why."""
        self._switches.catch_up()  # A flow that cannot be compiled would stop every restart.
        if self._ledger.commit():
            return None
        self._ledger.unstage(staged)
        for flow in booked:
            self._store.reservations.remove(flow.id)
            self._store.follow(flow.after("failed", self._clock.now()))
        self._store.reservations.free()
        return self._ledger.failure("nothing was booked")

    def _confirm(self, committed: list[Flow], crowded: set[int]) -> dict[int, Problem]:
        """Wait for the flows' rules. Flows that a switch fails are undone, and returned.

        Those that found a switch full are added to `crowded` too.
        """
        failures = self._switches.sync()
        undone = {}
        for flow in committed:
            if failure := failures.pop(flow.id, None):
                why = self._reconciler.failures.explain(failure)
                # Without its key, so that a retry is decided afresh.
                self._reconciler.record(replace(flow, key=None), "failed", why)
                undone[flow.id] = Problem(
                    502 if failure.rejected else 504, f"{why}; nothing was booked"
                )
                if failure.full:
                    crowded.add(flow.id)
                elif failure.rejected:
                    self._switches.audit(failure.dpid)
        if undone or failures:
            self._reconciler.failures.absorb(failures)
            self._reconciler.settle()
        if undone and not self._ledger.commit():  # A restart would find them booked.
            crowded.clear()
            doubt = "a switch failed the flow meanwhile, so it may or may not stay booked"
            problem = Problem(507, f"{self._ledger.unwritable}; {doubt}", outcome="unknown")
            return dict.fromkeys(undone, problem)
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
        terms = describe(flow.schedule[0].routes), flow.request.rate, flow.payment
        log.info("flow %d admitted: %s, %g Mbit/s for %g", flow.id, *terms)
    elif flows:
        log.info("a batch of %d flows admitted: %d to %d", len(flows), flows[0].id, flows[-1].id)
