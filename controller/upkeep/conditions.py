"""What the planner must know of switches, hosts, ports and tenants, and where its results go."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ...mechanisms import Decision, Mechanism, Request
from ...mechanisms.decision import Schedule
from ...mechanisms.records import amended
from ...mechanisms.replanning.book import Book
from ...mechanisms.replanning.conditions import Ask, Conditions, FlowChange, Question
from ...mechanisms.replanning.schedule import Stretch, Stretches
from ..billing.accounts import Accounts
from ..bookings.access_ports import PortRoom, vlan_span
from ..bookings.closures import with_cause
from ..bookings.decider import Decider, mechanism_fault
from ..bookings.reservations import claims_of
from ..bookings.store import FlowStore
from ..model.flow import Flow, unit_of
from ..model.ports import Hop
from ..model.problems import Problem
from ..model.refusals import overlap, refusal
from ..model.times import stamp
from ..network.view import NetworkView
from ..rules.sync import Switches
from .host_moves import HostMoves
from .outages import explain_outage
from .recovery import Recovery

log = logging.getLogger("pricepath")


class ControllerConditions(Conditions[Flow]):
    """`barred` are the flows that a switch has rejected lately.

    Until a flow's new rules are confirmed, `unconfirmed` has it as it was before them.
    """

    def __init__(
        self,
        store: FlowStore,
        decider: Decider,
        network: NetworkView,
        switches: Switches,
        accounts: Accounts,
    ) -> None:
        self.dead: set[Hop] = set()
        self.shunned: dict[int, set[Hop]] = {}
        self.barred: set[int] = set()
        self.unconfirmed: dict[int, Flow] = {}
        self.hosts = HostMoves(store, network)
        self.recovery = Recovery(store, network, switches)
        self._store = store
        self._decider = decider
        self._network = network
        self._switches = switches
        self._accounts = accounts

    @property
    def mechanism(self) -> Mechanism:
        return self._decider.learner.mechanism

    @property
    def recovering(self) -> bool:
        return self.recovery.under_way

    def survey(self) -> list[int]:
        """Find the hops that are `dead`, and return the flows that end at a switch that is gone."""
        book, alive = self._store.reservations, self._network.discovery.alive
        gone = set(filter(self.is_gone, book.topology.names))
        self.dead = {
            hop
            for hop in book.topology.arcs
            if not alive(hop) or hop.out.dpid in gone or hop.into.dpid in gone
        }
        return [flow.id for dpid in gone for flow in book.using(dpid)]

    def is_gone(self, dpid: int) -> bool:
        return not self._network.discovery.present(dpid) or bool(self._switches.unfit(dpid))

    def ready(self, dpids: Iterable[int]) -> bool:
        return all(map(self._switches.ready, dpids))

    def locate(self, flow: Flow) -> Flow | str:
        if isinstance(located := self.hosts.locate(flow), str):
            return located
        if any(map(self.is_gone, located.dpids)):
            return "unreachable"
        book = self._store.reservations
        now = book.calendar.now
        if flow.state != "up" and flow.schedule[0].start <= now:
            clashes = book.clashes(located, [(now, math.nextafter(now, math.inf))])
            if any(other.state == "up" for _, _, other in clashes):
                return "another flow has its packets or its VLAN"
        return located

    def worked_until(self, flow: Flow) -> float | None:
        return self.recovery.worked_until(flow)

    def allowed(self, flow: Flow, stretch: Stretch) -> Stretches:
        return self._store.reservations.ports.allowed(flow, stretch, self._quota(flow))

    def _quota(self, flow: Flow) -> list[PortRoom]:
        """It must keep to its tenant's `max_rate`, and pause while another flow has its packets."""
        book = self._store.reservations
        now = book.calendar.now
        left = self._accounts.rate_left(flow, book.usage[flow.tenant])
        rivals = book.rivals(claims_of(flow), [(now, math.inf)], flow.id)
        return [PortRoom(*one) for one in (*left, *((start, end, 0.0) for start, end, _ in rivals))]

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise mechanism_fault(error) from None

    def decide(
        self,
        book: Book[Flow],
        flow: Flow,
        request: Request,
        question: Question,
        own: Schedule | None,
    ) -> Decision:
        ask, ends = self._decider.decide, (flow.src, flow.dst)
        if own is not None:
            return ask(request, flow.match, question, flow=flow.id, instead_of=own, ports=ends)
        if request.delay_bounded and not self.mechanism.meets_delay_bounds:
            return Decision(reason="delay")
        # It still holds its room on its ports, unless it takes other times or other ports.
        booked = book.flows[flow.id]
        return ask(
            request,
            flow.match,
            question,
            flow=flow.id,
            avoid=self.shunned.get(flow.id, ()),
            ports=ends if request.volume or ends != (booked.src, booked.dst) else None,
            quota=self._quota(flow) if request.volume else (),
        )

    def refusal(self, flow: Flow, terms: Request, decision: Decision) -> Problem:
        if decision.reason == "price" and terms.max_total and not terms.volume and flow.spent:
            decision = replace(decision, note=f"the {flow.spent:g} charged so far counts too")
        return refusal(decision, terms, unit_of(terms, flow.renews is not None))

    def advised(
        self, flow: Flow, terms: Request, asked: Request, ask: Ask, own: Schedule
    ) -> Problem:
        decision, advice = with_cause(ask(asked), asked, ask, self._store.reservations), None
        if terms.volume is None:
            advice = self._decider.shortfalls.advice(asked, flow.match, decision, ask, own)
        return refusal(decision, terms, unit_of(terms, flow.renews is not None), advice)

    def check_terms(self, flow: Flow, former: Flow) -> None:
        book = self._store.reservations
        (start, end), (since, until) = vlan_span(flow), vlan_span(former)
        if start < since or end > until:
            book.ports.check_vlans(flow, lambda other: other.tenant == flow.tenant)
        for _, _, rival in book.rivals(claims_of(flow), flow.claimed, flow.id):
            raise overlap(rival, visible=rival.tenant == flow.tenant)
        self._accounts.check(flow, book.usage[flow.tenant], book.calendar.now, former)

    def may_renew(self, flow: Flow) -> bool:
        return self._accounts.can_check(flow.tenant, self._store.reservations.calendar.now)

    def observe(self, request: Request, decision: Decision) -> None:
        self._decider.learner.observe(request, decision, self._store.reservations.loads)

    def completed(self, change: FlowChange[Flow]) -> FlowChange[Flow]:
        book, (former, flow, event, detail, until, *_) = self._store.reservations, change
        if flow.state == "down" and flow.idle:
            # A policy's flow has no rule to go idle by while it is down. Its next packet asks anew.
            flow, event = flow.after("released", flow.since), "released"
        if flow.state == "down" and flow.down_since is None:
            reason = explain_outage(former, detail, book, self.dead, self.is_gone)
            flow = amended(flow, down_since=min(until, flow.since), down_reason=reason)
        elif flow.state != "down" and flow.down_since is not None:
            flow = amended(flow, down_since=None, down_reason=None)
        flow = book.meters.metered(flow)
        # One that is up on DSCP marks stays so, and thus loses no packet to a change of marks.
        moved = flow.routes not in ((), former.routes)
        if moved and not flow.circuit and (former.labels or not former.routes):
            flow = amended(flow, labels=self._store.labelling.ip_labels(flow.request))
        if event == "paused" and flow.schedule[0].start > flow.since:
            detail = detail or f"until {stamp(flow.schedule[0].start)}"
        elif event == "notice":
            detail = (
                f"it ends at {stamp(flow.schedule[-1].end)}, since it cannot be renewed: {detail}"
            )
        return change._replace(flow=flow, event=event, detail=detail)

    def publish(self, changes: list[FlowChange[Flow]]) -> None:
        for change in changes:
            self._store.stage(change)
        self.carry_out(changes)

    def carry_out(self, changes: list[FlowChange[Flow]]) -> None:
        """All that follows from changes, other than their rows in the ledger."""
        for change in changes:
            self._store.follow(change.flow, None if change.failed else change.former)
            if change.event in ("started", "up", "moved"):
                self.unconfirmed.setdefault(change.flow.id, change.former)
            self.report(change)

    def report(self, change: FlowChange[Flow]) -> None:
        """Tell the log, the tenant's account and the mechanism of a change that stands."""
        former, flow, event, detail, *_ = change
        log.info("flow %d %s%s", flow.id, event, f": {detail}" if detail else "")
        if former.state == "pending":
            if event in ("lapsed", "released"):
                self._accounts.abandon(former, flow.since)
        elif change.asked and (after := flow.cost(flow.since)) < (
            before := former.cost(flow.since)
        ):
            # What a tenant will no longer pay for must not count as demand.
            self._decider.learner.retract(former.observed or former.request, 1 - after / before)
