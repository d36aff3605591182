"""Following the switches onto a backup, and finding a new one for a flow that has none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Generic

from ..base import Mechanism
from ..calendar.calendar import Calendar, released
from ..calendar.terms import HORIZON, Span
from ..decision import Decision, Path
from ..protection.planning import Protection
from ..request import Request
from .booking import B, by_priority
from .draft import Draft
from .routing import PART_SECONDS, Router
from .schedule import NEAR_SECONDS, Stretch, Stretches, clipped, describe, joined, spliced


class BackupManager(Generic[B]):
    def __init__(self, draft: Draft[B]) -> None:
        self._draft, self._book, self._now = draft, draft.book, draft.now

    def switch_over(self, backups: dict[int, Stretch]) -> None:
        """Put flows that have lost their routes on these stretches, which were their backups.

        Shared room is now in use, so other flows may lose theirs.
        """
        draft, book = self._draft, self._book
        displaced: dict[int, Stretches] = {}
        for id in (flow.id for flow in by_priority(map(draft.get, backups))):
            for other in () if book.fits(backups[id]) else list(self._in_way_of(backups[id])):
                displaced.setdefault(other.id, other.schedule)
                draft.put(other.with_plan(one.without_backup for one in other.schedule))
            if book.fits(backups[id]):
                flow = draft.get(id)
                entry = draft.put(flow.with_plan(spliced(flow.schedule, [backups[id]])))
                entry.event, entry.detail = "switched", describe(backups[id].routes)
        for flow in by_priority(map(draft.get, displaced)):
            self.regain(flow, displaced[flow.id], "another flow is using its backup's room")

    def _in_way_of(self, stretch: Stretch) -> Iterator[B]:
        """The flows that may have room set aside where the stretch lacks it."""
        book, (route,) = self._book, stretch.routes
        alone = ((hop, route._replace(hops=(hop,))) for hop in route.hops)
        full = {hop for hop, part in alone if not book.fits(stretch._replace(routes=(part,)))}
        full |= {hop.reverse() for hop in full}
        for id in sorted(book.protecting):
            schedule = book.flows[id].schedule
            ways = (one.hops + list(one.backup.hops) for one in schedule if one.backup)
            if not all(map(full.isdisjoint, ways)):
                yield self._draft.get(id)

    def regain(self, flow: B, former: Stretches, why_not: str) -> None:
        """Give a flow back those of its former backups that still have room."""
        book, backed = self._book, {one.without_backup: one for one in former if one.backup}
        with released(book.calendar, book.pieces(flow.schedule)):
            wanted = [backed.get(one, one) for one in flow.schedule]
            schedule = [one if book.fits(one) else one.without_backup for one in wanted]
        entry = self._draft.put(flow.with_plan(schedule))
        if schedule != wanted and not entry.event:
            entry.event, entry.detail = "unprotected", why_not

    def seek(self, id: int) -> bool:
        """Find backups for the stretches of a flow that have none; whether any was found."""
        flow, book = self._draft.get(id), self._book
        router, found = Router(book, self._draft.conditions), list[Stretch]()
        with released(book.calendar, book.pieces(flow.schedule)):
            for one in joined(clipped(flow.schedule, self._now)):
                if one.routes and not one.backup and one.start <= self._now + HORIZON:
                    found += self._protected(router, flow, one)
        if found:
            entry = self._draft.put(flow.with_plan(spliced(flow.schedule, found)))
            entry.event, entry.detail = "protected", describe(filter(None, [found[0].backup]))
        return bool(found)

    def _protected(self, router: Router[B], flow: B, stretch: Stretch) -> Stretches:
        """A stretch with a backup, or else its first part. The agreed backup is tried first."""
        book = self._book
        agreed = (book.laid(flow.request, s) for s in clipped(flow.promise, *stretch[:2]))
        known = next((one for one in agreed if one.routes and one.hops == stretch.hops), stretch)
        path = book.pieces([known])[0].paths[0]

        def until(end: float) -> Stretches | str:
            part = stretch._replace(end=end)
            request = replace(router.stay(flow, part), protect=True)
            decision = router.ask(flow, request, partial(_with_backup, path, Span(*part[:2])))
            if isinstance(decision, str):
                return decision
            part = part._replace(routes=book.stretches(decision, part.rate)[0].routes)
            return (part,) if book.fits(part) else "capacity"

        near = stretch.start <= self._now + NEAR_SECONDS
        found = router.longest(until, stretch, PART_SECONDS[:3] if near else ())
        return () if isinstance(found, str) else found


def _with_backup(
    path: Path, span: Span, mechanism: Mechanism, request: Request, calendar: Calendar
) -> Decision:
    mechanism.check(request)
    single = mechanism.on_one_path()
    return Protection(single, calendar, single.replan).restored(request, span, path)
