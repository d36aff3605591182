"""The rules by which hosts are learned from ARP and neighbour discovery, and resolve each other."""

from collections.abc import Iterable, Iterator
from typing import Any

from ...topologies.addresses import version_of
from ..model.match import ICMPV6
from ..network.frames import ARP, IPV6
from ..network.hosts import Host
from ..network.neighbours import ADVERTISEMENT, SOLICITATION
from ..openflow.entries import CONTROLLER, TAGGED, Rule, matching
from .compiler import Priority, Table
from .ip_match import masked

_IPV6_GROUP = ("33:33:00:00:00:00", "ff:ff:00:00:00:00")
_SOLICITATIONS = {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": SOLICITATION}
_ADVERTISEMENTS = _SOLICITATIONS | {"icmpv6_type": ADVERTISEMENT}
NEIGHBOUR_DISCOVERY = (_SOLICITATIONS, _ADVERTISEMENTS)


def neighbour_discovery(meter: int, passing: Iterable[int], *, relayed: bool) -> Iterator[Rule]:
    """A switch's rules that treat neighbour discovery as its base rules treat ARP.

    It shares ARP's `meter`, which other traffic cannot fill. `passing` are the cabled ports that
    would else drop it. If it is `relayed`, solicitations go through the controller.
    """
    ask = (("output", CONTROLLER),)
    for port in passing:
        for kind in NEIGHBOUR_DISCOVERY:
            match = matching(in_port=port, **kind)
            yield Rule(Table.SOURCE, Priority.CABLE, match, goto=Table.DELIVER)
    for kind in NEIGHBOUR_DISCOVERY:
        # Above the policies, which may match all of ICMPv6.
        yield Rule(Table.SOURCE, Priority.NEW_NEIGHBOUR, matching(**kind), ask, meter=meter)
        yield Rule(Table.DELIVER, Priority.UNKNOWN_ARP, matching(**kind), ask, meter=meter)
    if relayed:
        match = matching(eth_dst=_IPV6_GROUP, **_SOLICITATIONS)
        yield Rule(Table.DELIVER, Priority.RELAYED_ARP, match, ask, meter=meter)


def host_resolution(host: Host, *, vlans: bool) -> Iterator[Rule]:
    """Rules that pass on what a host says of its known addresses, so it needs no controller.

    If the network has `vlans`, each holds on its address's VLAN alone, so that a change is heard.
    Otherwise none names a tag, which a switch need not be able to match.
    """
    origin: dict[str, Any] = {"in_port": host.port.number, "eth_src": host.mac}

    def neighbour_rules(address: Any, vid: int | None) -> Iterator[Rule]:
        for match in (
            matching(**origin, vlan_vid=vid, **_SOLICITATIONS, ipv6_src=address),
            matching(**origin, vlan_vid=vid, **_ADVERTISEMENTS, ipv6_nd_target=address),
        ):
            yield Rule(Table.SOURCE, Priority.HOST_NEIGHBOUR, match, goto=Table.DELIVER)

    for address in host.addresses:
        vlan = host.vlan_of(address)
        vid = (vlan and TAGGED | vlan) if vlans else None
        if version_of(address) == 6:
            yield from neighbour_rules(address, vid)
        else:
            arp = matching(**origin, eth_type=ARP, vlan_vid=vid, arp_spa=address)
            yield Rule(Table.SOURCE, Priority.HOST_ARP, arp, goto=Table.DELIVER)
    if host.link_local:
        yield from neighbour_rules(masked("fe80::/10"), None)
    if 6 in map(version_of, host.addresses):
        # Unlike ARP it is IP, so a flow would match it, and a full meter would drop it.
        for kind in NEIGHBOUR_DISCOVERY:
            match, unmark = matching(**origin, **kind), (("dscp", 0),)
            yield Rule(Table.RESERVED, Priority.NEIGHBOUR_BYPASS, match, unmark, Table.SOURCE)
