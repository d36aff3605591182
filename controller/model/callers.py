"""Who asks for something, and what they may do."""

from dataclasses import dataclass
from typing import NamedTuple

from ...topologies.addresses import holds
from ...topologies.vlans import ALL_VLANS
from .flow import Flow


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

    def owns(self, address: str) -> bool:
        """Whether it may book from this address, or from the whole of this prefix."""
        return self.operator or any(holds(hosts, address) for hosts in self.hosts)

    def vlans_on(self, node: str, number: int, name: str | None) -> frozenset[int]:
        """Those that its circuits may use on a port."""
        if self.operator:
            return ALL_VLANS
        own = (one.vlans for one in self.ports if one.node == node and one.port in (number, name))
        return frozenset[int]().union(*own)


LOCAL = Caller("operator", operator=True)
