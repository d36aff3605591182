"""Who asks for something, and what they may do."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network

from .flow import Flow


@dataclass(frozen=True)
class Caller:
    """An operator may do anything. A tenant books from its `hosts` and sees its own flows.

    A `relay` reports for the node that it is named after, and sees that node's settlements.
    """

    name: str
    operator: bool = False
    hosts: tuple[IPv4Network, ...] = ()
    max_flows: int | None = None
    relay: bool = False

    def sees(self, flow: Flow) -> bool:
        return self.operator or flow.tenant == self.name

    def owns(self, address: str) -> bool:
        return self.operator or any(IPv4Address(address) in hosts for hosts in self.hosts)


LOCAL = Caller("operator", operator=True)
