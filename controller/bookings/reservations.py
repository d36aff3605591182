"""The live flows and the loads that they make, with the indexes that keep each step cheap."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from dataclasses import replace

from ...mechanisms import Decision, Loads, Path
from ..model.flow import Flow, Route
from ..model.match import Match
from ..model.ports import Endpoint, Hop
from ..network.topology import Topology
from ..rules.compiler import FIRST_FLOW_METER, has_acks
from .overlaps import Matches

Ids = tuple[int, ...]


class MeterIds:
    """One switch's meter ids. They are reused, least first, since switches have few."""

    def __init__(self) -> None:
        self._used: set[int] = set()
        self._freed: list[int] = []
        self._next = FIRST_FLOW_METER

    def __contains__(self, id: int) -> bool:
        return id in self._used

    def spare(self, besides: Container[int] = ()) -> int:
        while self._freed and self._freed[0] in self._used:
            heapq.heappop(self._freed)
        while self._next in self._used:
            self._next += 1
        spare = self._freed[0] if self._freed else self._next
        while spare in besides or spare in self._used:
            spare += 1
        return spare

    def take(self, ids: Ids) -> None:
        self._used.update(ids)

    def free(self, ids: Ids) -> None:
        for id in ids:
            self._used.remove(id)
            if id >= FIRST_FLOW_METER:  # A flow from an older ledger may hold a lesser one.
                heapq.heappush(self._freed, id)
        # A flow that moves takes its ids straight back, which leaves them in the heap.
        if len(self._freed) > 2 * self._next:
            self._freed = sorted(set(self._freed) - self._used)


def by_priority(flows: Iterable[Flow]) -> list[Flow]:
    """The order in which flows get scarce room: highest payment per Mbit/s, then oldest."""
    return sorted(flows, key=lambda flow: (-flow.payment / flow.request.rate, flow.id))


