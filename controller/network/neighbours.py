"""IPv6 packets, and the neighbour discovery (RFC 4861) that does ARP's job for them."""

import socket
import struct

from ..model.match import ICMPV6

SOLICITATION, ADVERTISEMENT = 135, 136

_HOP_LIMIT = 255  # No router has passed on a packet that still has it.
_OPTION_HEADERS = (0, 43, 60)  # Hop-by-hop, routing and destination options.
_FRAGMENT = 44
_SOLICITED_NODES = socket.inet_pton(socket.AF_INET6, "ff02::1:ff00:0")[:13]


def upper_layer(packet: bytes) -> tuple[int, bytes]:
    """An IPv6 packet's protocol and payload, past its extension headers. A fragment has none."""
    protocol, start = packet[6], 40
    while protocol in _OPTION_HEADERS and len(packet) >= start + 8:
        protocol, start = packet[start], start + 8 + 8 * packet[start + 1]
    if protocol == _FRAGMENT and len(packet) > start:
        return packet[start], b""
    return protocol, packet[start:]


def is_neighbour_discovery(protocol: int, payload: bytes) -> bool:
    return protocol == ICMPV6 and len(payload) >= 24 and payload[0] in (SOLICITATION, ADVERTISEMENT)


def claimed_address(packet: bytes, message: bytes) -> str | None:
    """The address that a neighbour discovery message says its sender has.

    A host that tests an address for duplicates sends from `::`, and may never come to own it.
    """
    claimed = packet[8:24] if message[0] == SOLICITATION else message[8:24]
    valid = packet[7] == _HOP_LIMIT and any(claimed)
    return socket.inet_ntop(socket.AF_INET6, claimed) if valid else None


def solicitation(mac: bytes, address: str) -> bytes:
    """A frame that asks for `address`, from the link-local address that `mac` gives.

    One from `::` would make a host that is still testing that address give it up.
    """
    source = b"\xfe\x80" + bytes(6) + bytes([mac[0] ^ 2]) + mac[1:3] + b"\xff\xfe" + mac[3:]
    target = socket.inet_pton(socket.AF_INET6, address)
    group = _SOLICITED_NODES + target[13:]
    rest = bytes(4) + target + b"\x01\x01" + mac
    length = 4 + len(rest)
    total = sum(struct.unpack("!30H", source + group + rest)) + length + ICMPV6
    checksum = -(total + (SOLICITATION << 8)) % 0xFFFF
    header = struct.pack("!HIHBB", 0x86DD, 6 << 28, length, ICMPV6, _HOP_LIMIT) + source + group
    message = struct.pack("!BBH", SOLICITATION, 0, checksum) + rest
    return b"\x33\x33" + group[12:] + mac + header + message
