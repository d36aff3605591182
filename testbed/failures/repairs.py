"""What a controller does about cuts, in a simulation.

A flow that is hit takes its backup, even if other flows lose theirs by it. Any other is routed
anew, highest payment per Mbit/s first, or waits for room. Then new backups are sought.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace

from ...mechanisms import Calendar, Decision, Mechanism, Path, Piece, Request
from ...mechanisms.calendar.charges import part_at
from ...mechanisms.calendar.terms import Span, from_moment, joined, rate_of, until_moment
from ...mechanisms.decision import Schedule
from ...mechanisms.planning.changes import stay_within
from ...mechanisms.protection.planning import Protection
from .cuts import Cut, dead_arcs


class Repairs:
    """It rewrites the schedules in `decisions`. A piece with no paths is a wait for room.

    It learns of a cut `reaction` seconds late. `moved` are the flows that it took off one.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        calendar: Calendar,
        requests: Sequence[Request],
        decisions: list[Decision],
        cuts: Sequence[Cut],
        reaction: float,
    ) -> None:
        self._mechanism, self._calendar = mechanism, calendar
        self._requests, self._decisions = requests, decisions
        self._cuts = [
            c._replace(start=c.start + reaction) for c in cuts if c.start + reaction < c.end
        ]
        self._events = sorted({t for cut in self._cuts for t in (cut.start, cut.end)}, reverse=True)
        self._edges: list[float] = []  # When pieces start and end, as a heap.
        self._dead: frozenset[int] = frozenset()
        self._live: set[int] = set()
        self._troubled: set[int] = set()
        self._booked: dict[int, Decision] = {}  # As they were before their first change.
        self.moved: set[int] = set()

    def expect(self, number: int) -> None:
        """Take note of a request that has just been decided."""
        if self._events or self._troubled:
            for piece in self._decisions[number].schedule:
                self._live.add(number)
                heapq.heappush(self._edges, piece.start)
                heapq.heappush(self._edges, piece.end)

    def next_before(self, time: float) -> float | None:
        """When to `act` before a request that arrives then, which comes before a cut does."""
        while self._edges and self._edges[0] <= self._calendar.now:
            heapq.heappop(self._edges)
        due = [self._events[-1]] if self._events and self._events[-1] < time else []
        if self._troubled and self._edges and self._edges[0] <= time:
            due.append(self._edges[0])
        return min((moment for moment in due if moment < math.inf), default=None)

    def act(self, now: float) -> None:
        self._calendar.advance(now)
        if news := bool(self._events and self._events[-1] <= now):
            self._dead = dead_arcs(self._cuts, self._events.pop())
            self._calendar.loads.usable[:] = True
            self._calendar.loads.usable[list(self._dead)] = False
            self._live = {n for n in self._live if self._decisions[n].schedule[-1].end > now}
            self._troubled = set(filter(self._is_troubled, self._live))
        hit = [n for n in sorted(self._troubled, key=self._rank) if self._is_out(self._present(n))]
        lost = {number: self._swap(number, ()) for number in hit}
        self.moved.update(hit)
        for number, piece in lost.items():
            if piece.paths and (backup := piece.paths[0].backup):
                path = replace(piece.paths[0], nodes=backup.nodes, arcs=backup.arcs, backup=None)
                if self._dead.isdisjoint(path.arcs):
                    self._switch(number, replace(piece, paths=(path,)))
        for number in hit:
            if (gap := self._present(number)) and not gap.paths:
                routed = self._mechanism.replan(self._stay(number, gap), self._calendar)
                self._swap(number, _ending(routed.schedule, gap.end))
        for number in sorted(self._live if news else self._troubled, key=self._rank):
            if self._requests[number].protect:
                self._protect(number)
        self._troubled = set(filter(self._is_troubled, self._troubled))

    def _switch(self, number: int, piece: Piece) -> None:
        calendar, displaced = self._calendar, {}
        for other in () if calendar.fits([piece]) else sorted(self._live, key=self._rank):
            if (held := self._present(other)) and held.paths and held.paths[0].backup:
                displaced[other] = self._swap(other, (_bare(held),))
        if calendar.fits([piece]):
            self._swap(number, (piece,))
        for other, held in displaced.items():
            bare = self._swap(other, ())
            self._swap(other, (held if calendar.fits([held]) else bare,))

    def _protect(self, number: int) -> None:
        piece = self._present(number)
        if not (piece and piece.paths):
            return
        if (backup := piece.paths[0].backup) and self._dead.isdisjoint(backup.arcs):
            return
        self._swap(number, ())
        single, span = self._mechanism.on_one_path(), Span(piece.start, piece.end)
        protection, bare = Protection(single, self._calendar, single.replan), _bare(piece)
        request = replace(self._stay(number, piece), protect=True)
        found = protection.restored(request, span, bare.paths[0])
        self._swap(number, _ending(found.schedule, piece.end) or (bare,))

    def _present(self, number: int) -> Piece | None:
        """What is left of the piece that a flow is in."""
        piece = part_at(self._decisions[number].schedule, self._calendar.now)
        return piece and replace(piece, start=self._calendar.now)

    def _swap(self, number: int, pieces: Schedule) -> Piece:
        """Put pieces, or else a wait, in place of the present one, and return that."""
        decision, former = self._decisions[number], self._present(number)
        assert former
        self._booked.setdefault(number, decision)
        self._calendar.release([former])
        self._calendar.book(pieces)
        before = until_moment(decision.schedule, former.start)
        after = from_moment(decision.schedule, former.end)
        # Two waits of a transfer may stand for different rates.
        pieces = pieces or (replace(former, paths=()),)
        whole = self._requests[number].volume is None
        schedule = (joined(before, pieces) if whole else before + pieces) + after
        self._decisions[number] = replace(decision, schedule=schedule)
        return former

    def _is_out(self, piece: Piece | None) -> bool:
        return piece is not None and (not piece.paths or any(map(self._is_cut, piece.paths)))

    def _is_cut(self, path: Path) -> bool:
        return not self._dead.isdisjoint(path.arcs)

    def _is_troubled(self, number: int) -> bool:
        left = from_moment(self._decisions[number].schedule, self._calendar.now)
        return any(map(self._is_out, left))

    def _stay(self, number: int, piece: Piece) -> Request:
        request, rate = self._requests[number], self.rate_at(number, piece.start)
        return stay_within(request, rate, Span(piece.start, piece.end), piece.start)

    def rate_at(self, number: int, moment: float) -> float:
        """The rate that a flow was promised."""
        request, first = self._requests[number], self._booked.get(number, self._decisions[number])
        piece = part_at(first.schedule, moment) if request.volume is not None else None
        return rate_of(piece) if piece else request.rate

    def _rank(self, number: int) -> tuple[float, int]:
        request = self._requests[number]
        size = request.volume * 8e-6 if request.volume else request.rate
        return -self._decisions[number].payment / size, number


def _bare(piece: Piece) -> Piece:
    return replace(piece, paths=tuple(replace(path, backup=None) for path in piece.paths))


def _ending(schedule: Schedule, end: float) -> Schedule:
    """At exactly that moment, which a start plus a duration may miss by its rounding."""
    return (*schedule[:-1], *(replace(last, end=end) for last in schedule[-1:]))
