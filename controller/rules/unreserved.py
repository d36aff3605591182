"""Keeping the rules that are not a flow's in line with the network."""

from collections.abc import Iterable
from functools import cache

from ..network.topology import ways_toward
from ..network.view import NetworkView
from .base_rules import BaseRules
from .sync import Switches


class UnreservedRules:
    def __init__(self, network: NetworkView, rules: BaseRules, switches: Switches) -> None:
        self._network = network
        self._rules = rules
        self._switches = switches

    def want_all(self) -> None:
        """Each switch's base rules and each host's, after the switches or cables have changed."""
        found = self._network.discovery
        cabled: dict[int, list[int]] = {dpid: [] for dpid in found.dpids}
        for port in found.cables:
            cabled[port.dpid].append(port.number)
        for dpid, ports in cabled.items():
            self._switches.want(("base", dpid), self._rules.base(dpid, ports))
        self.want_hosts(self._network.hosts.by_mac)

    def want_hosts(self, macs: Iterable[str]) -> None:
        cables = list(self._network.discovery.each_cable())
        ways = cache(lambda dpid: ways_toward(dpid, cables))
        for mac in macs:
            host = self._network.hosts.by_mac.get(mac)
            rules = self._rules.host(host, ways(host.port.dpid)) if host else ()
            self._switches.want(("host", mac), rules)
