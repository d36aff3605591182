"""Finding new paths for flows that have lost theirs, at no extra charge."""

import logging
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..model.flow import Flow, describe, uncarriable
from ..model.ports import Hop
from ..network.view import NetworkView
from ..rules.sync import Failure, Switches
from .host_moves import HostMoves
from .learner import Learner
from .register import Register
from .reservations import by_priority

log = logging.getLogger("pricepath")

MAX_TRIES = 4  # At new paths for one flow, while switches keep failing its rules.


class Placement:
    """`suspects` are the switches that have disconnected since the last `place`.

    `shunned` has, by a flow's id, the hops that have lost its packets and that it must keep off.
    """

    def __init__(
        self, register: Register, network: NetworkView, switches: Switches, learner: Learner
    ) -> None:
        self.suspects: set[int] = set()
        self.shunned: dict[int, set[Hop]] = {}
        self.host_moves = HostMoves(register, network)
        self._register = register
        self._network = network
        self._switches = switches
        self._learner = learner
        self._unwelcome: set[int] = set()  # Flows that a switch has rejected lately.
        self._complaints: set[Failure] = set()
        self._confirmed: dict[int, Flow] = {}  # As moved flows were, until their new rules are in.
        self._tries: dict[int, int] = {}

    def retry_rejected(self) -> None:
        """Give the flows that a switch rejected another chance at the next `place`."""
        self._unwelcome.clear()
        self._register.room_freed = True

    def survey(self) -> list[Flow]:
        """Mark the links that can be used now, and return the flows whose path is broken."""
        self.retry_rejected()
        book, found = self._register.reservations, self._network.discovery
        stranded = {flow.id: flow for flow in book.misfits if flow.id in book.flows}
        book.misfits = []
        self._mark_usable()
        for hop in book.topology.arcs:
            if not self._works(hop):
                stranded.update((flow.id, flow) for flow in book.using(hop))
        for dpid in book.topology.names:
            if not found.present(dpid) or self._switches.unfit(dpid):
                stranded.update((flow.id, flow) for flow in book.using(dpid) if flow.state == "up")
        return list(stranded.values())

    def _mark_usable(self) -> None:
        book, ready = self._register.reservations, self._switches.ready
        for arc, hop in enumerate(book.topology.hops):
            book.loads.usable[arc] = bool(
                hop and self._works(hop) and all(ready(p.dpid) for p in hop)
            )

    def _works(self, hop: Hop) -> bool:
        """Whether rules that are already there carry packets across."""
        unfit = any(self._switches.unfit(port.dpid) for port in hop)
        return self._network.discovery.alive(hop) and not unfit

    def place(self, stranded: list[Flow]) -> None:
        """Give paths to stranded flows, and to those that wait for room."""
        if stranded or self._register.room_freed:
            self._place_waiting(stranded)
        if self.suspects:
            self._avoid_suspects()

    def evict(self, flow: Flow, why: str, unpaid: float) -> None:
        """Move a flow, or else take it down. Its last `unpaid` seconds do not count as time up."""
        now = self._register.clock.now()
        flow = replace(flow, held=flow.held - min(unpaid, max(now - flow.since, 0)))
        self._register.reservations.put(flow.after("down", now))
        if self._move(flow):
            self._take_down(flow, why)
        self._register.room_freed = True

    def absorb(self, failures: dict[Hashable, Failure]) -> None:
        """Take the outcome of a sync. A flow whose rules failed does not stay up on them."""
        self._confirmed = {id: flow for id, flow in self._confirmed.items() if id in failures}
        self._tries = {id: tries for id, tries in self._tries.items() if id in failures}
        if not failures:
            return
        self._mark_usable()
        flows, failed = self._register.reservations.flows, []
        for owner, failure in failures.items():
            flow = flows.get(owner) if isinstance(owner, int) else None
            if flow and flow.state == "up":
                failed.append(flow)
            elif failure not in self._complaints:
                self._complaints.add(failure)
                log.error("%s", self.explain(failure))
        for flow in by_priority(failed):
            self._recover(flow, failures[flow.id])

    def _recover(self, flow: Flow, failure: Failure) -> None:
        """Go round a silent or full switch, or else back to the old path, or else down."""
        book = self._register.reservations
        book.put(flow.after("down", self._register.clock.now()))
        self._tries[flow.id] = tries = self._tries.get(flow.id, 0) + 1
        avoidable = (failure.full or not failure.rejected) and tries <= MAX_TRIES
        if avoidable and self._move(flow, confirmed=False) is None:
            return
        former = self._confirmed.pop(flow.id, None)
        hops = [hop for route in former.routes for hop in route.hops] if former else []
        if former and hops and all(map(self._works, hops)) and book.fits(former):
            back = replace(flow, payouts=former.payouts)
            self._register.change(back, "moved", describe(former.routes), former.routes)
            return
        if failure.rejected:
            self._unwelcome.add(flow.id)
        self._take_down(flow, self.explain(failure))

    def explain(self, failure: Failure) -> str:
        return f"switch {self._network.topology.names[failure.dpid]} {failure.what}"

    def _place_waiting(self, stranded: list[Flow]) -> None:
        book, now = self._register.reservations, self._register.clock.now()
        for flow in stranded:
            book.put(flow.after("down", now))
        waiting = {id: book.flows[id] for id in book.down - self._unwelcome}
        for flow in by_priority((waiting | {flow.id: flow for flow in stranded}).values()):
            reason = self._move(flow)
            if reason and flow.state == "up":
                self._take_down(flow, f"no path: {reason}")
        self._register.room_freed = False

    def _avoid_suspects(self) -> None:
        """Move the flows that can be moved off them. The rest stay, as they may still work."""
        book, now = self._register.reservations, self._register.clock.now()
        hops = [hop for hop in book.topology.arcs if hop.into.dpid in self.suspects]
        self.suspects.clear()
        for flow in by_priority({f.id: f for hop in hops for f in book.using(hop)}.values()):
            book.put(flow.after("down", now))
            if self._move(flow):
                book.put(flow)
            else:
                self._register.room_freed = True

    def _move(self, flow: Flow, *, confirmed: bool = True) -> str | None:
        """Give a flow new routes, whose relays are then owed its payouts; or say why not."""
        book = self._register.reservations
        if isinstance(located := self.host_moves.locate(flow), str):
            return located
        # Old routes are nothing to fall back on if they lose packets, or lead where no host is.
        confirmed &= located is flow and flow.id not in self.shunned
        flow = located
        if not all(self._switches.ready(end.port.dpid) for end in (flow.src, flow.dst)):
            return "unreachable"
        if flow.request.delay_bounded and not self._learner.mechanism.meets_delay_bounds:
            return "delay"
        try:
            reroute = self._learner.decider(flow.match).reroute
            with self._without(self.shunned.get(flow.id, ())):
                decision = self._switches.room.decide(
                    reroute, flow.request, book.loads, flow.match, book.topology, flow.id
                )
        except Exception as error:
            # A plug-in's fault would otherwise stop the controller again at every restart.
            log.error("the mechanism failed to move flow %d: %r", flow.id, error)
            return str(error) or repr(error)
        if fault := decision.reason or uncarriable(decision, flow.match):
            return fault
        if confirmed and flow.routes:
            self._confirmed.setdefault(flow.id, flow)
        routes, paid = book.routes(decision), replace(flow, payouts=dict(decision.payouts))
        self._register.change(
            paid, "moved" if flow.state == "up" else "up", describe(routes), routes
        )
        return None

    @contextmanager
    def _without(self, hops: Iterable[Hop]) -> Iterator[None]:
        """Hide these hops from the mechanism for the while."""
        book = self._register.reservations
        arcs = [book.topology.arcs[hop] for hop in hops if hop in book.topology.arcs]
        usable = {arc: bool(book.loads.usable[arc]) for arc in arcs}
        for arc in arcs:
            book.loads.usable[arc] = False
        try:
            yield
        finally:
            for arc in arcs:
                book.loads.usable[arc] = usable[arc]

    def _take_down(self, flow: Flow, why: str) -> None:
        # A policy's flow has no rule to go idle by while it is down. Its next packet asks anew.
        self._register.change(flow, "released" if flow.idle else "down", why)
