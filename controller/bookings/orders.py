"""What callers ask for, the hosts and switches that they mean, and how a refusal is worded."""

from typing import NamedTuple

from ...mechanisms import Decision, Request
from ...topologies.errors import quoted, unknown
from ..model.callers import Caller
from ..model.match import Match
from ..model.ports import Endpoint
from ..model.problems import Problem
from ..network.hosts import is_address
from ..network.view import NetworkView
from ..rules.sync import Switches

_REFUSALS = {
    "price": "the value is below the price",
    "capacity": "no path has room for this rate",
    "delay": "no path meets the delay bounds",
    "unreachable": "no working path joins these nodes within the hop limit",
}


class Order(NamedTuple):
    """A request as a caller words it: `request.src` and `dst` are node names or addresses."""

    caller: Caller
    request: Request
    match: Match
    key: str | None = None
    fingerprint: str | None = None
    idle: int = 0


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
            raise refusal(Decision(reason="unreachable"), why)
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
            raise refusal(Decision(reason="unreachable"), f"switch {node} is not connected")
        count = f"{len(hosts)} hosts" if hosts else "no host that has been heard from"
        raise Problem(422, f"node {quoted(node)} has {count}; give a host's address instead")


def refusal(decision: Decision, detail: str | None = None) -> Problem:
    detail = detail or _REFUSALS.get(decision.reason or "", str(decision.reason))
    if decision.asking is not None:
        detail += f" of {decision.asking:g}"
    if decision.least_delay is not None:
        detail += f"; the least delay on offer is {decision.least_delay} ms"
        detail += f", with jitter {decision.least_jitter} ms"
    if decision.reason == "price" and decision.asking is None and decision.note:
        detail = decision.note  # There was no price to compare the value with.
    elif decision.note:
        detail += f"; {decision.note}"
    return Problem(409, detail, **decision.to_dict())
