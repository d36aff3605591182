"""Sending displaced flows back to their agreed routes, so that flows which fitted fit again."""

import math
from collections.abc import Hashable
from typing import Generic

from ..calendar.calendar import holding, released
from .book import Book
from .booking import B
from .routing import Router
from .schedule import Stretch, clipped
from .wiring import Hop


class Homing(Generic[B]):
    """It remembers what it has found, so it serves only until a flow changes."""

    def __init__(self, book: Book[B], router: Router[B]) -> None:
        self._book, self._router, self._now = book, router, book.calendar.now
        self._displaced: dict[Hop, dict[int, Stretch]] = {}
        self._too_much: dict[Hashable, float] = {}  # The least rate that a way had no room for.

    def homecoming(self, flow: B) -> dict[int, Stretch]:
        """By id, the present stretch of a flow that is down and of the displaced flows in its way.

        It is empty unless they all fit on their agreed routes. Nothing is booked.
        """
        agreed = [one for one in flow.promised if one.start <= self._now < one.end]
        hops = [hop for one in agreed for hop in one.hops]
        if not (self._book.broken.isdisjoint(hops) and any(map(self._displaced_on, hops))):
            return {}
        # With nothing booked ahead, what fits now fits for good.
        route, *others = agreed[0].routes
        end = flow.left(self._now)[0].end if self._book.ahead else None
        way = flow.id if others else (route.hops, route.reverse_rate, end)
        if route.rate >= self._too_much.get(way, math.inf) or not (first := self._home(flow)):
            return {}
        homes, seen = {flow.id: first}, set(hops)
        for hop in hops:
            for id, back in self._displaced_on(hop).items():
                homes[id] = back
                hops += (further := [one for one in back.hops if one not in seen])
                seen.update(further)
        if self._fit(homes):
            return homes
        self._too_much[way] = route.rate
        return {}

    def _home(self, flow: B) -> Stretch | None:
        """Its present stretch on the agreed routes, if they are open to it. It may lack room."""
        book, present = self._book, clipped(flow.schedule, self._now)[:1]
        for one in (s for own in present for s in clipped(flow.promised, own.start, own.end)[:1]):
            alike = one.start == self._now and math.isclose(one.rate, present[0].rate)
            if alike and one.hops != present[0].hops and (home := self._router.usable(flow, one)):
                usable = book.calendar.peak(home.start, home.end).usable
                return home if all(usable[book.wiring.arcs[hop]] for hop in home.hops) else None
        return None

    def _displaced_on(self, hop: Hop) -> dict[int, Stretch]:
        """The flows there that could go home, each with its present stretch as it would be."""
        if hop not in self._displaced:
            homes = ((flow.id, self._home(flow)) for flow in self._book.using(hop) if flow.promised)
            self._displaced[hop] = {id: home for id, home in homes if home}
        return self._displaced[hop]

    def _fit(self, homes: dict[int, Stretch]) -> bool:
        book = self._book
        present = (clipped(book.flows[id].schedule, s.start, s.end)[0] for id, s in homes.items())
        with released(book.calendar, book.pieces(present)):
            try:
                with holding(book.calendar, book.pieces(homes.values())):
                    return True
            except ValueError:
                return False
