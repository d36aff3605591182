"""The rules that are not a flow's: for probes, cables, hosts and unreserved traffic."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..model.match import Match
from ..model.policy import Policy
from ..model.ports import Port
from ..network.frames import ARP, BROADCAST, IPV4, IPV6, LLDP, LOOP_PROBE_MAC
from ..network.hosts import Host
from ..openflow.entries import CONTROLLER, Action, Fields, Meter, Placed, Rule, matching
from .compiler import (
    ARP_METER,
    PACKET_IN_METER,
    PROBE_METER,
    Priority,
    Table,
)
from .ip_match import ip_fields
from .lanes import RESERVED_DSCP
from .resolution import host_resolution

PACKET_INS_PER_SECOND = 200  # From each switch, through each of its three meters.

_TO_CONTROLLER: tuple[Action, ...] = (("output", CONTROLLER),)
GROUP_ADDRESS = ("01:00:00:00:00:00", "01:00:00:00:00:00")  # Broadcast and multicast alike.


def _ask(table: Table, priority: Priority, match: Fields, meter: int = PACKET_IN_METER) -> Rule:
    return Rule(table, priority, match, _TO_CONTROLLER, meter=meter)


@dataclass(frozen=True)
class BaseRules:
    best_effort: bool = True
    policies: Sequence[Policy] = ()

    def base(
        self,
        dpid: int,
        cabled: Iterable[int],
        blocked: Iterable[int] = (),
        *,
        arp_meter: int = ARP_METER,
        relay_arp: bool = False,
    ) -> Iterator[Placed]:
        """What a switch holds without flows or hosts. `cabled` are its ports to other switches.

        With `relay_arp`, ARP requests go through the controller and not along the tree.
        """
        for meter in sorted({PACKET_IN_METER, PROBE_METER, arp_meter}):
            yield dpid, Meter(meter, PACKET_INS_PER_SECOND, PACKET_INS_PER_SECOND, packets=True)
        for rule in (*self._fixed_rules(), *self._cable_rules(cabled)):
            yield dpid, rule
        for port in blocked:
            yield dpid, Rule(Table.SOURCE, Priority.BLOCKED, matching(in_port=port))
        arp = matching(eth_type=ARP)
        yield dpid, _ask(Table.SOURCE, Priority.NEEDS_LEARNING, arp, arp_meter)
        yield dpid, _ask(Table.DELIVER, Priority.UNKNOWN_ARP, arp, arp_meter)
        if relay_arp:
            requests = matching(eth_dst=BROADCAST, eth_type=ARP)
            yield dpid, _ask(Table.DELIVER, Priority.RELAYED_ARP, requests, arp_meter)

    def flooding(self, dpid: int, ports: Iterable[int], off_tree: Iterable[int]) -> list[Placed]:
        """Broadcast and multicast leave by all `ports`, unless they came in `off_tree`.

        A switch never sends a frame out of the port that it came in by, so one rule serves all.
        """
        outputs = tuple(("output", port) for port in sorted(ports))
        rules = [Rule(Table.DELIVER, Priority.FLOOD, matching(eth_dst=GROUP_ADDRESS), outputs)]
        for port in off_tree:
            stray = matching(in_port=port, eth_dst=GROUP_ADDRESS)
            rules.append(Rule(Table.DELIVER, Priority.OFF_TREE, stray))
        return [(dpid, rule) for rule in rules]

    def _fixed_rules(self) -> Iterator[Rule]:
        probes = matching(eth_type=LLDP)
        yield Rule(Table.RESERVED, Priority.PROBE, probes, _TO_CONTROLLER, meter=PROBE_METER)
        for version in (IPV4, IPV6):
            marked = matching(eth_type=version, ip_dscp=RESERVED_DSCP)
            yield Rule(Table.RESERVED, Priority.UNMARK, marked, (("dscp", 0),), Table.SOURCE)
        yield Rule(Table.RESERVED, Priority.MISS, (), goto=Table.SOURCE)
        for policy in self.policies:
            fields = ip_fields(policy.src, policy.dst, policy.match)
            yield _ask(Table.SOURCE, Priority.POLICY, fields)
        yield _ask(Table.SOURCE, Priority.LOOP_PROBE, matching(eth_src=LOOP_PROBE_MAC), PROBE_METER)
        if self.best_effort:
            yield _ask(Table.SOURCE, Priority.MISS, ())
        else:
            yield Rule(Table.SOURCE, Priority.MISS, ())
        yield _ask(Table.DELIVER, Priority.MISS, ())

    def _cable_rules(self, cabled: Iterable[int]) -> Iterator[Rule]:
        for port in cabled:
            # Not metered, so that a host which floods LLDP cannot make links look dead.
            probes = matching(in_port=port, eth_type=LLDP)
            yield Rule(Table.RESERVED, Priority.CABLE_PROBE, probes, _TO_CONTROLLER)
            passing = matching(in_port=port, eth_type=None if self.best_effort else ARP)
            yield Rule(Table.SOURCE, Priority.CABLE, passing, goto=Table.DELIVER)
            if not self.best_effort:
                yield Rule(Table.SOURCE, Priority.CABLE_DROP, matching(in_port=port))

    def host(self, host: Host, ways: Mapping[int, int], *, vlans: bool = False) -> Iterator[Placed]:
        """A learned host's rules. `ways` gives each other switch's port toward it.

        `vlans` is whether any host of the network is tagged.
        """
        dpid, port = host.port
        origin = {"in_port": port, "eth_src": host.mac}
        for rule in host_resolution(host, vlans=vlans):
            yield dpid, rule
        if self.best_effort:
            yield dpid, Rule(Table.SOURCE, Priority.HOST, matching(**origin), goto=Table.DELIVER)
        toward = matching(eth_dst=host.mac)
        for switch, out in {**ways, dpid: port}.items():
            yield switch, Rule(Table.DELIVER, Priority.HOST, toward, (("output", out),))

    def refused(self, port: Port, src: str, dst: str, match: Match) -> Placed:
        """The rule that keeps a refused policy flow's packets away from the controller."""
        fields = (("in_port", port.number), *ip_fields(src, dst, match))
        onward = Table.DELIVER if self.best_effort else None
        return port.dpid, Rule(Table.SOURCE, Priority.REFUSED, fields, goto=onward)
