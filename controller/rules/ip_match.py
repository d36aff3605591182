"""The fields by which a switch recognises IP packets: of either version, by address or prefix."""

import socket
from functools import lru_cache
from ipaddress import ip_network
from typing import Any

from ..model.match import TCP
from ..network.frames import IPV4, IPV6
from ..openflow.entries import Fields, matching


def ip_fields(src: str, dst: str, match: tuple[Any, ...]) -> Fields:
    """`src` and `dst` are addresses or prefixes, as from `Match.ranges`.

    `match` begins with the protocol and the two ports, each of which may be masked.
    """
    protocol, src_port, dst_port = match[:3]
    fields, last = _around_ports(src, dst, protocol)
    if src_port is not None:
        fields += (("tcp_src" if protocol == TCP else "udp_src", src_port),)
    if dst_port is not None:
        fields += (("tcp_dst" if protocol == TCP else "udp_dst", dst_port),)
    return fields + last


@lru_cache(8192)
def _around_ports(src: str, dst: str, protocol: int | None) -> tuple[Fields, Fields]:
    """The fields before the ports and after them, which flows between two hosts share."""
    source = masked(src) if "/" in src else src
    target = masked(dst) if "/" in dst else dst
    if ":" in src:
        addresses = matching(ipv6_src=source, ipv6_dst=target)
        return matching(eth_type=IPV6, ip_proto=protocol), addresses
    return matching(eth_type=IPV4, ip_proto=protocol, ipv4_src=source, ipv4_dst=target), ()


@lru_cache(4096)
def masked(prefix: str) -> str | tuple[str, str] | None:
    """A prefix as a switch reports it: no field for every address, and no mask for one."""
    network = ip_network(prefix)
    family = socket.AF_INET if network.version == 4 else socket.AF_INET6
    address = socket.inet_ntop(family, network.network_address.packed)
    if network.prefixlen == network.max_prefixlen:
        return address
    mask = socket.inet_ntop(family, network.netmask.packed)
    return (address, mask) if network.prefixlen else None