class Reservations:
    """`put` is the only way that a flow changes, so loads and indexes cannot drift from it."""

    def __init__(self, topology: Topology, flows: Iterable[Flow] = ()) -> None:
        """Book `flows` on this topology. Those that it cannot carry are left in `misfits`."""
        self.topology = topology
        self.loads = Loads(topology.network)
        self.flows: dict[int, Flow] = {}
        self.down: set[int] = set()
        self.per_tenant: Counter[str] = Counter()
        self.meters: dict[int, MeterIds] = defaultdict(MeterIds)
        self.misfits: list[Flow] = []
        self._per_address: Counter[str] = Counter()
        self._matches: dict[tuple[str, str], Matches] = defaultdict(Matches)
        self._using: dict[Hop | int, set[int]] = defaultdict(set)
        self._expiries: list[tuple[float, int]] = []
        for flow in by_priority(flows):
            self._adopt(flow)

    def put(self, flow: Flow) -> None:
        """Add a flow, replace the one with its id, or remove it if it has ended."""
        former = self._remove(flow.id)
        if not flow.live:
            return
        id, src, dst = flow.id, flow.src, flow.dst
        self.loads.book(self._paths(flow))
        self.flows[id] = flow
        self.per_tenant[flow.tenant] += 1
        self._per_address[src.address] += 1
        self._per_address[dst.address] += 1
        self._matches[src.address, dst.address].add(flow.match, id)
        for part in _parts(flow):
            self._using[part].add(id)
        self.meters[src.port.dpid].take(flow.meters)
        self.meters[dst.port.dpid].take(flow.ack_meters)
        if flow.state == "down":
            self.down.add(id)
        if former is None and flow.expires is not None:
            heapq.heappush(self._expiries, (flow.expires, id))

    def _remove(self, id: int) -> Flow | None:
        flow = self.flows.pop(id, None)
        if flow is None:
            return None
        ends = flow.src.address, flow.dst.address
        self.loads.release(self._paths(flow))
        self.per_tenant[flow.tenant] -= 1
        for address in ends:
            self._per_address[address] -= 1
            if not self._per_address[address]:
                del self._per_address[address]
        self._matches[ends].remove(flow.match)
        if not self._matches[ends]:
            del self._matches[ends]
        for part in _parts(flow):
            self._using[part].discard(id)
        self.meters[flow.src.port.dpid].free(flow.meters)
        self.meters[flow.dst.port.dpid].free(flow.ack_meters)
        self.down.discard(id)
        return flow

    def fits(self, flow: Flow) -> bool:
        """Whether the links have room for the routes of a flow that is not booked on them."""
        laid = all(hop in self.topology.arcs for route in flow.routes for hop in route.hops)
        return laid and self.loads.fits(self._paths(flow))

    def metered(self, flow: Flow) -> Flow:
        """The flow with meters for each of its routes. It keeps those that it has, if down too."""
        if not flow.routes:
            return flow
        has = flow.meters, flow.ack_meters
        meters, acks = self.meters_for(flow.src, flow.dst, flow.match, len(flow.routes), *has)
        return replace(flow, meters=meters, ack_meters=acks)

    def meters_for(
        self, src: Endpoint, dst: Endpoint, match: Match, routes: int, ids: Ids = (), acks: Ids = ()
    ) -> tuple[Ids, Ids]:
        """`ids` and `acks`, made up to one for each route with meters that are spare."""
        while len(ids) < routes:
            ids += (self.meters[src.port.dpid].spare(ids),)
        if not has_acks(match):
            return ids[:routes], ()
        beside = ids if src.port.dpid == dst.port.dpid else ()
        while len(acks) < routes:
            acks += (self.meters[dst.port.dpid].spare(acks + beside),)
        return ids[:routes], acks[:routes]

    def routes(self, decision: Decision) -> tuple[Route, ...]:
        return tuple([self._route(path.nodes[0], path.arcs, path.rate) for path in decision.paths])

    def _route(self, src: str, arcs: tuple[int, ...], rate: float) -> Route:
        hops, nodes, links, delays = self.topology.course(src, arcs)
        return Route(hops, rate, nodes, links, delays)

    def overlapping(self, src: str, dst: str, match: Match) -> Flow | None:
        """A live flow that some packet of this match would belong to as well."""
        matches = self._matches.get((src, dst))
        id = None if matches is None else matches.overlapping(match)
        return None if id is None else self.flows[id]

    def using(self, part: Hop | int) -> list[Flow]:
        """The flows that cross a hop, or that start or end at the switch with this dpid."""
        return [self.flows[id] for id in self._using.get(part, ())]

    def uses_address(self, address: str) -> bool:
        return self._per_address[address] > 0

    def addresses(self) -> list[str]:
        """Those that live flows use."""
        return list(self._per_address)

    def next_to_expire(self) -> Flow | None:
        if len(self._expiries) > 2 * len(self.flows) + 100:
            self._expiries = sorted({entry for entry in self._expiries if entry[1] in self.flows})
        while self._expiries and self._expiries[0][1] not in self.flows:
            heapq.heappop(self._expiries)
        return self.flows[self._expiries[0][1]] if self._expiries else None

    def _paths(self, flow: Flow) -> list[Path]:
        arc = self.topology.arcs.__getitem__
        return [Path(r.nodes, tuple(map(arc, r.hops)), r.rate) for r in flow.routes]

    def _adopt(self, flow: Flow) -> None:
        """Book a flow under this topology's names, which a new network file may have changed."""
        src, dst = (self.topology.names[end.port.dpid] for end in (flow.src, flow.dst))
        flow = replace(flow, request=replace(flow.request, src=src, dst=dst))
        laid = all(hop in self.topology.arcs for route in flow.routes for hop in route.hops)
        paths = self._paths(flow) if laid else []
        paths = paths if self.loads.fits(paths) else []
        routes = tuple(self._route(src, path.arcs, path.rate) for path in paths)
        if flow.bounds and not replace(flow, routes=routes).bounds:
            routes = ()  # Its links are now stated to be slower.
        self.put(replace(flow, routes=routes))
        if flow.state == "up" and not routes:
            self.misfits.append(self.flows[flow.id])


def _parts(flow: Flow) -> list[Hop | int]:
    parts: list[Hop | int] = [flow.src.port.dpid, flow.dst.port.dpid]
    for route in flow.routes:
        parts += route.hops
    return parts
