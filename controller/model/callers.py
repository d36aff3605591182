"""Who asks for something, and what they may do."""

from dataclasses import dataclass
from typing import NamedTuple

from ...topologies.addresses import holds
from ...topologies.vlans import ALL_VLANS, describe_vlans
from .flow import Flow
from .problems import Problem
from .refusals import vlan_words


class Grant(NamedTuple):
    """VLANs that a tenant's circuits may use on a port, which is given by number or by name."""

    node: str
    port: int | str
    vlans: frozenset[int]


@dataclass(frozen=True)
class Caller:
    """An operator may do anything. A tenant books from its `hosts` and sees its own flows.

    A `relay` reports for the node that it is named after, and sees that node's settlements.
    """

    name: str
    operator: bool = False
    hosts: tuple[str, ...] = ()
    max_flows: int | None = None
    relay: bool = False
    ports: tuple[Grant, ...] = ()

    def sees(self, flow: Flow) -> bool:
        return self.operator or flow.tenant == self.name

    def check_source(self, address: str, net: str | None) -> None:
        """Every packet of a flow must come from the tenant, and every acknowledgement go to it."""
        if not self._owns(address):
            raise Problem(403, f"{address} is not one of {self.name}'s hosts")
        if net and not self._owns(net):
            raise Problem(403, f"src_net {net} is not within {self.name}'s hosts")

    def _owns(self, address: str) -> bool:
        return self.operator or any(holds(hosts, address) for hosts in self.hosts)

    def check_port(self, node: str, number: int, name: str | None, vlan: int | None) -> None:
        """For an end of a circuit, on this VLAN or with None on any."""
        port, granted = f"{node}:{number}", self.vlans_on(node, number, name)
        if not granted:
            raise Problem(403, f"{port} is not one of {self.name}'s ports")
        if vlan is not None and vlan not in granted:
            raise Problem(
                403,
                f"{self.name} may not use {vlan_words(vlan)} on port {port}; "
                f"its VLANs there are {describe_vlans(granted)}",
            )

    def vlans_on(self, node: str, number: int, name: str | None) -> frozenset[int]:
        """Those that its circuits may use on a port."""
        if self.operator:
            return ALL_VLANS
        own = (one.vlans for one in self.ports if one.node == node and one.port in (number, name))
        return frozenset[int]().union(*own)


LOCAL = Caller("operator", operator=True)
