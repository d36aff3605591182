"""Following the switches onto a backup, and finding a new one for a flow that has none."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..bookings.register import Register
from ..bookings.reservations import by_priority
from ..model.flow import Flow
from ..model.maintenance import Window
from ..model.ports import Hop
from ..model.schedule import Stretch, carved, describe, joined
from .rerouting import NEAR_SECONDS, Rerouting

FLOWS_PER_TURN = 10  # Searches for a backup, before requests and events get their turn.
LONGEST_WAIT_SECONDS = 30.0  # Between two searches for one flow.


class Retry(NamedTuple):
    due: float = -math.inf
    wait: float = 0.5


class Guard:
    """`works` says whether the rules that are there carry packets across a hop."""

    def __init__(
        self, register: Register, rerouting: Rerouting, works: Callable[[Hop], bool]
    ) -> None:
        self._register = register
        self._rerouting = rerouting
        self._works = works
        self._retries: dict[int, Retry] = {}
        self.next_due = math.inf  # By the clock's `elapsed`.

    def has_way(self, flow: Flow) -> bool:
        """Whether the switches have a working backup to send a flow's packets along."""
        backup = flow.schedule[0].backup
        return bool(backup and backup.hops and all(map(self._works, backup.hops)))

    def switch_over(self, flows: list[Flow]) -> list[Flow]:
        """Make their backups the flows' paths, and return those for which there is no room.

        Shared room is now in use, so other flows may lose their backups.
        """
        book, now = self._register.reservations, self._register.clock.now()
        for flow in flows:
            book.put(flow.after("down", now))
        displaced: dict[int, Flow] = {}
        left = []
        for flow in by_priority(flows):
            backup, waiting = flow.schedule[0].backup, book.flows[flow.id]
            assert backup
            first = flow.schedule[0]._replace(routes=(backup,))
            for other in () if book.fits(first) else list(self._in_way_of(first)):
                displaced.setdefault(other.id, other)
                book.put(replace(other, schedule=tuple(one.bare for one in other.schedule)))
            if book.fits(first):
                waiting = book.flows[flow.id]
                planned = replace(waiting, schedule=(first, *waiting.later))
                displaced.pop(flow.id, None)
                self._register.change(flow, "switched", describe(first.routes), planned)
            else:
                left.append(flow)
        for other in by_priority(displaced.values()):
            if not book.put_with_backups(other) and other.state != "down":
                self._lose(other, book.flows[other.id], "another flow is using its backup's room")
        return left

    def _in_way_of(self, stretch: Stretch) -> Iterator[Flow]:
        """The flows that may have room set aside where the stretch lacks it."""
        book, (route,) = self._register.reservations, stretch.routes
        alone = ((hop, route._replace(hops=(hop,))) for hop in route.hops)
        full = {hop for hop, part in alone if not book.fits(stretch._replace(routes=(part,)))}
        full |= {hop.reverse() for hop in full}
        for flow in (book.flows[id] for id in book.protecting):
            ways = (one.hops + list(one.backup.hops) for one in flow.schedule if one.backup)
            if not all(map(full.isdisjoint, ways)):
                yield flow

    def survey(self) -> None:
        """Call it when the network has changed, which may also have opened a way for a backup."""
        book = self._register.reservations
        lost, book.lost_backups = book.lost_backups, []
        for flow in (book.flows[id] for id in lost if id in book.flows):
            self._lose(flow, flow, "its backup no longer fits the network")
        self._retries.clear()
        self.drop_broken()

    def drop_broken(self) -> None:
        """A stretch keeps a broken backup until it is near, since that may be mended."""
        book = self._register.reservations
        near = book.calendar.now + NEAR_SECONDS

        def sound(one: Stretch) -> Stretch:
            broken = one.backup and one.start <= near and not all(map(self._works, one.backup.hops))
            return one.bare if broken else one

        for flow in [book.flows[id] for id in sorted(book.protecting)]:
            if (schedule := tuple(map(sound, flow.schedule))) != flow.schedule:
                self._lose(flow, replace(flow, schedule=schedule), "its backup is broken")

    def give_up(self, flow: Flow, why: str) -> None:
        """Drop a present backup that a switch has failed, and try no other for a while."""
        self._lose(flow, replace(flow, schedule=(flow.schedule[0].bare, *flow.later)), why)
        due = self._register.clock.elapsed() + LONGEST_WAIT_SECONDS
        self._retries[flow.id] = Retry(due, LONGEST_WAIT_SECONDS)
        self.next_due = min(self.next_due, due)

    def clear(self, window: Window) -> None:
        """Take backups off a link or a switch for the time of its maintenance."""
        book = self._register.reservations
        start = max(window.closes, math.nextafter(book.calendar.now, math.inf))

        def hit(one: Stretch) -> bool:
            return bool(one.backup and any(map(window.covers, one.backup.hops)))

        for flow in [book.flows[id] for id in sorted(book.protecting)]:
            schedule = carved(flow.schedule, start, window.end, hit, only_backup=True)
            if schedule != flow.schedule:
                planned = replace(flow, schedule=schedule)
                self._register.change(flow, "replanned", f"for maintenance {window.id}", planned)
                self._retries.pop(flow.id, None)

    def mend(self) -> bool:
        """Seek backups for a few of the flows whose turn it is; whether any was found."""
        book, now = self._register.reservations, self._register.clock.elapsed()
        if now < self.next_due and self._retries.keys() == book.exposed:
            return False
        self._retries = {id: self._retries.get(id, Retry()) for id in book.exposed}
        due = (book.flows[id] for id, retry in self._retries.items() if retry.due <= now)
        found = False
        for flow in by_priority(due)[:FLOWS_PER_TURN]:
            wait = min(2 * self._retries[flow.id].wait, LONGEST_WAIT_SECONDS)
            self._retries[flow.id] = Retry(now + wait, wait)
            found |= self._protect(flow)
        self.next_due = min((retry.due for retry in self._retries.values()), default=math.inf)
        return found

    def _protect(self, flow: Flow) -> bool:
        book, schedule, backups = self._register.reservations, list[Stretch](), []
        waiting = list(joined(flow.schedule))
        while waiting:
            stretch, parts = waiting.pop(0), None
            if stretch.routes and not stretch.backup and stretch.end > book.calendar.now:
                book.put(replace(flow, schedule=(*schedule, stretch._replace(routes=()), *waiting)))
                parts = self._rerouting.protected(flow, stretch)
            schedule += parts or [stretch]
            backups += [one.backup for one in parts or () if one.backup]
        if backups:
            planned = replace(flow, schedule=joined(schedule))
            self._register.change(flow, "protected", describe(backups[:1]), planned)
        else:
            book.put(flow)
        return bool(backups)

    def _lose(self, flow: Flow, planned: Flow, why: str) -> None:
        self._register.change(flow, "unprotected", why, planned)
