"""The policy file: which packets ask for a flow, and on what terms."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from ...mechanisms import Request
from ...topologies.errors import located, quoted
from ...topologies.quantities import RATE, TIME, check_range
from ...topologies.text.documents import Value, read_document
from .match import Match

ANYWHERE = IPv4Network("0.0.0.0/0")
DEFAULT_IDLE = 10
_UNITS = {"rate": RATE, "idle": TIME}

AddressField = str | tuple[str, str] | None


@dataclass(frozen=True)
class Policy:
    src: IPv4Network
    dst: IPv4Network
    match: Match
    rate: float
    value: float | None
    idle: int
    tenant: str

    def covers(self, src: str, dst: str, packet: Match) -> bool:
        fits = all(own in (None, seen) for own, seen in zip(self.match, packet, strict=True))
        return fits and IPv4Address(src) in self.src and IPv4Address(dst) in self.dst

    def address_fields(self) -> tuple[AddressField, AddressField]:
        """Both address ranges in the form that a switch reports them in."""
        return _field(self.src), _field(self.dst)


def _field(network: IPv4Network) -> AddressField:
    if network.prefixlen == 32:
        return str(network.network_address)
    return (str(network.network_address), str(network.netmask)) if network.prefixlen else None


def address_range(value: Value) -> IPv4Network:
    text = value.text("an address")
    try:
        return IPv4Network(text, strict=False)
    except ValueError:
        raise value.fail(f"{quoted(text)} is not an IPv4 address or prefix") from None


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
    src, dst = (address_range(match[end]) if end in match else ANYWHERE for end in ("src", "dst"))
    protocol = match["protocol"].text("protocol") if "protocol" in match else None
    ports = {key: match[key].whole(key) for key in ("src_port", "dst_port") if key in match}
    rate = fields["rate"].number("rate", RATE)
    value = fields["value"].number("value") if "value" in fields else None
    idle = fields["idle"].number("idle", TIME) if "idle" in fields else DEFAULT_IDLE
    tenant = fields["tenant"].text("tenant") if "tenant" in fields else "policy"
    with located(entry.place):
        Request("", "", rate, value)
        check_range("idle", idle, 1, 65535)
        return Policy(src, dst, Match.parse(protocol, **ports), rate, value, round(idle), tenant)
