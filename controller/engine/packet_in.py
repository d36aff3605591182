"""Packets that reach the controller: link probes, hosts to learn, frames to relay, requests."""

import math
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ...mechanisms import Request
from ...topologies import InputError
from ...topologies.addresses import holds, host_address
from ..admission.orders import Order
from ..model.callers import Caller
from ..model.match import PROTOCOLS, TCP, UDP, Match
from ..model.ports import LOCAL, Endpoint, Hop, Port
from ..network.frames import (
    LLDP,
    LOOP_PROBE_MAC,
    OWN_MAC,
    Frame,
    host_probe,
    link_probe,
    loop_probe,
    loop_probe_origin,
    parse_frame,
    probe_origin,
)
from ..openflow.abilities import PortQueue
from ..openflow.codec import packet_out
from .parts import Parts

ECHO_SECONDS = 0.5  # A flooded frame that returns within this time has gone round a loop.
REFUSAL_SECONDS = 5.0  # A policy's flow that was refused asks again after this long.
MAX_REFUSALS = 1000
MAX_SEARCHED_VLANS = 32
MAX_TAGGED_PROBES = 256  # At once, so a search for many addresses covers fewer VLANs.


class Asked(NamedTuple):
    """A policy's order, with the packet that made it, which waits for the answer."""

    order: Order
    port: Port
    frame: Frame
    data: bytes


