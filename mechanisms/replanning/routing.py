"""Finding routes for the gaps in a booking's plan. The price stays as it was."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Generic

from ...topologies.quantities import LEAST_RATE
from ..base import Mechanism
from ..calendar.calendar import Calendar, released
from ..calendar.terms import HORIZON, Span
from ..decision import Charge, Decision, Schedule, one_way
from ..planning.changes import ending_at, stay_within
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import keeps
from .book import Book
from .booking import B
from .conditions import Conditions, Question, Refused
from .prefilter import FitPrefilter
from .schedule import NEAR_SECONDS, Stretch, Stretches, clipped, joined, spliced, volume_of

# Where later bookings leave no path for a whole gap, it gets one for the longest of these.
PART_SECONDS = (86_400.0, 3600.0, 300.0, 30.0, 3.0)
_ROUNDING_SECONDS = 1e-4  # Rounded rates and times may move a transfer's end by so much.


class Router(Generic[B]):
    """It books nothing. The bookings that it is given are on the calendar, and their accounts are
    made up. New routes have no backups, since every flow's own path comes before those.
    """

    def __init__(self, book: Book[B], conditions: Conditions[B]) -> None:
        self._book, self._conditions, self._now = book, conditions, book.calendar.now
        self.prefilter = FitPrefilter(book, conditions.mechanism)

    def filled(self, flow: B, *, retry: bool = False) -> tuple[B, str]:
        """The flow with all the routes that it can have, and why its first gap got none.

        A `retry` is for gaps that have been tried before, and skips those that have no hope.
        """
        book, located = self._book, self._conditions.locate(flow)
        if located is flow:
            return self._filled(flow, self._now, retry)
        if isinstance(located, str):  # It keeps its room for later, in case its hosts come back.
            first = flow.left(self._now)[0]
            since = first.end if first.start <= self._now else self._now
            return self._filled(flow, since, retry)[0], located
        moved = located.with_plan(one.without_routes for one in flow.schedule)
        if book.ends(moved) != book.ends(flow):
            moved = replace(moved, promised=(), displaced=())
        self.prefilter.forget()
        with released(book.calendar, book.pieces(flow.schedule)):
            moved, why = self._filled(moved, self._now, retry=False)
        self.prefilter.forget()
        return moved if moved.left(self._now)[0].routes else flow, why

    def _filled(self, flow: B, since: float, retry: bool) -> tuple[B, str]:
        now, why, rests = self._now, "", list[Stretch]()
        planned = self.retaken(flow, clipped(flow.promise, since))
        gaps = [one for one in joined(clipped(planned.schedule, since)) if not one.routes]
        may_shift = flow.request.volume is not None and since == now
        if may_shift and (gaps or flow.is_behind(now)) and (transfer := self.rescheduled(flow)):
            return transfer, why
        for gap in gaps:
            partly = (not retry and gap not in rests) or gap.start <= now + NEAR_SECONDS
            if gap.start > now + HORIZON or (
                retry and not self.prefilter.may_fit(flow, gap, partly)
            ):
                continue
            if isinstance(found := self._searched(planned, gap, partly), str):
                why = why or found
            else:
                planned = planned.with_plan(spliced(planned.schedule, found))
                rests += (rest := clipped([gap], found[-1].end))
                gaps += rest  # What is left of it may fit on another path.
        return planned, why

    def retaken(self, flow: B, preferred: Stretches) -> B:
        """The flow with these routes in its gaps, at all the times that they can carry it."""
        parts = [
            part
            for gap in clipped((one for one in flow.schedule if not one.routes), self._now)
            for one in clipped(preferred, gap.start, gap.end)
            if math.isclose(one.rate, gap.rate) and (known := self.usable(flow, one))
            for part in self._with_room(flow, known)
        ]
        return flow.with_plan(spliced(flow.schedule, parts)) if parts else flow

    def usable(self, flow: B, stretch: Stretch) -> Stretch | None:
        """A stretch on routes that the flow once had, unless they can no longer be its own."""
        request, hops = flow.request, stretch.hops
        barred = self._book.broken, self._conditions.shunned.get(flow.id, set())
        # Only an auction knows what its relays can carry now, and are owed.
        if stretch.payouts or not all(one.isdisjoint(hops) for one in barred):
            return None
        laid = self._book.laid(request, stretch.without_backup)
        kept = not request.constrained or all(keeps(request, r.nodes) for r in laid.routes)
        return laid if laid.routes and kept else None

    def _with_room(self, flow: B, stretch: Stretch) -> Iterator[Stretch]:
        book, open = self._book, self.prefilter.with_room(stretch)
        # A flow within one switch has no link by which the calendar could keep it out.
        for window in () if stretch.hops else book.windows.values():
            open = window.carved(open, book.ends(flow))
        for part in open:
            whole = part.end - part.start >= PART_SECONDS[-1] or part == stretch
            if part.routes and whole and book.fits(part):
                keep = partial(_keep, book.pieces([part]))
                if isinstance(self.ask(flow, self.stay(flow, part), keep), Decision):
                    yield part

    def _searched(self, flow: B, gap: Stretch, partly: bool) -> Stretches | str:
        """The mechanism's routes for a gap, or `partly` for as much of its beginning as it can."""
        book = self._book

        def until(end: float) -> Stretches | str:
            decision = self.ask(flow, self.stay(flow, gap._replace(end=end)))
            if isinstance(decision, str):
                return decision
            exact = replace(decision, schedule=ending_at(decision.schedule, end))
            found = book.stretches(
                exact if book.calendar.fits(exact.schedule) else decision, gap.rate
            )
            # On the routes that were agreed, the relays are owed what was agreed.
            agreed = {one.routes: one.payouts for one in flow.promise if one.payouts}
            return tuple(s._replace(payouts=agreed.get(s.routes, s.payouts)) for s in found)

        return self.longest(until, gap, PART_SECONDS if partly else ())

    def longest(
        self, until: Callable[[float], Stretches | str], wanted: Stretch, parts: Sequence[float]
    ) -> Stretches | str:
        """What a search finds for a whole stretch, or else for the longest of its first `parts`."""
        book, whole = self._book, until(wanted.end)
        # With nothing ahead that closes a link or takes room, a shorter time is no easier.
        if not isinstance(whole, str) or not (
            book.windows or (book.ahead and whole != "unreachable")
        ):
            return whole
        ends = [wanted.start + seconds for seconds in parts if wanted.start + seconds < wanted.end]
        if not ends or isinstance(shortest := until(ends[-1]), str):
            return whole
        return next((part for part in map(until, ends[:-1]) if not isinstance(part, str)), shortest)

    def rescheduled(self, transfer: B, kept: Stretches | None = None) -> B | None:
        """A transfer with a new schedule for its volume, after the stretches that are `kept`.

        By default those are the one that it is up on.
        """
        book, now, request = self._book, self._now, transfer.request
        if kept is None:
            present = transfer.schedule[:1] if transfer.state == "up" else ()
            kept = tuple(one for one in present if one.routes and one.start <= now < one.end)
        start = max(kept[-1].end if kept else now, request.start or 0)
        volume = transfer.volume_left(now) - volume_of(kept, now)
        slack = request.rate * BYTES_PER_MBIT * _ROUNDING_SECONDS
        if volume < max(slack, 1):
            return self._with_times(transfer, kept) if kept else None
        if start >= (request.deadline or 0):
            return None
        with released(book.calendar, book.pieces(transfer.schedule)):
            decision = self.ask(transfer, replace(request, time=now, start=start, volume=volume))
        if isinstance(decision, str):
            return None
        return self._with_times(transfer, (*kept, *book.stretches(decision, None)))

    def resumed(self, transfer: B) -> B | None:
        """A transfer back at the times that it had, and then making up for what it missed."""
        book, request, left = self._book, transfer.request, transfer.volume_left(self._now)
        start, kept = max(self._now, request.start or 0), list[Stretch]()
        self.prefilter.forget()
        with released(book.calendar, book.pieces(transfer.schedule)):
            for one in clipped(
                transfer.displaced or transfer.promise, start, request.deadline or 0
            ):
                seconds = (left - volume_of(tuple(kept), start)) / one.rate / BYTES_PER_MBIT
                if one.start + seconds < one.end - _ROUNDING_SECONDS:
                    one = one._replace(end=one.start + seconds)
                gap, known = one.without_routes, self.usable(transfer, one)
                if (
                    seconds < _ROUNDING_SECONDS
                    or not known
                    or one.rate > request.rate * (1 + 1e-12)
                ):
                    break
                allowed = self._conditions.allowed(transfer, gap) == (gap,)
                if not allowed or list(self._with_room(transfer, known)) != [known]:
                    break
                kept.append(known)
        self.prefilter.forget()
        return self.rescheduled(transfer, tuple(kept)) or self.rescheduled(transfer)

    def catching_up(self, transfer: B) -> B:
        """A transfer that is behind and has no stretch left waits for room until its deadline."""
        now, request = self._now, transfer.request
        deadline = request.deadline or now
        rate = transfer.volume_left(now) / BYTES_PER_MBIT / (deadline - now)
        gap = Stretch(now, deadline, max(min(request.rate, rate), LEAST_RATE))
        gaps = self._conditions.allowed(transfer, gap)
        return self._with_times(transfer, gaps) if gaps else transfer

    def _with_times(self, transfer: B, schedule: Stretches) -> B:
        """Its price is for its volume, so what is unpaid is spread over the bytes that are left."""
        now, unpaid = self._now, max(transfer.payment - transfer.spent, 0.0)
        price = unpaid * BYTES_PER_MBIT / max(transfer.volume_left(now), 1)
        return transfer.with_plan(
            joined(schedule),
            charges=tuple(Charge(s.start, s.end, price * s.rate) for s in clipped(schedule, now)),
            begins=transfer.begins if transfer.begins <= now else schedule[0].start,
            expires=schedule[-1].end,
            lapses=transfer.lapses and min(transfer.lapses, schedule[-1].end),
        )

    def stay(self, flow: B, stretch: Stretch) -> Request:
        span = Span(max(stretch.start, self._now), stretch.end)
        return stay_within(flow.request, stretch.rate, span, self._now)

    def ask(self, flow: B, request: Request, question: Question | None = None) -> Decision | str:
        """A decision that admits the request, or the reason why there is none."""
        try:
            decision = self._conditions.decide(self._book, flow, request, question or _replan, None)
        except Refused as refused:
            # A plug-in's fault would otherwise stop the controller again at every restart.
            return str(refused)
        return decision.reason or decision


def _replan(mechanism: Mechanism, request: Request, calendar: Calendar) -> Decision:
    return mechanism.replan(request, calendar)


def _keep(schedule: Schedule, _: Mechanism, request: Request, calendar: Calendar) -> Decision:
    """A decision for this one piece, unless the conditions have closed a link of it."""
    (piece,) = schedule
    usable = calendar.peak(piece.start, piece.end).usable
    ways = one_way(piece.paths, calendar.network.twins)
    if all(usable[arc] for path in ways for arc in path.arcs):
        return Decision(piece.paths, schedule=schedule)
    return Decision(reason="capacity")
