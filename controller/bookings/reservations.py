"""The live flows, with what they hold beyond the calendar: packets, ports, meters and quotas."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ...mechanisms.replanning.book import Book
from ..billing.usage import Usage
from ..model.flow import Flow
from ..model.ports import Endpoint
from ..model.way_back import Claim, claims
from ..network.topology import Topology
from .access_ports import AccessPorts, vlan_span
from .meters import Meters
from .overlaps import Claims


def claims_of(flow: Flow) -> list[Claim]:
    return claims(flow.src.address, flow.dst.address, flow.match, flow.request)


class Reservations(Book[Flow]):
    """`paying` are the flows that are up and charged by time."""

    def __init__(self, topology: Topology, now: float) -> None:
        super().__init__(topology, now)
        self.topology = topology
        self.paying: set[int] = set()
        self.usage: dict[str, Usage] = defaultdict(Usage)  # By tenant.
        # By address: how many flows, other than circuits, end at each place that it has had.
        self.hosts: dict[str, dict[Endpoint, int]] = {}
        self.meters = Meters()
        self.ports = AccessPorts(topology, self.using)
        self._claims = Claims()

    def flows_of(self, tenant: str | None) -> dict[int, Flow]:
        """A tenant's live flows by id, or everyone's."""
        return self.flows if tenant is None else self.usage.get(tenant, Usage()).flows

    def _index(self, flow: Flow) -> None:
        super()._index(flow)
        self.usage[flow.tenant].add(flow)
        if flow.charges and flow.state == "up":
            self.paying.add(flow.id)
        for end in () if flow.circuit else (flow.src, flow.dst):
            places = self.hosts.setdefault(end.address, {})
            places[end] = places.get(end, 0) + 1
        for claim in claims_of(flow):
            self._claims.add(*claim, flow.id)
        self.ports.take(flow, self.calendar.now)
        self.meters.take(flow)

    def _unindex(self, flow: Flow) -> None:
        super()._unindex(flow)
        self.usage[flow.tenant].remove(flow)
        self.paying.discard(flow.id)
        for end in () if flow.circuit else (flow.src, flow.dst):
            places = self.hosts[end.address]
            places[end] -= 1
            if not places[end]:
                del places[end]
            if not places:
                del self.hosts[end.address]
        for claim in claims_of(flow):
            self._claims.remove(*claim, flow.id)
        self.ports.free(flow)
        self.meters.free(flow)

    def rivals(
        self, packets: Iterable[Claim], during: list[tuple[float, float]], besides: int = 0
    ) -> Iterator[tuple[float, float, Flow]]:
        """From when until when, in these times, each other flow has some of these packets."""
        for claim in packets:
            for other in (
                self.flows[id] for id in self._claims.overlapping(*claim) if id != besides
            ):
                for since, until in other.claimed:
                    for start, end in during:
                        if start < until and since < end:
                            yield max(start, since), min(end, until), other

    def clashes(
        self, flow: Flow, during: list[tuple[float, float]]
    ) -> Iterator[tuple[float, float, Flow]]:
        """As `rivals`, for a flow's packets and for the VLANs at its ends."""
        yield from self.rivals(claims_of(flow), during, flow.id)
        for own in (flow.src, flow.dst) if flow.circuit or self.ports.circuits else ():
            for start, end in during:
                holders = self.ports.holders(own.port, start, end, hosts=flow.circuit)
                for other in (other for other in holders.get(own.vlan, ()) if other.id != flow.id):
                    since, until = vlan_span(other)
                    yield max(start, since), min(end, until), other
