"""Which packets belong to a flow."""

from typing import Any, NamedTuple

from ...topologies import InputError
from ...topologies.errors import unknown
from ...topologies.quantities import check_range

TCP, UDP = 6, 17
PROTOCOLS = {"tcp": TCP, "udp": UDP, "icmp": 1}
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}


class Match(NamedTuple):
    """Which IPv4 packets between two hosts belong to a flow. None matches anything."""

    protocol: int | None = None
    src_port: int | None = None
    dst_port: int | None = None

    @classmethod
    def parse(
        cls, protocol: str | None = None, src_port: int | None = None, dst_port: int | None = None
    ) -> "Match":
        name = "any" if protocol is None else protocol.lower()
        if name != "any" and name not in PROTOCOLS:
            raise unknown("protocol", name, [*PROTOCOLS, "any"])
        for field, port in (("src_port", src_port), ("dst_port", dst_port)):
            if port is not None:
                check_range(field, port, 1, 65535)
                if name not in ("tcp", "udp"):
                    raise InputError(f"{field} needs protocol tcp or udp")
        return cls(PROTOCOLS.get(name), src_port, dst_port)

    def overlaps(self, other: "Match") -> bool:
        return all(a is None or b is None or a == b for a, b in zip(self, other, strict=True))

    def to_dict(self) -> dict[str, Any]:
        protocol = _PROTOCOL_NAMES.get(self.protocol or 0, "any")
        return {"protocol": protocol, "src_port": self.src_port, "dst_port": self.dst_port}


def why_one_path(match: Match) -> str | None:
    """Why the switches cannot divide such a flow among paths; None if they can."""
    if match.src_port is not None and match.dst_port is not None:
        return "the match pins one five-tuple, which takes one path"
    if match.protocol not in (TCP, UDP, None):
        return "the match's protocol has no ports to split by, so it takes one path"
    return None
