"""Who asks for something, and what they may do."""

from dataclasses import dataclass

from ...topologies.addresses import holds
from .flow import Flow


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

    def sees(self, flow: Flow) -> bool:
        return self.operator or flow.tenant == self.name

    def owns(self, address: str) -> bool:
        """Whether it may book from this address, or from the whole of this prefix."""
        return self.operator or any(holds(hosts, address) for hosts in self.hosts)


LOCAL = Caller("operator", operator=True)
