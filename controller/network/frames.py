"""The few Ethernet frames that the controller reads and writes."""

import hmac
import socket
import struct
from typing import NamedTuple

from ..model.match import TCP, UDP, Match
from ..model.ports import Port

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
    """`sender` and `target` are the IPv4 addresses of an ARP or IPv4 frame."""

    dst: str
    src: str
    kind: int
    sender: str | None = None
    target: str | None = None
    match: Match | None = None


def parse_frame(data: bytes) -> Frame | None:
    """What can be read of a frame; None if it is shorter than an Ethernet header."""
    if len(data) < 14:
        return None
    frame = Frame(data[:6].hex(":"), data[6:12].hex(":"), int.from_bytes(data[12:14]))
    body = data[14:]
    if frame.kind == ARP and len(body) >= 28 and body[2:6] == b"\x08\x00\x06\x04":
        return frame._replace(
            sender=socket.inet_ntoa(body[14:18]), target=socket.inet_ntoa(body[24:28])
        )
    if frame.kind != IPV4 or len(body) < 20:
        return frame
    protocol, start = body[9], (body[0] & 15) * 4
    fragment = int.from_bytes(body[6:8]) & 0x3FFF
    match = Match(protocol)
    if protocol in (TCP, UDP) and not fragment and len(body) >= start + 4:
        match = Match(protocol, *struct.unpack_from("!HH", body, start))
    return frame._replace(
        sender=socket.inet_ntoa(body[12:16]), target=socket.inet_ntoa(body[16:20]), match=match
    )


def arp_probe(address: str) -> bytes:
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
