"""Places in the network, by datapath id and port number."""

from typing import NamedTuple

LOCAL = 0xFFFFFFFE  # OFPP_LOCAL: the port to a switch's own network stack.


class Port(NamedTuple):
    dpid: int
    number: int


class Hop(NamedTuple):
    """One direction of a cable."""

    out: Port
    into: Port

    def reverse(self) -> "Hop":
        return Hop(self.into, self.out)


class Endpoint(NamedTuple):
    address: str
    port: Port
    vlan: int = 0  # 0: its frames have no tag.


class PortState(NamedTuple):
    up: bool
    speed: float  # Mbit/s, or 0 if the switch does not say.
    mac: str = ""  # Tells a port from an earlier one with the same number.
