"""Tentative changes to several bookings, which are committed whole or dropped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self

from ..records import amended
from .book import Book
from .booking import B, Booking
from .conditions import Conditions, FlowChange
from .lifecycle import TRANSITIONS, Event, event_toward
from .schedule import ON_TIME_SECONDS, Stretches, clipped, describe, joined

NO_PATH = "no path: "  # How the detail of a `down` event begins, if a search has failed.


@dataclass
class Entry(Generic[B]):
    """What a draft knows of one booking, beside its tentative plan.

    It `begins` a stretch, or `waits` to. `event` and `detail` are its cause's, where that has any.
    `why` says what keeps it from having routes.
    """

    former: B
    until: float
    failed: bool = False
    begins: bool = False
    waits: bool = False
    event: Event | None = None
    detail: str = ""
    why: str = ""


class Draft(Generic[B]):
    """Use it in a `with` block. Unless it is committed there, the book ends as it began.

    Its changes are on the calendar meanwhile, so that the mechanism sees them. They are only plans:
    each booking keeps its state until `commit` works out the event that takes it to the next.
    """

    def __init__(self, book: Book[B], conditions: Conditions[B]) -> None:
        self.book, self.conditions = book, conditions
        self.now = book.calendar.now
        self.entries: dict[int, Entry[B]] = {}
        self.undo: list[Callable[[], None]] = []  # For what else it changes.
        self._recorded: dict[int, FlowChange[B]] = {}
        self._freed = book.freed
        self._committed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._committed:
            return
        for id in self.entries:
            self.book.remove(id)
        for entry in self.entries.values():
            self.book.put(entry.former)
        while self.undo:
            self.undo.pop()()
        self.book.freed = self._freed

    def get(self, id: int) -> B:
        """A booking as it stands here. Its account is made up, so no new plan can alter that."""
        flow = self.book.flows[id]
        return flow if id in self.entries else flow.billed(self.now)

    def put(self, flow: B) -> Entry[B]:
        """Take a new plan for a booking from `get`."""
        book = self.book
        before = book.flows[flow.id]
        entry = self.entries.setdefault(flow.id, Entry(before, self.now))
        for one in before.schedule:
            if one.routes and one not in flow.schedule:
                book.free(one.start, one.end)
        book.put(flow)
        return entry

    def fail(self, id: int, until: float | None = None) -> Entry[B]:
        """Take a booking off its present routes. They last carried it `until` then, or just now."""
        flow = self.get(id)
        if until is not None and id not in self.entries:
            self.entries[id] = Entry(self.book.flows[id], until)
            flow = self.book.flows[id].billed(self.now, until)
        first, *later = flow.left(self.now) or flow.schedule
        entry = self.put(flow.with_plan((first.without_routes, *later)))
        entry.failed = True
        return entry

    def adopt(self, flow: B, fitting: Stretches, *, failed: bool) -> Entry[B]:
        """Take a booking that is not in the book yet, and of which only this much fits."""
        until = self.conditions.worked_until(flow) if failed else None
        entry = self.entries[flow.id] = Entry(flow, self.now if until is None else until, failed)
        self.book.put(flow.billed(self.now, until).with_plan(fitting))
        return entry

    def record(self, flow: B, event: Event, detail: str = "") -> B:
        """Take an event that needs no new plan, such as a booking's end."""
        former = self.put(changed := flow.after(event, self.now)).former
        self._recorded[flow.id] = change = self.conditions.completed(
            FlowChange(former, changed, event, detail, self.now, asked=event == "released")
        )
        self.book.put(change.flow)
        self.book.free(self.now, self.now)
        return change.flow

    def commit(self, publish: Callable[[list[FlowChange[B]]], None] | None = None) -> None:
        """If `publish` raises, the draft is dropped after all."""
        changes = list(self._recorded.values())
        for id, entry in self.entries.items():
            if id in self._recorded:
                continue
            if change := self._concluded(self.book.flows[id], entry):
                changes.append(change := self.conditions.completed(change))
            self.book.put(change.flow if change else entry.former)
        (publish or self.conditions.publish)(changes)
        self._committed = True

    def _concluded(self, flow: B, entry: Entry[B]) -> FlowChange[B] | None:
        former, now, at = entry.former, self.now, self.now
        if not flow.left(now):
            return None  # Its end is due.
        first, *later = joined(flow.left(now))
        goal = former.state
        if goal != "pending" and (first.start > now or entry.waits):
            goal = "scheduled"
        elif goal in ("up", "down") or entry.begins:
            goal = "up" if first.routes else "down"
        turned = former.schedule[0].end <= now
        working = former.schedule[0].without_backup.routes if former.state == "up" else ()
        moved = goal == "up" and (entry.failed or turned or first.without_backup.routes != working)
        if moved and (why := self._obstacle(flow)):
            flow, first, goal = flow.with_plan(()), first.without_routes, "down"
            entry.why = NO_PATH + why
        event, detail, plan = entry.event, entry.detail, (first, *later)
        if goal == former.state and not (moved or turned):
            if not event and clipped(plan, now) == joined(clipped(former.schedule, now)):
                return None
            event = event or "replanned"
            detail = detail or describe((later[0] if later and working else first).routes)
        elif goal != former.state or event in (None, "unprotected"):
            event = event_toward(former.state, goal)
            if goal != "scheduled" and entry.event != "changed":
                detail = (
                    describe(first.routes) if first.routes else entry.why or NO_PATH + "unreachable"
                )
            if entry.begins and not entry.failed and 0 < now - first.start < ON_TIME_SECONDS:
                at = max(first.start, former.since)
        assert event and TRANSITIONS[former.state][event] == goal
        routed = next((one for one in plan if one.routes), None)
        changed = amended(
            flow,
            state=goal,
            since=at,
            schedule=plan,
            promised=_still_promised(flow, plan, now),
            displaced=self._still_displaced(flow),
            payouts=dict(routed.payouts) if routed else flow.payouts,
        )
        return FlowChange(
            former, changed, event, detail, entry.until, entry.failed, entry.event == "changed"
        )

    def _still_displaced(self, flow: B) -> Stretches:
        """Other flows' detours may have kept it from going back, as long as any window is left."""
        return clipped(flow.displaced, self.now) if flow.displaced and self.book.windows else ()

    def _obstacle(self, flow: B) -> str | None:
        """The one check of what must hold whenever a flow takes routes, whatever the cause.

        The calendar itself refuses to be overbooked.
        """
        if (located := self.conditions.locate(flow)) is not flow:
            return located if isinstance(located, str) else "its host has moved"
        present, ends = flow.left(self.now)[0], self.book.ends(flow)
        windows = (w for w in self.book.windows.values() if w.closes <= self.now)
        closed = any(window.hits(present, ends) for window in windows if window.end > self.now)
        return "unreachable" if closed or not self.book.broken.isdisjoint(present.hops) else None


def _still_promised(flow: Booking, plan: Stretches, now: float) -> Stretches:
    """Nothing, if the plan is the promise. A transfer may still have to make up for its past."""
    ahead = joined(clipped(flow.promised, now))
    if ahead == clipped(plan, now):
        return ()
    return ahead if flow.request.volume is None else flow.promised
