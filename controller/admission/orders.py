"""What callers ask for, the hosts and switches that they mean, and how a refusal is worded."""

from typing import NamedTuple

from ...mechanisms import Request
from ...topologies.errors import quoted, unknown
from ..model.callers import Caller
from ..model.flow import Flow
from ..model.match import Match
from ..model.ports import Endpoint
from ..model.problems import Problem
from ..model.refusals import unreachable
from ..network.hosts import is_address
from ..network.view import NetworkView
from ..rules.sync import Switches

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

    @property
    def tenant(self) -> str:
        """Whose flow it is: an operator may book for a tenant."""
        return self.request.tenant or self.caller.name


class Release(NamedTuple):
    caller: Caller
    id: int


class Ends:
    """Finds the switches and hosts that a caller's names and addresses mean."""

    def __init__(self, network: NetworkView, switches: Switches) -> None:
        self._network = network
        self._switches = switches

    def nodes(self, request: Request) -> tuple[str, str]:
        if request.src == request.dst:
            raise Problem(422, f"src and dst are both {quoted(request.src)}")
        return self._node(request.src), self._node(request.dst)

    def hosts(self, order: Order) -> tuple[Endpoint, Endpoint]:
        """The hosts at an order's ends, if its caller may book between them."""
        request = order.request
        src, dst = map(self._host, (request.src, request.dst), self.nodes(request))
        if not order.caller.owns(src.address):
            raise Problem(403, f"{src.address} is not one of {order.caller.name}'s hosts")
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
        port = self._network.hosts.port_of(end)
        if port is None or port.dpid not in topology.names:
            raise Problem(422, f"no host with address {end} has been found")
        return topology.names[port.dpid]

    def _host(self, end: str, node: str) -> Endpoint:
        if node != end and (port := self._network.hosts.port_of(end)):
            return Endpoint(end, port)
        dpid = self._network.topology.dpids[node]
        hosts = self._network.hosts.at(dpid)
        if len(hosts) == 1:
            return hosts[0]
        if not hosts and not self._switches.ready(dpid):
            raise unreachable(f"switch {node} is not connected")
        count = f"{len(hosts)} hosts" if hosts else "no host that has been heard from"
        raise Problem(422, f"node {quoted(node)} has {count}; give a host's address instead")
