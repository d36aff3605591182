"""Places in the network, by datapath id and port number."""

from typing import Any, NamedTuple

from ...mechanisms.replanning.wiring import Hop as Hop
from ...mechanisms.replanning.wiring import Port as Port
from ...topologies.model import port_number_or_name
from ...topologies.vlans import parse_vlan

LOCAL = 0xFFFFFFFE  # OFPP_LOCAL: the port to a switch's own network stack.


class Endpoint(NamedTuple):
    """A host, or one end of a circuit. A circuit's `address` is only for people to read."""

    address: str
    port: Port
    vlan: int = 0  # 0: its frames have no tag.


class CircuitEnd(NamedTuple):
    """As a caller asks for it: the `port` by number or name, and a `vlan` of None for any."""

    node: str
    port: int | str
    vlan: int | None

    @classmethod
    def parse(cls, node: str, port: Any, vlan: Any) -> "CircuitEnd":
        return cls(node, port_number_or_name(port), parse_vlan(vlan))


class PortState(NamedTuple):
    up: bool
    speed: float  # Mbit/s, or 0 if the switch does not say.
    mac: str = ""  # Tells a port from an earlier one with the same number.
