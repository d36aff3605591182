"""Sending displaced flows back to their former routes, so that flows which fitted fit again."""

import math
from collections.abc import Hashable
from dataclasses import replace

from ..bookings.reservations import Reservations
from ..model.flow import Flow
from ..model.ports import Hop
from ..model.schedule import Stretch
from .rerouting import Rerouting


class Homing:
    """It remembers what it has found, so it serves only until a flow changes."""

    def __init__(self, book: Reservations, rerouting: Rerouting) -> None:
        self._book = book
        self._rerouting = rerouting
        usable = zip(book.topology.hops, book.loads.usable.tolist(), strict=True)
        self._open = {hop for hop, works in usable if works}
        self._displaced: dict[Hop, dict[int, Stretch]] = {}
        self._too_much: dict[Hashable, float] = {}  # The least rate that a way had no room for.

    def homecoming(self, flow: Flow) -> list[Flow]:
        """A flow that is down and the displaced flows in its way, planned on their former routes.

        The list is empty unless they all fit. Nothing is booked.
        """
        book, (route, *others), stretch = self._book, flow.home, flow.schedule[0]
        hops = [hop for one in flow.home for hop in one.hops]
        if not (self._open.issuperset(hops) and any(map(self._displaced_on, hops))):
            return []
        # With nothing booked ahead, what fits now fits for good.
        end = stretch.end if book.ahead else None
        way = flow.id if others else (route.hops, route.reverse_rate, end)
        if route.rate >= self._too_much.get(way, math.inf):
            return []
        if not (first := self._rerouting.at_home(flow, stretch)):
            return []
        homes, seen = {flow.id: first}, set(hops)
        for hop in hops:
            for id, back in self._displaced_on(hop).items():
                homes[id] = back
                hops += (further := set(back.hops) - seen)
                seen |= further
        if not self._fit(homes):
            self._too_much[way] = route.rate
            return []
        return [
            replace(book.flows[id], schedule=(home, *book.flows[id].later), home=())
            for id, home in homes.items()
        ]

    def _displaced_on(self, hop: Hop) -> dict[int, Stretch]:
        """The flows there that could go home, each with its present stretch as it would be."""
        if hop not in self._displaced:
            flows, at_home = self._book.using(hop), self._rerouting.at_home
            homes = ((flow.id, at_home(flow, flow.schedule[0])) for flow in flows if flow.home)
            self._displaced[hop] = {id: home for id, home in homes if home}
        return self._displaced[hop]

    def _fit(self, homes: dict[int, Stretch]) -> bool:
        book = self._book
        present = book.pieces(book.flows[id].schedule[0] for id in homes)
        wanted = book.pieces(homes.values())
        book.calendar.release(present)
        try:
            book.calendar.book(wanted)
            book.calendar.release(wanted)
        except ValueError:
            return False
        finally:
            book.calendar.book(present)
        return True
