"""Hosts' IP addresses and prefixes, each in one spelling so that text can be compared."""

from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface

from .errors import InputError, quoted


def _parsed(text: str) -> IPv4Address | IPv6Address:
    bracketed = text.startswith("[") and text.endswith("]")
    address = IPv6Address(text[1:-1]) if bracketed else ip_address(text)
    return getattr(address, "ipv4_mapped", None) or address


def is_address(text: str) -> bool:
    try:
        _parsed(text)
    except ValueError:
        return False
    return True


@lru_cache(4096)
def host_address(text: str) -> str:
    """A host's address as RFC 5952 spells it. `::ffff:10.0.0.1` is the IPv4 address 10.0.0.1."""
    try:
        address = _parsed(text)
    except ValueError:
        raise InputError(f"{quoted(text)} is not an IPv4 or IPv6 address") from None
    if isinstance(address, IPv6Address):
        if address.is_link_local:
            raise InputError(
                f"{quoted(text)} is link-local, and may be any link's; "
                "give the host's global or unique local address"
            )
        if address.is_multicast or int(address) < 2**32:
            raise InputError(f"{quoted(text)} is not the address of a host on a network")
        address = IPv6Address(address.packed)  # Without a zone.
    return str(address)


def version_of(address: str) -> int:
    """4 or 6, for an address or a prefix in its one spelling."""
    return 6 if ":" in address else 4


def prefix(name: str, text: str) -> str:
    """A unicast prefix in CIDR form, such as `10.1.0.0/16`. An address alone is the longest."""
    try:
        given = ip_interface(text)
    except ValueError:
        given = None
    if given is None or "%" in text:
        raise InputError(
            f"{name} must be a prefix such as 10.1.0.0/16 or 2001:db8::/48, not {quoted(text)}"
        )
    network = given.network
    if given.ip != network.network_address:
        raise InputError(f"{name} {quoted(text)} has bits set past its length; is it {network}?")
    if network.is_multicast or network.is_link_local:
        raise InputError(f"{name} {network} is multicast or link-local, so no router has it behind")
    return str(network)


@lru_cache(2**16)
def prefix_bits(text: str) -> str:
    """An address or a prefix as its version and then its bits, such as `400001010` for 10/8.

    One holds another exactly if the other's bits start with its own. Other text, such
    as names the end of a circuit, is in no prefix.
    """
    try:
        network = ip_interface(text).network
    except ValueError:
        return f"-{text}-"
    bits = f"{int(network.network_address):0{network.max_prefixlen}b}"
    return f"{network.version}{bits[: network.prefixlen]}"


def holds(outer: str, inner: str) -> bool:
    """Whether every address of one address or prefix is in the other."""
    return prefix_bits(inner).startswith(prefix_bits(outer))
