"""Keeping the shared network's frames and a circuit's apart, at the circuit's ports."""

from collections.abc import Iterator

from ..model.flow import Flow
from ..model.ports import Port
from ..network.view import NetworkView
from ..openflow.entries import TAGGED, Rule, matching
from ..rules.base_rules import GROUP_ADDRESS
from ..rules.compiler import Priority, Table
from ..rules.sync import Switches


class CircuitIsolation:
    """A port's VLAN is sealed from a circuit's start to its end, also while it is down or pauses.

    `network.sealed` tells the rest of the controller which are.
    """

    def __init__(self, network: NetworkView, switches: Switches) -> None:
        self._network = network
        self._switches = switches
        self._ends: dict[int, list[tuple[Port, int]]] = {}  # By a circuit's id.
        self._ports: dict[tuple[int, int], set[int]] = {}  # By dpid and VLAN.

    def follow(self, circuit: Flow) -> None:
        paused = circuit.state == "scheduled" and circuit.begins <= circuit.since
        begun = paused or circuit.state in ("up", "down")
        ends = [(end.port, end.vlan) for end in (circuit.src, circuit.dst) if begun]
        former, sealed = self._ends.pop(circuit.id, []), self._network.sealed
        if ends:
            self._ends[circuit.id] = ends
        if ends == former:
            return
        sealed.update(ends)
        sealed.subtract(former)
        flooded = self._network.flooded()
        inhabited = {host.port for host in self._network.hosts.by_mac.values()}
        for port, vlan in (*former, *ends):
            ports = self._ports.setdefault((port.dpid, vlan), set())
            if sealed[port, vlan]:
                ports.add(port.number)
            else:
                ports.discard(port.number)
                del sealed[port, vlan]
            self._want(port.dpid, vlan, flooded)
            if port in inhabited:  # So that the flows of hosts there are looked at.
                self._network.discovery.ports.changes += 1

    def update(self) -> None:
        """Call it when ports, the flooding tree or hosts have changed."""
        flooded = self._network.flooded() if self._ports else set()
        for dpid, vlan in list(self._ports):
            self._want(dpid, vlan, flooded)

    def _want(self, dpid: int, vlan: int, flooded: set[Port]) -> None:
        if not self._ports[dpid, vlan]:
            del self._ports[dpid, vlan]
        rules = self._rules(dpid, vlan, flooded)
        self._switches.want(("seals", dpid, vlan), [(dpid, rule) for rule in rules])

    def _rules(self, dpid: int, vlan: int, flooded: set[Port]) -> Iterator[Rule]:
        network = self._network
        ports = {Port(dpid, number) for number in self._ports.get((dpid, vlan), ())}
        if not (ports := {port for port in ports if not network.discovery.is_trunk(port)}):
            return
        others = sorted(port.number for port in flooded - ports if port.dpid == dpid)
        outputs = tuple(("output", number) for number in others)
        macs = [host.mac for host in network.hosts.by_mac.values() if host.port in ports]
        # Hosts take a tag with VLAN 0, which only gives a priority, for no tag.
        for vid in (TAGGED | vlan,) if vlan else (0, TAGGED):
            for port in ports:
                yield Rule(Table.SOURCE, Priority.SEAL, matching(in_port=port.number, vlan_vid=vid))
            for mac in macs:
                yield Rule(Table.DELIVER, Priority.SEAL, matching(eth_dst=mac, vlan_vid=vid))
            group = matching(eth_dst=GROUP_ADDRESS, vlan_vid=vid)
            yield Rule(Table.DELIVER, Priority.SEALED_FLOOD, group, outputs)
