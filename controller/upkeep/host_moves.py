"""Keeping flows with their hosts, when a host's link goes down or it turns up somewhere else."""

from dataclasses import replace
from functools import cache

from ..bookings.store import FlowStore
from ..model.flow import Flow
from ..model.ports import Endpoint
from ..network.view import NetworkView


class HostMoves:
    def __init__(self, store: FlowStore, network: NetworkView) -> None:
        self._store = store
        self._network = network
        self._port_changes = 0

    def displaced(self, network_changed: bool) -> list[int]:
        """The flows that are up, but whose ends may no longer be where their rules say."""
        book, found = self._store.reservations, self._network.discovery
        hosts = self._network.hosts
        touched = {a: mac for a, mac in hosts.touched.items() if a in book.hosts}
        hosts.touched.clear()
        if not (touched or network_changed or found.ports.changes != self._port_changes):
            return []
        self._port_changes = found.ports.changes
        book.free()  # A flow that is down may have its host back.

        @cache
        def has_left(end: Endpoint) -> bool:
            sealed = (end.port, end.vlan) in self._network.sealed
            return sealed or self._now(end) != end or self._network.why_absent(end) is not None

        renamed = {address for address, mac in touched.items() if hosts.mac_of(address) != mac}
        displaced = []
        ids = {id for circuits in book.ports.circuits.values() for id in circuits}
        for end in (end for places in book.hosts.values() for end in places):
            if has_left(end) or end.address in renamed:
                ids.update(flow.id for flow in book.using(end.port.dpid))
        for flow in [book.flows[id] for id in sorted(ids & book.in_state["up"])]:
            if flow.circuit or has_left(flow.src) or has_left(flow.dst):
                displaced.append(flow.id)
            elif flow.src.address in renamed or flow.dst.address in renamed:
                self._store.recompile(flow)
        return displaced

    def _now(self, end: Endpoint) -> Endpoint:
        """The end on the port and VLAN where its host is, as far as they are known."""
        hosts = self._network.hosts
        port, vlan = hosts.port_of(end.address), hosts.vlan_of(end.address)
        return Endpoint(end.address, port or end.port, end.vlan if vlan is None else vlan)

    def locate(self, flow: Flow) -> Flow | str:
        """The flow with its ends where its hosts are now, or why it cannot be up."""
        if flow.circuit:
            closed = self._network.why_closed
            return closed(flow.src.port) or closed(flow.dst.port) or flow
        ends, due = [], flow.schedule[0].start <= self._store.clock.now()
        for end in (flow.src, flow.dst):
            port = self._network.hosts.port_of(end.address)
            ends.append(self._now(end))
            if why := self._network.why_absent(ends[-1]):
                return why
            if due and ends[-1][1:] in self._network.sealed:
                return f"a circuit has the port and VLAN of host {end.address}"
            if port is None and flow.state == "down":
                return f"host {end.address} has not been found"
        src, dst = ends
        if (src, dst) == (flow.src, flow.dst):
            return flow
        if src.port == dst.port:
            return f"{src.address} and {dst.address} are on the same switch port"
        names = self._network.topology.names
        return replace(
            flow,
            src=src,
            dst=dst,
            request=replace(flow.request, src=names[src.port.dpid], dst=names[dst.port.dpid]),
            # A meter's id is good only on its own switch.
            meters=flow.meters if src.port.dpid == flow.src.port.dpid else (),
            ack_meters=flow.ack_meters if dst.port.dpid == flow.dst.port.dpid else (),
        )
