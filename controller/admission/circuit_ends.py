"""The ports and VLANs that a caller means for a circuit, and whether it may have them."""

from ...topologies.errors import unknown
from ...topologies.vlans import ALL_VLANS, describe_vlans, vlan_name
from ..bookings.access_ports import MAX_CIRCUITS, Ports
from ..bookings.store import FlowStore
from ..model.callers import Caller
from ..model.ports import CircuitEnd, Endpoint, Port
from ..model.problems import Problem
from ..model.refusals import refused, unreachable, vlan_words
from ..network.view import NetworkView
from ..rules.sync import Switches

Asked = tuple[CircuitEnd, CircuitEnd]

_UNCHOSEN = -1  # The VLAN of an end that asks for any.


class CircuitEnds:
    def __init__(self, network: NetworkView, switches: Switches, store: FlowStore) -> None:
        self._network = network
        self._switches = switches
        self._store = store

    def find(self, caller: Caller, asked: Asked) -> Ports:
        """The ends, if the caller may have them. Pass them to `choose` for their VLANs."""
        src, dst = (self._find(caller, end) for end in asked)
        if src == dst and src.vlan != _UNCHOSEN:
            raise Problem(422, f"src and dst are both {src.address}")
        return src, dst

    def choose(self, caller: Caller, ends: Ports, start: float, end: float) -> Ports:
        """The ends with a free VLAN in place of `any`: the same at both, if one is free at both."""
        options = [self._free(caller, one, start, end) for one in ends]
        if ends[0].port == ends[1].port:
            first = sorted((0, 1), key=lambda number: ends[number].vlan == _UNCHOSEN)[0]
            options[first] = set(sorted(options[first])[:1])
            options[1 - first] -= options[first]
        for one, free in zip(ends, options, strict=True):
            if not free:
                port, usable = self._network.name(one.port), self._usable(caller, one.port)
                detail = f"no VLAN is free on port {port} then, of {describe_vlans(usable)}"
                raise refused("overlap", detail)
        both = options[0] & options[1]
        src, dst = (
            self._end(one.port, min(both or free)) for one, free in zip(ends, options, strict=True)
        )
        return src, dst

    def labels(self, id: int) -> tuple[int, ...]:
        if labels := self._store.reservations.ports.spare_labels(id):
            return labels
        raise refused("capacity", f"{MAX_CIRCUITS} circuits are booked, and no label is left")

    def _free(self, caller: Caller, one: Endpoint, start: float, end: float) -> set[int]:
        if one.vlan != _UNCHOSEN:
            return {one.vlan}
        held = self._store.reservations.ports.holders(one.port, start, end, hosts=True)
        hosts = (host for host in self._network.hosts.by_mac.values() if host.port == one.port)
        inhabited = {host.vlan_of(address) for host in hosts for address in host.addresses}
        free = set(self._usable(caller, one.port)) - held.keys() - inhabited - {0}
        return free - {1} or free  # Many devices take VLAN 1 for their untagged frames.

    def _usable(self, caller: Caller, port: Port) -> frozenset[int]:
        return self._offered(port) & caller.vlans_on(*self._network.topology.port_names(port))

    def _offered(self, port: Port) -> frozenset[int]:
        stated = self._network.topology.ports.get(port)
        return stated.vlan_ids if stated else ALL_VLANS

    def _find(self, caller: Caller, asked: CircuitEnd) -> Endpoint:
        network, port = self._network, self._port(asked)
        name, vlan = network.name(port), asked.vlan
        caller.check_port(*network.topology.port_names(port), None)
        if network.discovery.is_trunk(port) or port in network.topology.trunks:
            raise Problem(
                422, f"port {name} is a trunk to another switch, so no circuit can end on it"
            )
        if vlan is not None and vlan not in (offered := self._offered(port)):
            raise Problem(
                422,
                f"port {name} does not offer {vlan_words(vlan)}; "
                f"its VLANs are {describe_vlans(offered)}",
            )
        caller.check_port(*network.topology.port_names(port), vlan)
        end = self._end(port, _UNCHOSEN if vlan is None else vlan)
        if self._store.reservations.is_drained(port.dpid) and not self._switches.ready(port.dpid):
            return end  # Its ports cannot be asked about, and the window refuses its own time.
        if not self._switches.ready(port.dpid):
            why = self._switches.unfit(port.dpid) or "is not connected"
            raise unreachable(f"switch {asked.node} {why}")
        if port not in network.discovery.ports.at(port.dpid):
            raise Problem(422, f"switch {asked.node} has no port {port.number}")
        if port.dpid in self._store.labelling.unable():
            raise Problem(422, f"switch {asked.node} cannot change VLAN tags, as circuits need")
        if network.discovery.ports.is_down(port):
            raise unreachable(f"port {name} is down")
        return end

    def _port(self, asked: CircuitEnd) -> Port:
        topology = self._network.topology
        if asked.node not in topology.dpids:
            raise Problem(422, str(unknown("node", asked.node, topology.dpids)))
        dpid = topology.dpids[asked.node]
        if isinstance(asked.port, int):
            return Port(dpid, asked.port)
        named = {s.name: port for port, s in topology.ports.items() if s.name and port.dpid == dpid}
        if not named:
            raise Problem(422, f"no port of {asked.node} has a name; give the port's number")
        if asked.port not in named:
            raise Problem(422, f"at {asked.node}, {unknown('port', asked.port, named)}")
        return named[asked.port]

    def _end(self, port: Port, vlan: int) -> Endpoint:
        return Endpoint(f"{self._network.topology.port_name(port)}/{vlan_name(vlan)}", port, vlan)
