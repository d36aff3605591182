"""The live bookings and the calendar that they fill, with the indexes that keep each step cheap."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Generic

from ..calendar.calendar import Calendar
from ..calendar.terms import Span
from ..decision import Backup, Decision, Path, Schedule, new_path, new_piece
from ..loads import Loads
from ..request import Request
from ..search.graph import Graph
from .booking import B, Booking, bounds_on
from .lifecycle import TRANSITIONS, State
from .schedule import Route, Stretch, Stretches
from .windows import MaintenanceWindow
from .wiring import Hop, Wiring


class Book(Generic[B]):
    """`put` is the only way that a booking changes, so calendar and indexes cannot drift from it.

    `ahead` are the flows with a stretch that has not begun, and `gaps` those of them with one that
    has no routes. `protecting` are those that asked for a backup, and `exposed` those of them with
    a stretch that has routes and no backup.

    `broken` are the hops that carry nothing and are not expected back. `freed` covers the times at
    which room has been given up since the flows that wait for some were last tried.
    """

    def __init__(self, wiring: Wiring, now: float) -> None:
        self.wiring = wiring
        self.calendar = Calendar(wiring.network, now)
        self.flows: dict[int, B] = {}
        self.windows: dict[int, MaintenanceWindow] = {}
        self.in_state: dict[State, set[int]] = {state: set() for state in TRANSITIONS}
        self.ahead: set[int] = set()
        self.gaps: set[int] = set()
        self.protecting: set[int] = set()
        self.exposed: set[int] = set()
        self.broken: set[Hop] = set()
        self.freed: Span | None = None
        self._booked: dict[int, Schedule] = {}
        self._using: dict[Hop | int, set[int]] = defaultdict(set)
        self._planning: dict[Hop, set[int]] = defaultdict(set)
        self._agenda: list[tuple[float, int]] = []

    @property
    def loads(self) -> Loads:
        return self.calendar.loads

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.wiring.network)

    @property
    def down(self) -> set[int]:
        return self.in_state["down"]

    def ends(self, flow: Booking) -> tuple[int, int]:
        """The dpids of the switches at a flow's ends."""
        return self.wiring.dpids[flow.request.src], self.wiring.dpids[flow.request.dst]

    def put(self, flow: B) -> None:
        """Add a flow, replace the one with its id, or remove it if it has ended.

        If it lacks room, a ValueError leaves the book without it.
        """
        id, former = flow.id, self.flows.get(flow.id)
        if former and former.schedule == flow.schedule:
            self._unindex(former)
        else:
            self.remove(id)
            if not flow.live:
                return
            self.calendar.book(booked := self.pieces(flow.schedule))
            self._booked[id] = booked
        self.flows[id] = flow
        self._index(flow)

    def remove(self, id: int) -> None:
        if flow := self.flows.pop(id, None):
            self.calendar.release(self._booked.pop(id))
            self._unindex(flow)

    def _index(self, flow: B) -> None:
        id = flow.id
        self.in_state[flow.state].add(id)
        for part in self._parts(flow):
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
        self.remind(flow)

    def _unindex(self, flow: B) -> None:
        id = flow.id
        for part in self._parts(flow):
            self._using[part].discard(id)
        for stretch in flow.later:
            for hop in stretch.hops:
                self._planning[hop].discard(id)
        for ids in (
            self.in_state[flow.state],
            self.ahead,
            self.gaps,
            self.protecting,
            self.exposed,
        ):
            ids.discard(id)

    def _parts(self, flow: B) -> list[Hop | int]:
        parts: list[Hop | int] = [*self.ends(flow)]
        for route in flow.routes:
            parts += route.hops
        return parts

    def using(self, part: Hop | int) -> list[B]:
        """The flows that cross a hop now, or that start or end at the switch with this dpid."""
        return [self.flows[id] for id in self._using.get(part, ())]

    def at_risk(self) -> set[int]:
        """The flows with a later stretch that has no path, or one that is broken now."""
        return self.gaps.union(*(self._planning.get(hop, ()) for hop in self.broken))

    def free(self, start: float = -math.inf, end: float = math.inf) -> None:
        """Have the flows that wait for room at these times tried again, and those that are down."""
        known = self.freed or Span(start, end)
        self.freed = Span(min(known.start, start), max(known.end, end))

    def stretches(self, decision: Decision, rate: float | None) -> Stretches:
        """A mechanism's schedule by ports. A transfer, which has no one `rate`, gives None."""
        payouts = tuple(decision.payouts.items())
        return tuple(
            [
                Stretch(
                    piece.start,
                    piece.end,
                    rate or math.fsum(path.rate for path in piece.paths),
                    routes := tuple([self._route(path) for path in piece.paths if path.nodes]),
                    payouts if routes else (),
                )
                for piece in decision.schedule
            ]
        )

    def _route(self, path: Path) -> Route:
        hops, nodes, links, delays = self.wiring.course(path.nodes[0], path.arcs)
        backup = path.backup and self._route(Path(*path.backup, path.rate, path.reverse_rate))
        return Route(hops, path.rate, nodes, links, delays, path.reverse_rate, backup)

    def pieces(self, schedule: Iterable[Stretch]) -> Schedule:
        """The stretches that have routes, as the calendar and mechanisms know them."""
        return tuple(
            [
                new_piece(start, end, tuple(map(self._path, routes)))
                for start, end, _, routes, _ in schedule
                if routes
            ]
        )

    def _path(self, route: Route) -> Path:
        arc, other = self.wiring.arcs.__getitem__, route.backup
        backup = Backup(other.nodes, tuple(map(arc, other.hops))) if other else None
        return new_path(
            route.nodes, tuple(map(arc, route.hops)), route.rate, route.reverse_rate, backup
        )

    def fits(self, *stretches: Stretch) -> bool:
        return self.calendar.fits(self.pieces(stretches))

    def laid(self, request: Request, stretch: Stretch) -> Stretch:
        """The stretch under today's names, without routes that are gone or now stated too slow."""
        laid = tuple(filter(None, (self._laid(request.src, route) for route in stretch.routes)))
        bounded = request.delay_bounded and bounds_on(request, stretch.routes)
        if len(laid) < len(stretch.routes) or (bounded and not bounds_on(request, laid)):
            return stretch.without_routes
        return stretch._replace(routes=laid)

    def _laid(self, src: str, route: Route) -> Route | None:
        arcs = tuple(self.wiring.arcs.get(hop, -1) for hop in route.hops)
        twins = self.wiring.network.twins
        if -1 in arcs or (route.reverse_rate and any(twins[arc] < 0 for arc in arcs)):
            return None
        laid = self._route(Path((src,), arcs, route.rate, route.reverse_rate))
        return laid._replace(backup=route.backup and self._laid(src, route.backup))

    def close(self, window: MaintenanceWindow) -> None:
        self.windows[window.id] = window
        self.calendar.close(self._arcs_under(window), window.closes, window.end)

    def reopen(self, window: MaintenanceWindow) -> None:
        del self.windows[window.id]
        self.calendar.reopen(self._arcs_under(window), window.closes, window.end)

    @contextmanager
    def reopened(self, windows: list[MaintenanceWindow]) -> Iterator[None]:
        """Plan as if these windows had not been booked, within the block."""
        for window in windows:
            self.reopen(window)
        try:
            yield
        finally:
            for window in windows:
                self.close(window)

    @contextmanager
    def unhindered(self) -> Iterator[None]:
        """Plan as if no link were out and no window booked, within the block."""
        usable = self.loads.usable.copy()
        self.loads.usable[[self.wiring.arcs[hop] for hop in self.broken]] = True
        try:
            with self.reopened(list(self.windows.values())):
                yield
        finally:
            self.loads.usable[:] = usable

    def is_drained(self, dpid: int) -> bool:
        """Whether a switch is under maintenance now, and so expected back if it is away."""
        now = self.calendar.now
        return any(w.dpid == dpid and w.closes <= now < w.end for w in self.windows.values())

    def _arcs_under(self, window: MaintenanceWindow) -> list[int]:
        return [arc for hop, arc in self.wiring.arcs.items() if window.covers(hop)]

    def remind(self, flow: B) -> None:
        """Have `take_due` return a flow when its time comes."""
        if (due := flow.due) < math.inf:
            heapq.heappush(self._agenda, (due, flow.id))
            if len(self._agenda) > 2 * len(self.flows) + 100:
                self._agenda = sorted(set(filter(self._stands, self._agenda)))

    def next_due(self) -> float:
        while self._agenda and not self._stands(self._agenda[0]):
            heapq.heappop(self._agenda)
        return self._agenda[0][0] if self._agenda else math.inf

    def take_due(self) -> list[B]:
        """The flows that the time has changed by now. Each is returned once."""
        due = {}
        while self.next_due() <= self.calendar.now:
            _, id = heapq.heappop(self._agenda)
            due[id] = self.flows[id]
        return list(due.values())

    def _stands(self, reminder: tuple[float, int]) -> bool:
        due, id = reminder
        return id in self.flows and self.flows[id].due == due
