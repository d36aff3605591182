"""The few Ethernet frames that the controller reads and writes."""

import hmac
import socket
import struct
from typing import NamedTuple

from ...topologies.addresses import version_of
from ..model.match import TCP, UDP, Match
from ..model.ports import Port
from ..openflow.entries import TAG_TYPE
from .neighbours import claimed_address, is_neighbour_discovery, solicitation, upper_layer

IPV4, ARP, IPV6, LLDP = 0x0800, 0x0806, 0x86DD, 0x88CC

OWN_MAC = "02:70:70:00:00:01"
LOOP_PROBE_MAC = "02:70:70:00:00:02"
BROADCAST = "ff:ff:ff:ff:ff:ff"
_OWN = bytes.fromhex(OWN_MAC.replace(":", ""))
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_TAG_BYTES = 16
_EXPERIMENT = 25  # An ARP operation that hosts ignore (RFC 5494).
_LOOP_PROBE = (
    bytes.fromhex((BROADCAST + LOOP_PROBE_MAC).replace(":", ""))
    + struct.pack("!HHHBBH", ARP, 1, IPV4, 6, 4, _EXPERIMENT)
    + bytes(20)
)
_PORT = struct.Struct("!QI")


class Frame(NamedTuple):
    """`kind` is the EtherType, after the tag of `vlan` if there is one.

    `sender` and `target` are an IP packet's addresses. A frame that `resolves` addresses is ARP or
    neighbour discovery, and its `sender` is the address that it claims, if it claims one.
    """

    dst: str
    src: str
    kind: int
    vlan: int = 0
    sender: str | None = None
    target: str | None = None
    match: Match | None = None
    resolves: bool = False


def parse_frame(data: bytes) -> Frame | None:
    """What can be read of a frame; None if it is shorter than an Ethernet header."""
    if len(data) < 14:
        return None
    kind, vlan, body = int.from_bytes(data[12:14]), 0, data[14:]
    if kind == TAG_TYPE and len(body) >= 4:
        kind, vlan, body = int.from_bytes(body[2:4]), int.from_bytes(body[:2]) & 0xFFF, body[4:]
    frame = Frame(data[:6].hex(":"), data[6:12].hex(":"), kind, vlan, resolves=kind == ARP)
    if kind == ARP and len(body) >= 28 and body[2:6] == b"\x08\x00\x06\x04":
        return frame._replace(sender=socket.inet_ntoa(body[14:18]))
    if kind == IPV4 and len(body) >= 20:
        fragment = int.from_bytes(body[6:8]) & 0x3FFF
        return frame._replace(
            sender=socket.inet_ntoa(body[12:16]),
            target=socket.inet_ntoa(body[16:20]),
            match=_match(body[9], b"" if fragment else body[(body[0] & 15) * 4 :]),
        )
    if kind == IPV6 and len(body) >= 40:
        protocol, payload = upper_layer(body)
        if is_neighbour_discovery(protocol, payload):
            return frame._replace(sender=claimed_address(body, payload), resolves=True)
        return frame._replace(
            sender=socket.inet_ntop(socket.AF_INET6, body[8:24]),
            target=socket.inet_ntop(socket.AF_INET6, body[24:40]),
            match=_match(protocol, payload),
        )
    return frame


def _match(protocol: int, payload: bytes) -> Match:
    if protocol in (TCP, UDP) and len(payload) >= 4:
        return Match(protocol, *struct.unpack_from("!HH", payload))
    return Match(protocol)


def host_probe(address: str, vlan: int = 0) -> bytes:
    """A frame that the host with this address answers, if it is on this VLAN."""
    frame = solicitation(_OWN, address) if version_of(address) == 6 else _arp_probe(address)
    return frame[:12] + struct.pack("!HH", TAG_TYPE, vlan) + frame[12:] if vlan else frame


def _arp_probe(address: str) -> bytes:
    """A request for `address` from 0.0.0.0 (RFC 5227), which changes no host's cache."""
    header = b"\xff" * 6 + _OWN + struct.pack("!HHHBBH", ARP, 1, IPV4, 6, 4, 1)
    return (header + _OWN + bytes(10) + socket.inet_aton(address)).ljust(60, b"\0")


def _tlv(kind: int, value: bytes) -> bytes:
    return struct.pack("!H", kind << 9 | len(value)) + value


def link_probe(port: Port, secret: bytes) -> bytes:
    """An LLDP frame that names its port, signed so that a host cannot make up a link."""
    identity = b"%016x%08x" % port
    tag = hmac.digest(secret, identity, "sha256").hex()[: 2 * _TAG_BYTES].encode()
    return (
        _NEAREST_BRIDGE
        + _OWN
        + LLDP.to_bytes(2)
        + _tlv(1, b"\x07" + identity[:16])
        + _tlv(2, b"\x07" + identity[16:])
        + _tlv(3, (120).to_bytes(2))
        + _tlv(6, tag)
        + _tlv(0, b"")
    )


def probe_origin(data: bytes, secret: bytes) -> Port | None:
    """The port that one of our link probes left by; None for any other frame."""
    try:
        port = Port(int(data[17:33], 16), int(data[36:44], 16))
    except ValueError:
        return None
    genuine = link_probe(port, secret)
    return port if hmac.compare_digest(data[: len(genuine)], genuine) else None


def loop_probe(port: Port, secret: bytes) -> bytes:
    """A signed broadcast that names its port. Bridges keep LLDP to themselves, but pass ARP on."""
    identity = _PORT.pack(*port)
    return _LOOP_PROBE + identity + hmac.digest(secret, identity, "sha256")[:_TAG_BYTES]


def loop_probe_origin(data: bytes, secret: bytes) -> Port | None:
    """The port that one of our loop probes left by; None for any other frame."""
    if len(data) < len(_LOOP_PROBE) + _PORT.size:
        return None
    port = Port(*_PORT.unpack_from(data, len(_LOOP_PROBE)))
    genuine = loop_probe(port, secret)
    return port if hmac.compare_digest(data[: len(genuine)], genuine) else None
