"""Renewing flows that have no duration, in a simulation of a mechanism with a `term`."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..mechanisms import Calendar, Charge, Decision, Mechanism, Request
from ..mechanisms.calendar.terms import Span, amount, charged, joined, until_moment
from ..mechanisms.planning.changes import next_term, revise
from ..topologies import InputError

MAX_RENEWALS = 10**7


@dataclass
class _Past:
    """The charges before a flow's latest renewal, kept apart so that no renewal rereads them."""

    charges: list[Charge] = field(default_factory=list)
    spent: float = 0.0


class Renewals:
    """Extends `decisions` term by term, until the trace's last arrival or start."""

    def __init__(
        self,
        mechanism: Mechanism,
        calendar: Calendar,
        requests: Sequence[Request],
        decisions: list[Decision],
    ) -> None:
        self._mechanism, self._calendar = mechanism, calendar
        self._requests, self._decisions = requests, decisions
        self._due: list[tuple[float, int]] = []
        self._pasts: dict[int, _Past] = {}
        starts = [request.start or request.time or 0.0 for request in requests]
        self._last = max(starts, default=0.0)
        waits = (self._last - at for at, r in zip(starts, requests, strict=True) if _open_ended(r))
        if mechanism.term and math.fsum(waits) / mechanism.term > MAX_RENEWALS:
            raise InputError(
                f"{mechanism.name} renews a flow with no duration every {mechanism.term:g} s, and "
                f"this trace could take more than {MAX_RENEWALS:,} renewals; give durations"
            )

    def expect(self, number: int) -> None:
        """Note when a request that has just been decided is next renewed, if ever."""
        schedule = self._decisions[number].schedule
        renews = self._mechanism.term and schedule and _open_ended(self._requests[number])
        if renews and schedule[-1].end <= self._last:
            heapq.heappush(self._due, (schedule[-1].end - self._mechanism.notice, number))

    def run_until(self, time: float) -> None:
        while self._due and self._due[0][0] <= time:
            due, number = heapq.heappop(self._due)
            # With no notice, it is renewed at the last moment that it still holds its paths.
            end = self._decisions[number].schedule[-1].end
            self._calendar.advance(min(due, math.nextafter(end, 0)))
            self._renew(number)

    def _renew(self, number: int) -> None:
        calendar, request, old = self._calendar, self._requests[number], self._decisions[number]
        now, past = calendar.now, self._pasts.setdefault(number, _Past())
        again = replace(request, time=now, start=old.schedule[0].start)
        if request.max_total is not None:
            again = replace(again, max_total=max(request.max_total - past.spent, 0.0))
        new = revise(self._mechanism, calendar, request, old, again)
        if again.protect and new.reason in ("capacity", "unreachable"):
            new = revise(self._mechanism, calendar, request, old, replace(again, protect=False))
        if new.admitted:
            calendar.release(old.schedule)
            calendar.book(new.schedule)
            past.charges += (spent := until_moment(old.charges, now))
            past.spent += amount(spent) + new.fee
            schedule = joined(until_moment(old.schedule, now), new.schedule)
            self._decisions[number] = replace(
                old, schedule=schedule, charges=new.charges, fee=old.fee + new.fee
            )
            self.expect(number)
        end = old.schedule[-1].end
        term = Span(end, end + (self._mechanism.term or 0))
        if learn := self._mechanism.observe(*next_term(request, term, new, now), calendar.loads):
            learn()

    def finish(self) -> None:
        """Make the last renewals, and give each decision its whole bill."""
        self.run_until(self._last)
        for number, past in self._pasts.items():
            last = self._decisions[number]
            charges = (*past.charges, *last.charges)
            self._decisions[number] = charged(self._requests[number], last, last.schedule, charges)


def _open_ended(request: Request) -> bool:
    return request.duration is None and request.volume is None
