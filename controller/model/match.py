"""Which packets belong to a flow."""

from typing import Any, NamedTuple

from ...topologies import InputError
from ...topologies.addresses import holds, prefix, version_of
from ...topologies.errors import unknown
from ...topologies.quantities import check_range

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
ETHERNET = -1  # In place of a protocol: every frame of a circuit.
PROTOCOLS = {"tcp": TCP, "udp": UDP, "icmp": ICMP, "icmpv6": ICMPV6}
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()} | {ETHERNET: "ethernet"}
_OTHER_NAMES = {"icmp6": "icmpv6", "ipv6-icmp": "icmpv6"}


class Match(NamedTuple):
    """Which IP packets between two hosts belong to a flow. A protocol or port of None is any.

    If a host is a router, `src_net` or `dst_net` is the prefix behind it. The packets then bear
    an address of that prefix, in place of the host's own.
    """

    protocol: int | None = None
    src_port: int | None = None
    dst_port: int | None = None
    src_net: str | None = None
    dst_net: str | None = None

    @classmethod
    def parse(
        cls,
        protocol: str | None = None,
        src_port: int | None = None,
        dst_port: int | None = None,
        src_net: str | None = None,
        dst_net: str | None = None,
    ) -> "Match":
        name = "any" if protocol is None else protocol.lower()
        name = _OTHER_NAMES.get(name, name)
        if name != "any" and name not in PROTOCOLS:
            raise unknown("protocol", name, [*PROTOCOLS, "any"])
        for field, port in (("src_port", src_port), ("dst_port", dst_port)):
            if port is not None:
                check_range(field, port, 1, 65535)
                if name not in ("tcp", "udp"):
                    raise InputError(f"{field} needs protocol tcp or udp")
        src_net = None if src_net is None else prefix("src_net", src_net)
        dst_net = None if dst_net is None else prefix("dst_net", dst_net)
        if src_net and src_net == dst_net:
            raise InputError(
                f"src_net and dst_net are both {src_net}, so the two directions would look alike"
            )
        return cls(PROTOCOLS.get(name), src_port, dst_port, src_net, dst_net)

    def versions(self) -> dict[str, int]:
        """The IP version that each of its terms calls for, by the term as a message names it."""
        nets = (("src_net", self.src_net), ("dst_net", self.dst_net))
        versions = {f"{name} {net}": version_of(net) for name, net in nets if net}
        return versions | {"protocol icmpv6": 6} if self.protocol == ICMPV6 else versions

    def over(self, version: int) -> "Match":
        """The match for hosts of this IP version, since `icmp` stands for either's."""
        return self._replace(protocol=ICMPV6) if (self.protocol, version) == (ICMP, 6) else self

    def ranges(self, src: str, dst: str) -> tuple[str, str]:
        """The address or prefix that its packets come from and go to, between these hosts."""
        return self.src_net or src, self.dst_net or dst

    def reverse(self) -> "Match":
        """The packets that answer its own."""
        return Match(self.protocol, self.dst_port, self.src_port, self.dst_net, self.src_net)

    def overlaps(self, other: "Match") -> bool:
        """Whether a packet between the same two hosts may belong to both."""
        exact, nets = zip(self[:3], other[:3], strict=True), zip(self[3:], other[3:], strict=True)
        return all(a is None or b is None or a == b for a, b in exact) and all(
            not (a and b) or holds(str(a), str(b)) or holds(str(b), str(a)) for a, b in nets
        )

    def to_dict(self) -> dict[str, Any]:
        protocol = _PROTOCOL_NAMES.get(self.protocol or 0, "any")
        shown = {"protocol": protocol, "src_port": self.src_port, "dst_port": self.dst_port}
        if self.src_net:
            shown["src_net"] = self.src_net
        if self.dst_net:
            shown["dst_net"] = self.dst_net
        return shown


def one_version(versions: dict[str, int]) -> int | None:
    """The IP version that all these terms call for; None if there are none."""
    terms = {version: term for term, version in reversed(versions.items())}
    if len(terms) > 1:
        raise InputError(f"{terms[4]} is IPv4 and {terms[6]} is IPv6; a flow has one version")
    return next(iter(terms), None)


def why_one_path(match: Match) -> str | None:
    """Why the switches cannot divide such a flow among paths; None if they can."""
    if match.protocol == ETHERNET:
        return "a circuit keeps its frames in order, so it takes one path"
    if match.src_port is not None and match.dst_port is not None:
        if match.src_net or match.dst_net:
            return "the match pins both ports, and paths divide a flow by port, so it takes one"
        return "the match pins one five-tuple, which takes one path"
    if match.protocol not in (TCP, UDP, None):
        return "the match's protocol has no ports to split by, so it takes one path"
    return None
