"""What callers ask for, the hosts and switches that they mean, and how a refusal is worded."""

from collections.abc import Sequence
from typing import NamedTuple

from ...mechanisms import Request
from ...topologies.addresses import host_address, is_address, version_of
from ...topologies.errors import quoted, unknown
from ..model.callers import LOCAL, Caller
from ..model.flow import Flow
from ..model.match import ICMPV6, Match, one_version
from ..model.ports import CircuitEnd, Endpoint
from ..model.problems import Problem, bad_input
from ..model.refusals import unreachable
from ..network.view import NetworkView
from ..rules.sync import Switches
from .circuit_ends import CircuitEnds

Outcome = Flow | Problem


class Order(NamedTuple):
    """A request as a caller words it: `request.src` and `dst` are node names or addresses."""

    caller: Caller
    request: Request
    match: Match
    key: str | None = None
    fingerprint: str | None = None
    idle: int = 0
    hold: float | None = None
    name: str | None = None
    circuit: tuple[CircuitEnd, CircuitEnd] | None = None  # Its request is between their nodes.

    @property
    def tenant(self) -> str:
        """Whose flow it is: an operator may book for a tenant."""
        return self.request.tenant or self.caller.name


class Release(NamedTuple):
    caller: Caller
    id: int


class Ends:
    """Finds the switches and hosts that a caller's names and addresses mean."""

    def __init__(self, network: NetworkView, switches: Switches, circuits: CircuitEnds) -> None:
        self.circuits = circuits
        self._network = network
        self._switches = switches

    def nodes(self, request: Request) -> tuple[str, str]:
        if request.src == request.dst:
            raise Problem(422, f"src and dst are both {quoted(request.src)}")
        return self._node(request.src), self._node(request.dst)

    def order_nodes(self, order: Order) -> tuple[str, str]:
        """A circuit may join two ports of one switch."""
        if order.circuit:
            names = self._network.topology.names
            src, dst = self.hosts(order)
            return names[src.port.dpid], names[dst.port.dpid]
        return self.nodes(order.request)

    def quoted_ports(self, order: Order) -> tuple[Endpoint, Endpoint] | None:
        """The ends whose ports limit a quote; None where a name means no one host."""
        try:
            return self.hosts(order._replace(caller=LOCAL))
        except Problem:
            return None

    def hosts(self, order: Order) -> tuple[Endpoint, Endpoint]:
        """The hosts or ports at an order's ends, if its caller may book between them."""
        if order.circuit:
            return self.circuits.find(order.caller, order.circuit)
        request, caller = order.request, order.caller
        nodes = self.nodes(request)
        srcs, dsts = map(self._hosts_at, (request.src, request.dst), nodes)
        if len(srcs) == len(dsts) == 1 and _is_plain_ipv4(order.match, srcs[0], dsts[0]):
            (src,), (dst,) = srcs, dsts
        else:
            version = _version(order, nodes, srcs, dsts)
            src, dst = _only(srcs, nodes[0], version), _only(dsts, nodes[1], version)
        caller.check_source(src.address, order.match.src_net)
        if src.port == dst.port:
            raise Problem(422, f"{src.address} and {dst.address} are on the same switch port")
        if why := self._network.why_absent(src) or self._network.why_absent(dst):
            raise unreachable(why)
        return src, dst

    def _node(self, end: str) -> str:
        topology = self._network.topology
        if end in topology.dpids:
            return end
        if not is_address(end):
            raise Problem(422, str(unknown("node", end, topology.dpids)))
        with bad_input():
            port = self._network.hosts.port_of(host_address(end))
        if port is None or port.dpid not in topology.names:
            raise Problem(422, f"no host with address {end} has been found")
        return topology.names[port.dpid]

    def _hosts_at(self, end: str, node: str) -> Sequence[Endpoint]:
        """The one that an address names, or all of a node's."""
        if node != end and (host := self._network.hosts.find(host_address(end))):
            return [host]
        dpid = self._network.topology.dpids[node]
        hosts = self._network.hosts.at(dpid)
        if not hosts and not self._switches.ready(dpid):
            raise unreachable(f"switch {node} is not connected")
        return hosts


def _is_plain_ipv4(match: Match, src: Endpoint, dst: Endpoint) -> bool:
    nets = match.src_net or match.dst_net
    return not (nets or match.protocol == ICMPV6 or ":" in src.address or ":" in dst.address)


def _version(order: Order, nodes: tuple[str, str], *hosts: Sequence[Endpoint]) -> int:
    """The IP version that an order states. Between two nodes it is 4, unless only 6 would do."""
    stated = order.match.versions()
    for end, node, found in zip((order.request.src, order.request.dst), nodes, hosts, strict=True):
        if end != node:
            stated[found[0].address] = version_of(found[0].address)
    with bad_input():
        if version := one_version(stated):
            return version
    srcs, dsts = ({version_of(host.address) for host in found} for found in hosts)
    return min(srcs & dsts, default=4)


def _only(hosts: Sequence[Endpoint], node: str, version: int) -> Endpoint:
    """The host that a node's name stands for. Tagged ones count only if none is untagged."""
    fitting = [host for host in hosts if version_of(host.address) == version]
    fitting = [host for host in fitting if not host.vlan] or fitting
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        count = f"{len(fitting)} {'hosts' if version == 4 else 'IPv6 addresses'}"
    else:
        count = f"no {f'IPv{version} ' * bool(hosts)}host that has been heard from"
    raise Problem(422, f"node {quoted(node)} has {count}; give a host's address instead")
