"""The live flows and the calendar that they fill, with the indexes that keep each step cheap."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from ...mechanisms import Calendar, Loads, Path
from ...mechanisms.decision import Backup, Schedule, new_path, new_piece
from ...mechanisms.search.graph import Graph
from ..billing.usage import Usage
from ..model.flow import Flow, bounds_on
from ..model.lifecycle import TRANSITIONS, State
from ..model.maintenance import Window
from ..model.match import Match
from ..model.ports import Endpoint, Hop
from ..model.schedule import Route, Stretch, Stretches
from ..model.way_back import claims
from ..network.topology import Topology
from .access_ports import AccessPorts
from .meters import Meters
from .named_switches import renamed
from .overlaps import Claims


def by_priority(flows: Iterable[Flow]) -> list[Flow]:
    """The order in which flows get scarce room: highest payment per Mbit/s, then oldest."""

    def rank(flow: Flow) -> tuple[float, int]:
        volume = flow.request.volume
        return -flow.payment / (volume * 8e-6 if volume else flow.request.rate), flow.id

    return sorted(flows, key=rank)


class Reservations:
    """`put` is the only way that a flow changes, so calendar and indexes cannot drift from it.

    `ahead` are the flows with a stretch that has not begun, and `gaps` those of them with one that
    has no routes. `protecting` are those that asked for a backup, and `exposed` those of them with
    a stretch that has routes and no backup. `paying` are those that are up and charged by time.
    """

    def __init__(self, topology: Topology, now: float, flows: Iterable[Flow] = ()) -> None:
        """Book `flows` on this topology. Those that are up and do not fit are left in `misfits`.

        Others that lose a later stretch's routes are in `lost_plans`. Backups get the room that is
        left, and flows that lose one are in `lost_backups`.
        """
        self.topology = topology
        self.calendar = Calendar(topology.network, now)
        self.flows: dict[int, Flow] = {}
        self.in_state: dict[State, set[int]] = {state: set() for state in TRANSITIONS}
        self.ahead: set[int] = set()
        self.gaps: set[int] = set()
        self.protecting: set[int] = set()
        self.exposed: set[int] = set()
        self.paying: set[int] = set()
        self.lost_plans: list[int] = []
        self.lost_backups: list[int] = []
        self.usage: dict[str, Usage] = defaultdict(Usage)  # By tenant.
        # By address: how many flows, other than circuits, end at each place that it has had.
        self.hosts: dict[str, dict[Endpoint, int]] = {}
        self.meters = Meters()
        self.ports = AccessPorts(topology, self.using)
        self.misfits: list[Flow] = []
        self._booked: dict[int, Schedule] = {}
        self._claims = Claims()
        self._using: dict[Hop | int, set[int]] = defaultdict(set)
        self._planning: dict[Hop, set[int]] = defaultdict(set)
        self._agenda: list[tuple[float, int]] = []
        adopted = [(flow, self._adopt(flow)) for flow in by_priority(flows)]
        for flow, backed in adopted:
            if flow.request.protect:
                self.put_with_backups(backed)
                pairs = zip(flow.schedule, self.flows[flow.id].schedule, strict=True)
                if any(was.backup and one.routes and not one.backup for was, one in pairs):
                    self.lost_backups.append(flow.id)

    @property
    def loads(self) -> Loads:
        return self.calendar.loads

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.topology.network)

    @property
    def down(self) -> set[int]:
        return self.in_state["down"]

    def flows_of(self, tenant: str | None) -> dict[int, Flow]:
        """A tenant's live flows by id, or everyone's."""
        return self.flows if tenant is None else self.usage.get(tenant, Usage()).flows

    def put(self, flow: Flow) -> None:
        """Add a flow, replace the one with its id, or remove it if it has ended."""
        if flow.id in self.flows:
            self.remove(flow.id)
        if not flow.live:
            return
        id, src, dst = flow.id, flow.src, flow.dst
        booked = self.pieces(flow.schedule)
        self.calendar.book(booked)
        self._booked[id] = booked
        self.flows[id] = flow
        self.usage[flow.tenant].add(flow)
        self.in_state[flow.state].add(id)
        if flow.charges and flow.state == "up":
            self.paying.add(id)
        for end in () if flow.circuit else (src, dst):
            places = self.hosts.setdefault(end.address, {})
            places[end] = places.get(end, 0) + 1
        for claim in claims(flow.src.address, flow.dst.address, flow.match, flow.request):
            self._claims.add(*claim, id)
        self.ports.take(flow, self.calendar.now)
        for part in _parts(flow):
            self._using[part].add(id)
        for stretch in flow.later:
            self.ahead.add(id)
            if not stretch.routes:
                self.gaps.add(id)
            for hop in stretch.hops:
                self._planning[hop].add(id)
        if flow.request.protect:
            self.protecting.add(id)
            if any(stretch.routes and not stretch.backup for stretch in flow.schedule):
                self.exposed.add(id)
        self.meters.take(flow)
        self.remind(flow)

    def put_with_backups(self, flow: Flow) -> bool:
        """`put` a flow without any backups that lack room; whether it has kept them all."""
        schedule = flow.schedule
        if flow.request.protect:
            self.remove(flow.id)
            schedule = tuple(one if self.fits(one) else one.bare for one in schedule)
        self.put(flow if schedule == flow.schedule else replace(flow, schedule=schedule))
        return schedule == flow.schedule

    def remove(self, id: int) -> None:
        flow = self.flows.pop(id, None)
        if flow is None:
            return
        self.calendar.release(self._booked.pop(id))
        self.usage[flow.tenant].remove(flow)
        self.in_state[flow.state].remove(id)
        for end in () if flow.circuit else (flow.src, flow.dst):
            places = self.hosts[end.address]
            places[end] -= 1
            if not places[end]:
                del places[end]
            if not places:
                del self.hosts[end.address]
        for claim in claims(flow.src.address, flow.dst.address, flow.match, flow.request):
            self._claims.remove(*claim, id)
        self.ports.free(flow)
        for part in _parts(flow):
            self._using[part].discard(id)
        for stretch in flow.later:
            for hop in stretch.hops:
                self._planning[hop].discard(id)
        self.ahead.discard(id)
        self.gaps.discard(id)
        self.protecting.discard(id)
        self.exposed.discard(id)
        self.paying.discard(id)
        self.meters.free(flow)

    def routes(self, paths: Iterable[Path]) -> tuple[Route, ...]:
        return tuple(map(self._backed_route, paths))

    def _backed_route(self, path: Path) -> Route:
        route = self._route(path.nodes[0], path.arcs, path)
        if path.backup is None:
            return route
        return route._replace(backup=self._route(path.nodes[0], path.backup.arcs, path))

    def stretches(self, schedule: Schedule, rate: float | None) -> Stretches:
        """A mechanism's schedule by ports. A transfer, which has no one `rate`, gives None."""
        return tuple(
            [
                Stretch(
                    piece.start,
                    piece.end,
                    rate or math.fsum(path.rate for path in piece.paths),
                    self.routes(piece.paths),
                )
                for piece in schedule
            ]
        )

    def pieces(self, schedule: Iterable[Stretch]) -> Schedule:
        """The stretches that have routes, as the calendar and mechanisms know them."""
        return tuple(
            [
                new_piece(a, b, tuple(map(self._path, routes)))
                for a, b, _, routes in schedule
                if routes
            ]
        )

    def _path(self, route: Route) -> Path:
        arc, other = self.topology.arcs.__getitem__, route.backup
        backup = Backup(other.nodes, tuple(map(arc, other.hops))) if other else None
        return new_path(
            route.nodes, tuple(map(arc, route.hops)), route.rate, route.reverse_rate, backup
        )

    def fits(self, *stretches: Stretch) -> bool:
        laid = all(hop in self.topology.arcs for stretch in stretches for hop in stretch.hops)
        return laid and self.calendar.fits(self.pieces(stretches))

    def rival(self, src: str, dst: str, match: Match, start: float, end: float) -> Flow | None:
        """A live flow that some packet of this match would belong to as well, at such a time."""
        for id in self._claims.overlapping(src, dst, match):
            flow = self.flows[id]
            if flow.schedule[0].start < end and start < flow.claims_until:
                return flow
        return None

    def turns(self, flow: Flow) -> Iterator[tuple[float, float, Flow]]:
        """From when until when each other flow has some of this one's packets."""
        for claim in claims(flow.src.address, flow.dst.address, flow.match, flow.request):
            for other in (
                self.flows[id] for id in self._claims.overlapping(*claim) if id != flow.id
            ):
                yield from ((start, end, other) for start, end in other.claimed)

    def using(self, part: Hop | int) -> list[Flow]:
        """The flows that cross a hop now, or that start or end at the switch with this dpid."""
        return [self.flows[id] for id in self._using.get(part, ())]

    def planning(self, hop: Hop) -> set[int]:
        """The flows that are to cross a hop in a stretch that has not begun."""
        return self._planning.get(hop, set())

    def close(self, window: Window) -> None:
        self.calendar.close(self._arcs_under(window), window.closes, window.end)

    def reopen(self, window: Window) -> None:
        self.calendar.reopen(self._arcs_under(window), window.closes, window.end)

    def _arcs_under(self, window: Window) -> list[int]:
        return [arc for hop, arc in self.topology.arcs.items() if window.covers(hop)]

    def remind(self, flow: Flow) -> None:
        """Have `take_due` return a flow when its time comes."""
        if (due := flow.due) < math.inf:
            heapq.heappush(self._agenda, (due, flow.id))
            if len(self._agenda) > 2 * len(self.flows) + 100:
                self._agenda = sorted(set(filter(self._stands, self._agenda)))

    def next_due(self) -> float:
        while self._agenda and not self._stands(self._agenda[0]):
            heapq.heappop(self._agenda)
        return self._agenda[0][0] if self._agenda else math.inf

    def take_due(self, now: float) -> list[Flow]:
        """The flows that the time has changed by now. Each is returned once."""
        due = {}
        while self.next_due() <= now:
            _, id = heapq.heappop(self._agenda)
            due[id] = self.flows[id]
        return list(due.values())

    def _stands(self, reminder: tuple[float, int]) -> bool:
        due, id = reminder
        return id in self.flows and self.flows[id].due == due

    def _route(self, src: str, arcs: tuple[int, ...], like: Path | Route) -> Route:
        hops, nodes, links, delays = self.topology.course(src, arcs)
        return Route(hops, like.rate, nodes, links, delays, like.reverse_rate)

    def _adopt(self, flow: Flow) -> Flow:
        """Book a flow under this topology's names, which a new network file may have changed.

        It is booked without its backups, and returned with those whose cables are still there.
        """
        src, dst = (self.topology.names[end.port.dpid] for end in (flow.src, flow.dst))
        flow = renamed(
            replace(flow, request=replace(flow.request, src=src, dst=dst)), self.topology
        )
        laid = (one._replace(routes=self._laid(flow, one.routes)) for one in flow.schedule)
        schedule = tuple(one if self.fits(one) else one._replace(routes=()) for one in laid)
        self.put(replace(flow, schedule=schedule, home=self._laid(flow, flow.home)))
        if flow.state == "up" and not schedule[0].routes:
            self.misfits.append(self.flows[flow.id])
        elif any(a.routes and not b.routes for a, b in zip(flow.schedule, schedule, strict=True)):
            self.lost_plans.append(flow.id)
        if not flow.request.protect:
            return flow
        backed = []
        for was, one in zip(flow.schedule, schedule, strict=True):
            if one.routes and was.backup and (backup := self._laid(flow, (was.backup,))):
                one = one._replace(routes=(one.routes[0]._replace(backup=backup[0]),))
            backed.append(one)
        return replace(self.flows[flow.id], schedule=tuple(backed))

    def _laid(self, flow: Flow, routes: tuple[Route, ...]) -> tuple[Route, ...]:
        """The routes in this topology; none if a cable is gone, or now stated to be too slow."""
        arcs = self.topology.arcs
        if not all(hop in arcs for route in routes for hop in route.hops):
            return ()
        twins = self.topology.network.twins
        if any(twins[arcs[hop]] < 0 for r in routes if r.reverse_rate for hop in r.hops):
            return ()
        src = flow.request.src
        laid = tuple(self._route(src, tuple(arcs[h] for h in r.hops), r) for r in routes)
        bounded = flow.request.delay_bounded and bounds_on(flow.request, routes)
        return () if bounded and not bounds_on(flow.request, laid) else laid


def _parts(flow: Flow) -> list[Hop | int]:
    parts: list[Hop | int] = [flow.src.port.dpid, flow.dst.port.dpid]
    for route in flow.routes:
        parts += route.hops
    return parts