class Packets:
    """What the controller relays goes straight to hosts' ports, and never across a link."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._secret = secrets.token_bytes(32)
        self._flooded: dict[bytes, tuple[float, Port | None]] = {}
        self._waiting: list[tuple[Frame, bytes, Port]] = []
        self._refused: dict[tuple[str, str, Match], float] = {}

    def probe_links(self, ports: Iterable[Port]) -> None:
        """Probes take the reserved queue, or a best-effort flood would make a link look dead."""
        connected, queue = self._parts.switches.connected, self._parts.settings.queue
        messages: dict[int, bytes] = defaultdict(bytes)
        sealed, found = self._parts.network.sealed, self._parts.network.discovery
        for port in ports:
            if port.number == LOCAL or ((port, 0) in sealed and not found.is_trunk(port)):
                continue
            dpid, out = port.dpid, [port.number]
            queued = PortQueue(port.number, queue) in connected[dpid].fitting.abilities.queues
            messages[dpid] += packet_out(link_probe(port, self._secret), out, queue * queued)
            # Second, so that a new cable is known as one by the time this has crossed it.
            if not found.is_trunk(port):
                messages[dpid] += packet_out(loop_probe(port, self._secret), out)
        for dpid, probes in messages.items():
            connected[dpid].channel.send(probes)

    def probe_hosts(self, addresses: Sequence[str], now: float) -> None:
        """Ask on every port: untagged, and on the VLANs that other hosts are known on."""
        most = min(MAX_SEARCHED_VLANS, MAX_TAGGED_PROBES // len(addresses) or 1)
        for vlan in (0, *self._parts.network.hosts.vlans()[:most]):
            for address in addresses:
                self.probe_vlan(address, vlan, now)

    def probe_vlan(self, address: str, vlan: int, now: float) -> None:
        self._flood(host_probe(address, vlan), None, now)

    def probe_host(self, end: Endpoint) -> None:
        """Ask for an address on one port alone."""
        if self._parts.switches.ready(end.port.dpid):
            self._emit(host_probe(end.address, end.vlan), end.port.dpid, [end.port])

    def arrived(self, port: Port, data: bytes, now: float) -> Asked | None:
        """Act on a packet-in. If it asks for a flow, pass it to `answered` once decided."""
        parts, frame = self._parts, parse_frame(data)
        if frame is None:
            return None
        if frame.kind == LLDP:
            origin = probe_origin(data, self._secret)
            if origin and parts.network.discovery.probe_arrived(Hop(origin, port)):
                self.probe_links([port])
            return None
        if frame.src == LOOP_PROBE_MAC:
            if origin := loop_probe_origin(data, self._secret):
                parts.network.discovery.broadcast_arrived(Hop(origin, port))
            return None
        flooded_at, flooded_from = self._flooded.get(data, (-ECHO_SECONDS, port))
        echo = flooded_from != port and now - flooded_at < ECHO_SECONDS
        if echo or not parts.network.discovery.is_edge(port, now) or not self._learn(frame, port):
            return None
        if order := self._order(frame, port):
            return Asked(order, port, frame, data)
        if frame.resolves or parts.pipeline.best_effort:
            self._waiting.append((frame, data, port))
        return None

    def relay_waiting(self, now: float) -> None:
        """Call it once new hosts have their rules, or their next packets would be metered here."""
        waiting, self._waiting = self._waiting, []
        for frame, data, port in waiting:
            self._relay(frame, data, port, now)

    def answered(self, asked: Asked, now: float) -> None:
        parts, request = self._parts, asked.order.request
        flow = (request.src, request.dst, asked.order.match)
        # The flow may be an earlier packet's, whose rules went in while this one was on its way.
        rivals = parts.store.reservations.rivals([flow], [(parts.clock.now(), math.inf)])
        booked = next((rival for _, _, rival in rivals), None)
        reserved = booked is not None and booked.state == "up"
        if not reserved and len(self._refused) < MAX_REFUSALS:
            self._refused[flow] = now + REFUSAL_SECONDS
            parts.switches.want(flow, [parts.base_rules.refused(asked.port, *flow)])
        if reserved or parts.pipeline.best_effort:
            self._relay(asked.frame, asked.data, asked.port, now)

    def forget_old(self, now: float) -> None:
        self._flooded = {d: seen for d, seen in self._flooded.items() if now - seen[0] < 1}
        for flow in [flow for flow, until in self._refused.items() if until <= now]:
            del self._refused[flow]
            self._parts.switches.want(flow, ())

    def _learn(self, frame: Frame, port: Port) -> bool:
        hosts = self._parts.network.hosts
        if frame.src == OWN_MAC or int(frame.src[:2], 16) & 1:
            return False
        known = hosts.by_mac.get(frame.src)
        if known and known.port != port and self._parts.network.discovery.is_doubtful(port):
            return False
        address, vlan = _own_address(frame), frame.vlan
        if address and not frame.resolves:
            # Only resolution moves or adds an address: a router sends from many that it lacks.
            expected = hosts.port_of(address)
            if hosts.mac_of(address) or (expected != port and (known or expected)):
                address = None
        elif address and frame.dst == OWN_MAC and known and address in known.addresses:
            # Linux answers ARP for any of its addresses on each of its VLANs. So an answer to our
            # probe does not change the VLAN, as the host's own traffic does.
            vlan = known.vlan_of(address)
        local = frame.resolves and bool(frame.sender and holds("fe80::/10", frame.sender))
        return hosts.learn(frame.src, port, address, self._is_held, vlan, link_local=local)

    def _is_held(self, address: str) -> bool:
        """Whether a flow uses the address, on a port that may still be up."""
        network, port = self._parts.network, self._parts.network.hosts.port_of(address)
        if port is None or address not in self._parts.store.reservations.hosts:
            return False
        return network.discovery.present(port.dpid) and not network.discovery.why_no_hosts(port)

    def _order(self, frame: Frame, port: Port) -> Order | None:
        parts, src, dst, match = self._parts, frame.sender, frame.target, frame.match
        if src is None or dst is None or match is None or match.protocol not in PROTOCOLS.values():
            return None
        if match.protocol in (TCP, UDP) and not (match.src_port and match.dst_port):
            return None
        # Only the port and VLAN that an address is known on may spend in its name.
        place, hosts = (src, port, frame.vlan), parts.network.hosts
        if (src, dst, match) in self._refused or hosts.find(src) not in (None, place):
            return None
        for policy in parts.pipeline.policies:
            if policy.covers(src, dst, match):
                caller = Caller(policy.tenant, operator=True)
                request = Request(src, dst, policy.rate, policy.value)
                return Order(caller, request, match, idle=policy.idle)
        return None

    def _relay(self, frame: Frame, data: bytes, origin: Port, now: float) -> None:
        parts = self._parts
        host = parts.network.hosts.by_mac.get(frame.dst)
        # Only the MAC address says where a frame belongs. An IP address may have moved on.
        port = host.port if host and parts.network.discovery.present(host.port.dpid) else None
        if frame.dst == OWN_MAC or port == origin:
            return
        if port is None:
            self._flood(data, origin, now)
        elif port.dpid in parts.switches.connected:
            self._emit(data, port.dpid, [port])

    def _flood(self, data: bytes, origin: Port | None, now: float) -> None:
        found = self._parts.network.discovery
        self._flooded[data] = now, origin
        for dpid, switch in self._parts.switches.connected.items():
            edge = [p for p in found.up_ports(dpid) if p != origin and found.is_edge(p, now)]
            if switch.installed is not None:
                self._emit(data, dpid, edge)

    def _emit(self, data: bytes, dpid: int, ports: list[Port]) -> None:
        """Send a frame out of those of a switch's ports where no circuit has its VLAN."""
        if (sealed := self._parts.network.sealed) and (frame := parse_frame(data)):
            ports = [port for port in ports if (port, frame.vlan) not in sealed]
        if ports:
            numbers = [port.number for port in ports]
            self._parts.switches.connected[dpid].channel.emit([(data, numbers)])


def _own_address(frame: Frame) -> str | None:
    """The sender's address, if it is one that a flow could be booked from."""
    with suppress(InputError):
        if frame.sender not in (None, "0.0.0.0") and frame.vlan != 0xFFF:
            return frame.sender if host_address(frame.sender) == frame.sender else None
    return None
