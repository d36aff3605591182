"""The policy file: which packets ask for a flow, and on what terms."""

from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_network
from pathlib import Path

from ...mechanisms import Request
from ...topologies.addresses import holds, version_of
from ...topologies.errors import located, quoted
from ...topologies.quantities import RATE, TIME, check_range
from ...topologies.text.documents import Value, read_document
from .match import Match, one_version

ANYWHERE = {4: "0.0.0.0/0", 6: "::/0"}  # By IP version.
DEFAULT_IDLE = 10
_UNITS = {"rate": RATE, "idle": TIME}


@dataclass(frozen=True)
class Policy:
    """`src` and `dst` are prefixes of one IP version."""

    src: str
    dst: str
    match: Match
    rate: float
    value: float | None
    idle: int
    tenant: str

    def covers(self, src: str, dst: str, packet: Match) -> bool:
        fits = all(own in (None, seen) for own, seen in zip(self.match, packet, strict=True))
        return fits and holds(self.src, src) and holds(self.dst, dst)


def address_range(value: Value) -> str:
    text = value.text("an address")
    with suppress(ValueError):
        if "%" not in text:
            return str(ip_network(text, strict=False))
    raise value.fail(f"{quoted(text)} is not an IPv4 or IPv6 address or prefix")


def read_policies(path: Path) -> list[Policy]:
    """The policies in file order; the first that covers a packet applies."""
    top = read_document(path).fields("a policy file", ["policies"], ["policies"])
    return [_policy(entry) for entry in top["policies"].entries("policies")]


def _policy(entry: Value) -> Policy:
    keys = ("match", "rate", "value", "idle", "tenant")
    fields = entry.fields("a policy", keys, ("match", "rate"), filled=True, units=_UNITS)
    match = fields["match"].fields("a match", ("protocol", "src", "dst", "src_port", "dst_port"))
    for key, given in fields["match"].content.items():
        if given.content in (None, ""):
            raise given.fail(f"{key} is empty; give it a value, or leave the key out to match any")
    ranges = {end: address_range(match[end]) for end in ("src", "dst") if end in match}
    protocol = match["protocol"].text("protocol") if "protocol" in match else None
    ports = {key: match[key].whole(key) for key in ("src_port", "dst_port") if key in match}
    rate = fields["rate"].number("rate", RATE)
    value = fields["value"].number("value") if "value" in fields else None
    idle = fields["idle"].number("idle", TIME) if "idle" in fields else DEFAULT_IDLE
    tenant = fields["tenant"].text("tenant") if "tenant" in fields else "policy"
    with located(entry.place):
        Request("", "", rate, value)
        check_range("idle", idle, 1, 65535)
        packets = Match.parse(protocol, ports.get("src_port"), ports.get("dst_port"))
        versions = {f"{end} {net}": version_of(net) for end, net in ranges.items()}
        version = one_version(versions | packets.versions()) or 4
        src, dst = (ranges.get(end, ANYWHERE[version]) for end in ("src", "dst"))
        return Policy(src, dst, packets.over(version), rate, value, round(idle), tenant)
