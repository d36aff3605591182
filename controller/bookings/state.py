"""Everything that the controller knows, and the step that keeps flows and rules in line with it.

One task, the engine's, touches all of this.
"""

import logging
import time
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cache

from ...mechanisms import Mechanism
from ..ledger.store import Ledger, LedgerError
from ..model.flow import Flow, Route, State, uncarriable
from ..model.match import Match, why_one_path
from ..network.discovery import Discovery
from ..network.hosts import Hosts
from ..network.topology import Topology, ways_toward
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.compiler import Pipeline
from ..rules.sync import Failure, Switches
from ..settings import Settings
from .learner import Learner
from .reservations import Reservations, by_priority

log = logging.getLogger("pricepath")


def describe(routes: Iterable[Route]) -> str:
    return "; ".join(" > ".join(route.nodes) for route in routes)


class ControllerState:
    """`unwritable` is why the last commit failed, or None.

    `suspects` are the switches that have disconnected since the last `settle`, and `changes`
    counts the changes to flows.
    """

    def __init__(self, settings: Settings, ledger: Ledger, pipeline: Pipeline) -> None:
        self.settings = settings
        self.ledger = ledger
        self.pipeline = pipeline
        self.switches = Switches(settings.switch_timeout)
        self.discovery = Discovery(ledger.facts("network").get("seen", {}), time.monotonic())
        self.reservations = Reservations(self._survey(), ledger.live_flows())
        self.hosts = Hosts(self.topology.pinned, ledger.facts("host"))
        self.learner = Learner(settings, ledger, self.topology.network)
        self.reports = Reports(ledger)
        self.reports.tell(self.learner.mechanism)
        self.settlements = Settlements(ledger, self.switches, pipeline, replay=settings.replay)
        self.last_id = ledger.last_id()
        self.unwritable: str | None = None
        self.suspects: set[int] = set()
        self.changes = 0
        self._room_changed = True
        self._unwelcome: set[int] = set()  # Flows that a switch has rejected lately.
        self._complaints: set[Failure] = set()
        self._laid: dict[str, bool] = {}
        for flow in self.reservations.flows.values():
            if flow.routes:
                self.switches.want(flow.id, pipeline.flow(flow))
        self.settlements.resume()
        self.settle()

    @property
    def topology(self) -> Topology:
        return self.reservations.topology

    def _survey(self) -> Topology:
        settings, found = self.settings, self.discovery
        return Topology(settings.network, settings.capacity, found.dpids, found.each_cable())

    def decider(self, match: Match) -> Mechanism:
        """The mechanism, kept to one path for a flow that the switches cannot split."""
        mechanism = self.learner.mechanism
        return mechanism.on_one_path() if why_one_path(match) else mechanism

    def record(self, flow: Flow, event: str, detail: str = "") -> None:
        """Take a flow's new state: in memory, for the next commit and for the next sync."""
        self.apply(flow)
        self.ledger.stage_flow(flow, event, detail)

    def apply(self, flow: Flow) -> None:
        self.changes += 1
        self.reservations.put(flow)
        self.settlements.follow(flow)
        self.switches.want(flow.id, self.pipeline.flow(flow))
        if flow.payouts:
            self.switches.recount(flow.id)
        self._room_changed |= flow.state != "up"

    def take_report(self, relay: str, cost: float, capacity: float | None) -> None:
        """Live flows keep their terms. Those that are down may find room now."""
        self.reports.take(relay, cost, capacity, lambda: None if self.commit() else self.unwritable)
        self._room_changed = True
        self.settle()

    def change(
        self, flow: Flow, state: State, detail: str = "", routes: tuple[Route, ...] = ()
    ) -> None:
        """Record and log a change that no caller asked for."""
        event = "moved" if state == flow.state else state
        changed = self.reservations.metered(flow.becomes(state, time.time(), routes))
        self.record(changed, event, detail)
        log.info("flow %d %s%s", flow.id, event, f": {detail}" if detail else "")

    def commit(self) -> bool:
        """Write what is staged. If that fails it stays staged, for the next try."""
        if not self.ledger.staged:
            return True
        try:
            self.ledger.commit()
        except LedgerError as error:
            if self.unwritable is None:
                log.error("%s: %s", self.ledger.path, error)
            self.unwritable = str(error)
            return False
        self.unwritable = None
        return True

    def retry_rejected(self) -> None:
        """Give the flows that a switch rejected another chance at the next `settle`."""
        self._unwelcome.clear()
        self._room_changed = True

    def settle(self) -> None:
        """Expire and move flows as the time and the network demand, then mend the switches.

        Reserved traffic is seen to before the ledger and the other rules: it is what is waiting.
        A crash in between loses nothing, since the restart finds the same fault.
        """
        self._expire()
        network_changed = self.discovery.changed
        stranded = self._take_network_changes()
        if stranded or self._room_changed:
            self._place(stranded)
        if self.suspects:
            self._avoid_suspects()
        self._sync()
        if network_changed or self.hosts.changed:
            self._want_unreserved(network_changed)
            self._sync()
        self.settlements.advance()
        self.commit()

    def _expire(self) -> None:
        while (flow := self.reservations.next_to_expire()) and (flow.expires or 0) <= time.time():
            self.change(flow, "expired")

    def _take_network_changes(self) -> list[Flow]:
        """Follow what discovery has seen, and return the flows whose path it has broken."""
        found = self.discovery
        if not (found.changed or self.switches.changed):
            return []
        if found.changed:
            topology = self._survey()
            if (topology.network, topology.hops) != (self.topology.network, self.topology.hops):
                self.reservations = Reservations(topology, self.reservations.flows.values())
                self.learner.follow(topology.network)
                self.reports.tell(self.learner.mechanism)
            self.ledger.stage_fact("network", "seen", found.facts())
            self._log_links()
        found.changed = self.switches.changed = False
        self.retry_rejected()
        book = self.reservations
        stranded = {flow.id: flow for flow in book.misfits if flow.id in book.flows}
        book.misfits = []
        for arc, hop in enumerate(self.topology.hops):
            alive = hop is not None and found.alive(hop)
            book.loads.usable[arc] = alive and all(self.switches.ready(p.dpid) for p in hop or ())
            if hop and not alive:
                stranded.update((flow.id, flow) for flow in book.using(hop))
        for dpid in self.topology.names:
            if not found.present(dpid):
                stranded.update((flow.id, flow) for flow in book.using(dpid) if flow.state == "up")
        return list(stranded.values())

    def _log_links(self) -> None:
        for cable in self.discovery.each_cable():
            if self._laid.get(cable.key, False) != cable.alive:
                self._laid[cable.key] = cable.alive
                ends = (f"{self.topology.names[p.dpid]}:{p.number}" for p in cable.ends)
                log.info("link %s to %s %s", *ends, "up" if cable.alive else "down")

    def _place(self, stranded: list[Flow]) -> None:
        """Give paths to stranded and waiting flows, at no extra charge."""
        book = self.reservations
        for flow in stranded:
            book.put(flow.becomes("down", time.time()))
        waiting = {id: book.flows[id] for id in book.down - self._unwelcome}
        for flow in by_priority((waiting | {flow.id: flow for flow in stranded}).values()):
            reason = self._move(flow)
            if reason and flow.state == "up":
                self._take_down(flow, f"no path: {reason}")
        self._room_changed = False

    def _avoid_suspects(self) -> None:
        """Move the flows that can be moved off them. The rest stay, as they may still work."""
        book = self.reservations
        hops = [hop for hop in self.topology.arcs if hop.into.dpid in self.suspects]
        self.suspects.clear()
        for flow in by_priority({f.id: f for hop in hops for f in book.using(hop)}.values()):
            book.put(flow.becomes("down", time.time()))
            if self._move(flow):
                book.put(flow)
            else:
                self._room_changed = True

    def _move(self, flow: Flow) -> str | None:
        """Give a flow new routes, whose relays are then owed its payouts; or say why not."""
        if not all(self.switches.ready(end.port.dpid) for end in (flow.src, flow.dst)):
            return "unreachable"
        if flow.request.delay_bounded and not self.learner.mechanism.meets_delay_bounds:
            return "delay"
        try:
            decision = self.decider(flow.match).reroute(flow.request, self.reservations.loads)
        except Exception as error:
            # A plug-in's fault would otherwise stop the controller again at every restart.
            log.error("the mechanism failed to move flow %d: %r", flow.id, error)
            return str(error) or repr(error)
        if fault := decision.reason or uncarriable(decision, flow.match):
            return fault
        routes, payouts = self.reservations.routes(decision), dict(decision.payouts)
        self.change(replace(flow, payouts=payouts), "up", describe(routes), routes)
        return None

    def _take_down(self, flow: Flow, why: str) -> None:
        # A policy's flow has no rule to go idle by while it is down. Its next packet asks anew.
        self.change(flow, "released" if flow.idle else "down", why)

    def _sync(self) -> None:
        """Mend the switches. A flow that one of them rejects goes down, and is tried later."""
        while failures := self.switches.sync():
            self.absorb(failures)

    def absorb(self, failures: dict[Hashable, Failure]) -> None:
        for owner, failure in failures.items():
            flow = self.reservations.flows.get(owner) if isinstance(owner, int) else None
            if flow and failure.rejected:
                self._unwelcome.add(flow.id)
                self._take_down(flow, self.explain(failure))
            elif failure not in self._complaints:
                self._complaints.add(failure)
                log.error("%s", self.explain(failure))

    def explain(self, failure: Failure) -> str:
        return f"switch {self.topology.names[failure.dpid]} {failure.what}"

    def _want_unreserved(self, network_changed: bool) -> None:
        """Compile the rules that are not a flow's: each switch's base, and the hosts'."""
        found, hosts = self.discovery, self.hosts
        if network_changed:
            hosts.forget(lambda port: port in found.cables)
            cabled: dict[int, list[int]] = {dpid: [] for dpid in found.dpids}
            for port in found.cables:
                cabled[port.dpid].append(port.number)
            for dpid, ports in cabled.items():
                self.switches.want(("base", dpid), self.pipeline.base(dpid, ports))
        cables = list(found.each_cable())
        ways = cache(lambda dpid: ways_toward(dpid, cables))
        for mac in hosts.changed | (hosts.by_mac.keys() if network_changed else set()):
            host = hosts.by_mac.get(mac)
            rules = self.pipeline.host(host, ways(host.port.dpid)) if host else ()
            self.switches.want(("host", mac), rules)
            if mac in hosts.changed:
                self.ledger.stage_fact("host", mac, host)
        hosts.changed.clear()
