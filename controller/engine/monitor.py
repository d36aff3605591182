"""Watching the switches: their events, link probes, port counters and audits."""

import logging
from collections import Counter

from ..delivery.watch import DeliveryWatch
from ..model.ports import Port
from ..network.topology import default_name
from ..openflow import events
from .host_search import HostSearch
from .packet_in import Packets
from .parts import Parts

log = logging.getLogger("pricepath")

ROUND_SECONDS = 1.0
ROUNDS_UNTIL_DROPPED = 10  # A switch that answers none of this many rounds is disconnected.
AUDITED_PER_SECOND = 4000  # Entries, of all switches together.
_GOLDEN = 0.618


class Monitor:
    def __init__(self, parts: Parts, packets: Packets) -> None:
        self._parts = parts
        self._packets = packets
        self._search = HostSearch(parts, packets)
        self._segments: set[tuple[Port, ...]] = set()  # Those that have been warned of.
        self.delivery = DeliveryWatch(parts.settings, parts.reconciler)
        self.answers_due = 0  # The probes and counters that a round brings at once.
        self._unanswered: Counter[int] = Counter()
        self._to_probe: set[Port] = set()
        self._audited_at: dict[int, float] = {}
        self._next_audit = self._retried_at = 0.0

    def measured(self, port: Port) -> float:
        """Mbit/s that left by a port in the last round, in the units that flows are booked in."""
        return self.delivery.ports.rate(port) / self._parts.settings.scale

    def handle(self, event: events.Event, now: float) -> None:
        parts, dpid = self._parts, event.channel.dpid
        match event:
            case events.Connected(channel, ports):
                log.info("switch with dpid %d connected", dpid)
                self._note(dpid, "connected", "")
                parts.switches.connect(channel)
                replaced = parts.network.discovery.connect(dpid, ports, now)
                parts.network.hosts.forget(replaced.__contains__)
                parts.readdressing.try_switch(dpid)
                parts.labelling.try_switch(dpid)
                # Spread out, since admissions wait while a switch's dump is compared.
                early = parts.settings.audit_interval * (len(self._audited_at) * _GOLDEN % 1)
                self._unanswered[dpid], self._audited_at[dpid] = 0, now - early
                channel.ask_counters()
            case _ if not parts.switches.is_current(event.channel):
                pass
            case events.Disconnected():
                self._drop(dpid, "disconnected", now)
            case events.PortChanged(_, number, port_state):
                port = Port(dpid, number)
                parts.network.discovery.set_port(port, port_state, now)
                if port_state and port_state.up:
                    self._to_probe.add(port)
                else:
                    parts.network.hosts.forget(lambda where: where == port)
            case events.Dumped() if parts.settlements.counted(event):
                parts.ledger.commit()  # Before the rules go, and their counters with them.
            case events.Dumped():
                known = parts.switches.ready(dpid)
                wrong = parts.switches.audited(event)
                if known and wrong:
                    log.warning(
                        "switch %s: mending %d entries", parts.network.topology.names[dpid], wrong
                    )
                    parts.failures.retry_rejected()  # What it had lost may have been the cause.
                if not known:
                    self._to_probe.update(parts.network.discovery.up_ports(dpid))
            case events.QueuesChanged():
                parts.switches.audit(dpid)
            case events.Counted():
                self._count(event)
            case events.Tallied():
                self.delivery.flows.take(event, now)
            case events.WentIdle(_, cookie):
                flow = parts.store.reservations.flows.get(cookie)
                if flow and flow.idle:
                    parts.reconciler.record(flow, "idle")

    def send_probes(self) -> None:
        """Probe the ports and read the flows that are due. Call it once the rules are confirmed."""
        self._judge_new_switches()
        ports, self._to_probe = self._to_probe, set()
        self._packets.probe_links(port for port in ports if self._parts.switches.ready(port.dpid))
        self.delivery.ask(self._parts.clock.elapsed())

    def next_round(self, now: float) -> None:
        parts = self._parts
        parts.network.discovery.next_round(now)
        self._search.next_round(now)
        self.delivery.next_round(now)
        self._warn_of_segments()
        for dpid, switch in list(parts.switches.connected.items()):
            self._unanswered[dpid] += 1
            if self._unanswered[dpid] > ROUNDS_UNTIL_DROPPED:
                self._drop(dpid, "stopped answering", now)
                continue
            switch.channel.ask_counters()
            self._to_probe.update(parts.network.discovery.up_ports(dpid))
        self._audit(now)
        self.answers_due = len(self._to_probe) + len(parts.switches.connected)
        if now - self._retried_at >= parts.settings.audit_interval:
            self._retried_at = now
            parts.failures.retry_rejected()

    def _audit(self, now: float) -> None:
        """Longest overdue first, and so few that very large tables leave time for admissions."""
        switches, interval = self._parts.switches, self._parts.settings.audit_interval
        self._next_audit = max(self._next_audit, now)
        for dpid in sorted(switches.connected, key=self._audited_at.__getitem__):
            if now - self._audited_at[dpid] < interval or self._next_audit >= now + ROUND_SECONDS:
                break
            self._audited_at[dpid] = now
            self._next_audit += len(switches.wanted.claims[dpid]) / AUDITED_PER_SECOND
            switches.audit(dpid)

    def _judge_new_switches(self) -> None:
        parts = self._parts
        if changed := parts.readdressing.judge() | parts.labelling.judge():
            parts.network.discovery.changed = True  # Their base rules depend on it too.
            for flow in (f for dpid in changed for f in parts.store.reservations.using(dpid)):
                parts.store.recompile(flow)
            parts.reconciler.settle()

    def _warn_of_segments(self) -> None:
        network = self._parts.network
        segments = set(network.discovery.segments.each)
        for segment in sorted(segments - self._segments):
            first, *others = map(network.name, segment)
            log.warning(
                "ports %s and %s are joined by a bridge or a loop, which is no link and carries no "
                "flows between them. Its hosts are served through %s; blocked: %s",
                *(first, ", ".join(others), first, ", ".join(others)),
            )
        self._segments = segments

    def _drop(self, dpid: int, why: str, now: float) -> None:
        log.warning("switch %s %s", self._parts.network.topology.names.get(dpid, dpid), why)
        self._note(dpid, "disconnected", "" if why == "disconnected" else f"it {why}")
        self._parts.switches.disconnect(dpid)
        self._parts.network.discovery.disconnect(dpid, now)
        self._parts.failures.suspects.add(dpid)
        self.delivery.ports.forget(dpid)

    def _note(self, dpid: int, event: str, detail: str) -> None:
        name = self._parts.network.topology.names.get(dpid) or default_name(dpid)
        self._parts.journal.note("switch", event, detail, switch=name)

    def _count(self, counted: events.Counted) -> None:
        dpid = counted.channel.dpid
        self._unanswered[dpid] = 0
        for number, (sent, received) in counted.ports.items():
            port = Port(dpid, number)
            if self.delivery.ports.take(port, counted.time, sent, received):
                self._parts.network.discovery.traffic_arrived(port)
