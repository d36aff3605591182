"""The one way in which a booking is planned anew, whatever the cause.

A cause only takes routes out of plans, or changes a promise. `replan` does the rest.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Generic

from ..records import amended
from ..request import Request
from .adoption import adopt
from .backups import BackupManager
from .book import Book
from .booking import B, Booking, by_priority
from .conditions import Conditions, Refused
from .draft import NO_PATH, Draft, Entry
from .homing import Homing
from .maintenance import carve, return_from
from .routing import Router
from .schedule import NEAR_SECONDS, Stretch, spliced
from .terms import Terms
from .windows import MaintenanceWindow
from .wiring import Hop


class Planner(Generic[B]):
    """It has no clock: its owner advances the book's calendar, and calls `settle`.

    Set `stale` when links or switches have changed.
    """

    def __init__(self, book: Book[B], conditions: Conditions[B]) -> None:
        self.book, self.conditions = book, conditions
        self.stale = True
        self._surveyed_until = math.inf  # The next moment at which a window begins or ends.
        self._near: dict[int, float] = {}  # When flows' broken stretches come near.
        self._next_near = math.inf
        self._waiting: set[int] = set()  # Due, but waiting for switches or for the ledger.
        self._sought = True  # Whether all backups have been, since anything changed.

    def draft(self) -> Draft[B]:
        return Draft(self.book, self.conditions)

    def next_due(self) -> float:
        return min(self.book.next_due(), self._next_near, self._surveyed_until)

    def run_until(self, moment: float, advance: Callable[[float], None]) -> None:
        """Play a trace on to a moment, by way of each one at which something is due."""
        while True:
            self.settle()
            self.seek_all_backups()
            if (
                self.book.calendar.now >= moment
                or (due := min(self.next_due(), moment)) == math.inf
            ):
                return
            advance(due)

    def settle(self, suspects: Iterable[int] = ()) -> None:
        """Do all that the time and the network demand. `suspects` may have lost their hosts.

        What fell due while nobody called is done in the same way, only later.
        """
        book, now, touched = self.book, self.book.calendar.now, set(suspects)
        if self._waiting and (self.stale or not self.conditions.recovering):
            for id in self._waiting & book.flows.keys():
                book.remind(book.flows[id])
            self._waiting.clear()
        if self.stale or now >= self._surveyed_until:
            self._survey()
            touched |= self._exposed_to_faults()
        if now >= self._next_near:
            touched.update(id for id, near in self._near.items() if near <= now)
            self._near = {id: near for id, near in self._near.items() if near > now}
            self._next_near = min(self._near.values(), default=math.inf)
        while book.next_due() <= now or touched or book.freed:
            due = by_priority(book.take_due())
            renewing = {f.id for f in due if f.lapses is None and (f.renews or math.inf) <= now}
            with self.draft() as draft:
                for flow in due:
                    if flow.id not in renewing or (flow.turns_at <= now and flow.left(now)):
                        self._advance(draft, draft.get(flow.id))
                self.replan(draft, touched)
                draft.commit()
            # In the order in which they were booked, which keeps each one's price steady.
            for id in sorted(id for id in renewing if id in book.flows):
                self._renew(id)
            touched, self._sought = set(), False

    def _survey(self) -> None:
        book, now = self.book, self.book.calendar.now
        for window in [window for window in book.windows.values() if window.end <= now]:
            book.reopen(window)
        self.mark_links()
        self.stale = False
        book.free()

    def _exposed_to_faults(self) -> set[int]:
        on_broken = (flow.id for hop in self.book.broken for flow in self.book.using(hop))
        return self.book.protecting.union(self.book.at_risk(), on_broken)

    def mark_links(self) -> None:
        """A link that is out during its maintenance is expected back when that ends."""
        book, now, conditions = self.book, self.book.calendar.now, self.conditions
        begun = [window for window in book.windows.values() if window.closes <= now < window.end]
        expected = {hop for window in begun for hop in book.wiring.arcs if window.covers(hop)}
        book.broken = set(conditions.dead) - expected
        for arc, hop in enumerate(book.wiring.hops):
            book.loads.usable[arc] = hop is not None and (
                hop in expected or (hop not in book.broken and conditions.ready(_switches([hop])))
            )
        edges = (w.closes if w.closes > now else w.end for w in book.windows.values())
        self._surveyed_until = min(edges, default=math.inf)

    def _advance(self, draft: Draft[B], flow: B) -> None:
        """Take a flow on to its next stretch, or to its end."""
        now, recovering = draft.now, self.conditions.recovering
        if flow.lapses is not None:
            draft.record(flow, "lapsed")
            return
        if flow.is_behind(now):
            if recovering and flow.state != "up":
                self._waiting.add(flow.id)
                return
            router, away = Router(self.book, self.conditions), self.conditions.locate(flow)
            transfer = router.rescheduled(flow) if away is flow else None
            flow = transfer or (flow if flow.left(now) else router.catching_up(flow))
        if not (left := flow.left(now)):
            draft.record(flow, "expired")
            return
        first = left[0]
        ready = self.conditions.ready({*self.book.ends(flow), *_switches(first.hops)})
        waits = recovering and not ready and first.start <= now and self._is_sound(first)
        if waits:
            self._waiting.add(flow.id)
        if waits and flow.state == "scheduled":
            return
        self.book.free(now, now)
        entry = draft.put(flow)
        entry.begins, entry.waits = not waits, waits
        if waits:
            entry.detail = "its next switches are not back yet"
        elif first.start <= now and not ready:
            draft.fail(flow.id)

    def _is_sound(self, stretch: Stretch) -> bool:
        return bool(stretch.routes) and self.book.broken.isdisjoint(stretch.hops)

    def replan(self, draft: Draft[B], touched: Iterable[int] = ()) -> None:
        """Take the draft's flows and the `touched` ones off what is broken, and fill every gap.

        Backups come first. The others, and the flows that wait for room, go by priority.
        """
        book, now = self.book, draft.now
        backups: dict[int, Stretch] = {}
        for id in sorted(id for id in {*touched, *draft.entries} if id in book.flows):
            if backup := self.vet(draft, id):
                backups[id] = backup
        if backups:
            BackupManager(draft).switch_over(backups)
        freed, book.freed = book.freed, None
        ids = {id for id in draft.entries if id in book.flows and _has_gap(book.flows[id], now)}
        if freed:
            ids |= book.down
        if freed and freed.end > now:
            ids.update(id for id in book.gaps if _has_gap(book.flows[id], *freed))
        if ids := ids.difference(self.conditions.barred):
            router = Router(book, self.conditions)
            for flow in by_priority(book.flows[id] for id in ids if book.flows[id].left(now)):
                self.fill(draft, flow.id, router)
            self._send_home(draft, router, ids)

    def vet(self, draft: Draft[B], id: int) -> Stretch | None:
        """Take out of a flow's plan what cannot carry it. Returns a backup that it is to take."""
        now, broken, conditions = draft.now, self.book.broken, self.conditions
        flow, entry, backup = draft.get(id), draft.entries.get(id), None
        if not (left := flow.left(now)):
            return None
        first = left[0]
        if first.start <= now and first.routes and _is_running(flow, entry):
            in_place = conditions.locate(flow) is flow
            spare = first.backup if in_place and not self._is_sound(first) else None
            if spare and spare.hops and broken.isdisjoint(spare.hops):
                if flow.state == "up" and not conditions.ready(_switches(spare.hops)):
                    return None  # Its packets are on the backup, and its rules cannot change.
                backup = first._replace(start=now, routes=(spare,))
                draft.fail(id)
            elif not (in_place and self._is_sound(first)):
                draft.fail(id, conditions.worked_until(self.book.flows[id]))
        flow, parts = draft.get(id), []
        for one in flow.left(now) if broken else ():
            exposed = one.backup and not broken.isdisjoint(one.backup.hops)
            if (hit := not broken.isdisjoint(one.hops)) or exposed:
                if (near := one.start - NEAR_SECONDS) > now:
                    self._near[id], self._next_near = near, min(self._next_near, near)
                    break
                parts.append(one.without_routes if hit else one.without_backup)
        if parts:
            entry = draft.put(flow.with_plan(spliced(flow.schedule, parts)))
            if all(part.routes for part in parts) and not entry.event:
                entry.event, entry.detail = "unprotected", "its backup is broken"
        return backup

    def fill(self, draft: Draft[B], id: int, router: Router[B] | None = None) -> bool:
        """Give a flow's gaps the routes that they can have; whether its first stretch has any."""
        router = router or Router(self.book, self.conditions)
        flow, entry = draft.get(id), draft.entries.get(id)
        planned, why = router.filled(flow, retry=entry is None)
        if planned is not flow:
            entry = draft.put(planned)
            router.prefilter.forget()
        if entry:
            entry.why = entry.why or NO_PATH + (why or "unreachable")
        return bool(planned.left(draft.now)[0].routes)

    def _send_home(self, draft: Draft[B], router: Router[B], ids: set[int]) -> None:
        book, now = self.book, draft.now
        homing = Homing(book, router)
        for flow in by_priority(book.flows[id] for id in ids if book.flows[id].promised):
            waits = any(one.start <= now < one.end and not one.routes for one in flow.schedule)
            if not (waits and _is_running(flow, draft.entries.get(flow.id))):
                continue
            if (homes := homing.homecoming(flow)) and self.conditions.locate(flow) is flow:
                for stage in ([home.without_routes for home in homes.values()], homes.values()):
                    for one, part in zip(map(draft.get, homes), stage, strict=True):
                        draft.put(one.with_plan(spliced(one.schedule, [part])))
                homing = Homing(book, router)

    def change(self, draft: Draft[B], id: int, terms: Request | None, detail: str) -> None:
        """Give a flow new terms, if there are any, or raise Refused."""
        flow = draft.get(id)
        entry = draft.put(Terms(self.book, self.conditions).changed(flow, terms) if terms else flow)
        self.book.free(draft.now)  # A smaller flow may fit where it did not.
        if backup := self.vet(draft, id):
            BackupManager(draft).switch_over({id: backup})
        entry.event, entry.detail = "changed", detail

    def release(self, draft: Draft[B], id: int, detail: str, *, free: bool) -> B:
        """Unless it is `free`, the mechanism says what is still owed for the rest of its stay."""
        flow = draft.get(id)
        if not (free or flow.state == "pending") and flow.charges:
            fee = Terms(self.book, self.conditions).release_fee(flow)
            flow = amended(flow, spent=flow.spent + fee)
        return draft.record(flow, "released", detail)

    def _renew(self, id: int) -> None:
        if self.conditions.recovering or not self.conditions.may_renew(self.book.flows[id]):
            self._waiting.add(id)
            return
        with self.draft() as draft:
            try:
                renewed, detail = Terms(self.book, self.conditions).renewed(draft.get(id))
            except Refused as refused:
                draft.record(amended(draft.get(id), renews=None), "notice", str(refused))
            else:
                entry = draft.put(renewed)
                entry.event, entry.detail = "renewed", detail
                carve(draft, [id], self.book.windows.values())
                self.replan(draft)
            draft.commit()

    def add_window(self, draft: Draft[B], window: MaintenanceWindow) -> None:
        """A flow keeps its path before and after a window, so it loses the window at most."""
        self.book.close(window)
        draft.undo += self.mark_links, partial(self.book.reopen, window)
        self.mark_links()
        carve(draft, list(self.book.flows), [window])
        self.replan(draft)

    def remove_window(self, draft: Draft[B], window: MaintenanceWindow) -> None:
        self.book.reopen(window)
        draft.undo += self.mark_links, partial(self.book.close, window)
        self.mark_links()
        return_from(draft, [window], f"maintenance {window.id} was removed")
        self.book.free(window.closes, window.end)
        self.replan(draft, self._exposed_to_faults())

    def adopt(
        self, book: Book[B], flows: list[B], windows: list[MaintenanceWindow], step: float = 0.0
    ) -> None:
        """Go on with an empty book, after a restart, a change of the network or a clock `step`."""
        self.book, self._near = book, {}
        for window in windows:
            book.close(window)
        self._survey()
        with self.draft() as draft:
            adopt(draft, flows)
            if step:  # The detours of running flows have moved with them, and the windows have not.
                shifted = [w._replace(start=w.start + step, end=w.end + step) for w in windows]
                return_from(draft, shifted, "the clock was set")
            carve(draft, list(book.flows), book.windows.values())
            self.replan(draft, self._exposed_to_faults())
            draft.commit()

    def seek_backups(self, ids: Iterable[int]) -> bool:
        """Whether any of these exposed flows has got one."""
        with self.draft() as draft:
            found = [BackupManager(draft).seek(id) for id in ids]
            draft.commit()
        return any(found)

    def seek_all_backups(self) -> None:
        if not self._sought and self.book.exposed:
            self.seek_backups(
                f.id for f in by_priority(self.book.flows[id] for id in self.book.exposed)
            )
        self._sought = True


def _switches(hops: Iterable[Hop]) -> set[int]:
    return {port.dpid for hop in hops for port in hop}


def _is_running(flow: B, entry: Entry[B] | None) -> bool:
    """Whether a flow is to be up or down, once its draft is committed."""
    if entry and (entry.begins or entry.waits):
        return entry.begins
    return flow.state in ("up", "down")


def _has_gap(flow: Booking, start: float, end: float = math.inf) -> bool:
    """Whether room at such a time could fill one. A transfer can use any before its deadline."""
    if flow.request.volume is not None and start < (flow.request.deadline or 0):
        start, end = -math.inf, math.inf
    return any(not one.routes and one.seconds_in(start, end) for one in flow.schedule)
