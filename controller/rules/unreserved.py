"""Keeping the rules that are not a flow's in line with the network."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

from ..model.ports import Port
from ..network.topology import ways_toward
from ..network.view import NetworkView
from .base_rules import BaseRules
from .compiler import ARP_METER, PACKET_IN_METER
from .labelling import Labelling
from .resolution import neighbour_discovery
from .sync import Switches


class UnreservedRules:
    """`meter_taken` tells, by dpid and id, whether a flow holds a meter. `reseal` brings the
    rules that keep unreserved traffic off circuits' ports in line with these.

    A flow from an older ledger may hold the id of the meter for ARP. Until it ends, ARP on that
    switch shares the meter of the other packet-ins, so that the flow need not be disturbed.
    """

    def __init__(
        self,
        network: NetworkView,
        rules: BaseRules,
        switches: Switches,
        labelling: Labelling,
        meter_taken: Callable[[int, int], bool],
        reseal: Callable[[], None],
    ) -> None:
        self._network = network
        self._rules = rules
        self._switches = switches
        self._labelling = labelling
        self._meter_taken = meter_taken
        self._reseal = reseal
        self._sharing: set[int] = set()
        self._port_changes = 0
        self._vlans = False

    def update(self, network_changed: bool, sync: Callable[[], None]) -> None:
        """Want what the network and its hosts now call for. `sync` has the switches confirm it."""
        found, tree = self._network.discovery, self._network.tree
        if network_changed or found.ports.changes != self._port_changes:
            self._port_changes = found.ports.changes
            tree.prune(found.each_cable())
            self._want_flooding()
            self._reseal()
            sync()
        hosts = self._network.save_hosts()
        if hosts and self._vlans != bool(self._network.hosts.vlans()):
            hosts.update(self._network.hosts.by_mac)
        freed = any(not self._meter_taken(dpid, ARP_METER) for dpid in self._sharing)
        if tree.release(self._switches.ready) or network_changed or freed:
            tree.grow(found.each_cable())
            self._network.save_tree()
            self._want_flooding()
            self._want_base()
            hosts.update(self._network.hosts.by_mac)
        elif not hosts:
            return
        self._want_hosts(hosts)
        self._reseal()
        sync()

    def _want_base(self) -> None:
        found = self._network.discovery
        cabled = _by_switch(filter(found.is_trunk, found.cables))
        blocked = _by_switch(found.segments.blocked)
        # Where only a bridge joins two switches, the controller stands in for the missing cable.
        relay = not self._network.tree.spans(found.segments.each)
        self._sharing = {dpid for dpid in found.dpids if self._meter_taken(dpid, ARP_METER)}
        for dpid in found.dpids:
            meter = PACKET_IN_METER if dpid in self._sharing else ARP_METER
            ports = cabled[dpid], blocked[dpid]
            rules = self._rules.base(dpid, *ports, arp_meter=meter, relay_arp=relay)
            self._switches.want(("base", dpid), rules)
            self._switches.want(("guards", dpid), self._labelling.guards(dpid, cabled[dpid], meter))
            # Apart from the base rules, since a switch that lacks these fields still serves IPv4.
            passing = () if self._rules.best_effort else cabled[dpid]
            for_ipv6 = neighbour_discovery(meter, passing, relayed=relay)
            self._switches.want(("neighbours", dpid), [(dpid, rule) for rule in for_ipv6])

    def _want_flooding(self) -> None:
        found = self._network.discovery
        on_tree = {port for branch in self._network.tree.branches for port in branch}
        flooded = _by_switch(self._network.flooded())
        off_tree = _by_switch(filter(found.is_trunk, found.cables.keys() - on_tree))
        for dpid in found.dpids:
            rules = self._rules.flooding(dpid, flooded[dpid], off_tree[dpid])
            self._switches.want(("flooding", dpid), rules)

    def _want_hosts(self, macs: Iterable[str]) -> None:
        cables = list(self._network.discovery.each_cable())
        ways = cache(lambda dpid: ways_toward(dpid, cables))
        self._vlans = vlans = bool(self._network.hosts.vlans())
        for mac in macs:
            host = self._network.hosts.by_mac.get(mac)
            rules = self._rules.host(host, ways(host.port.dpid), vlans=vlans) if host else ()
            self._switches.want(("host", mac), rules)


def _by_switch(ports: Iterable[Port]) -> dict[int, list[int]]:
    numbers = defaultdict(list)
    for port in ports:
        numbers[port.dpid].append(port.number)
    return numbers
