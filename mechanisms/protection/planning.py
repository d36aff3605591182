"""A protected stay or window, under any mechanism that has prices for links.

The pair is chosen at the mechanism's link prices. The mechanism then decides the request as usual,
with no other way open than the working path, and prices the room that the backup adds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from ...topologies import Network
from ...topologies.quantities import LEAST_RATE
from ..arrays import Floats, Ints
from ..calendar.calendar import Calendar
from ..calendar.charges import summed
from ..calendar.steps import Steps, thinned
from ..calendar.terms import (
    HORIZON,
    Span,
    amount,
    at_any_price,
    charged,
    if_affordable,
    span_of,
    stay_end,
)
from ..decision import Backup, Charge, Decision, Path, Schedule
from ..loads import Loads
from ..request import Request
from ..search.constraints import why_ends_conflict
from ..search.graph import Graph
from ..search.paths import hop_limit, path_along
from .pairs import Pair, PairSearch
from .room import added_room
from .sharing import Sharing

NO_PAIR = "protection needs two paths that share no link"
NO_ROOM = "protection needs room for a backup too"
CUT_SHORT = "the search for a path with a backup reached its limit, so one may exist"

PRICE_STEPS = 16  # The pair is chosen at the mean of so many steps' prices, at most.
UNTRIED = "not every start was tried with a backup, so a cheaper one may exist"
STARTS = 128  # A window's starts that are priced without a backup, at most.
PROTECTED_STARTS = 16  # And of the cheapest of those, with one.
FRUITLESS_STARTS = 48  # Or so many, while none of them has room.

Plan = Callable[[Request, Calendar], Decision]


class Pricing(Protocol):
    """What protection needs of a Mechanism."""

    cheapest_window: ClassVar[bool]
    network: Network

    @property
    def term(self) -> float | None: ...
    @property
    def _pair_graph(self) -> Graph: ...
    @property
    def options(self) -> object: ...
    def prices(self, loads: Loads) -> Floats: ...
    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats: ...
    def price_breaks(self, start: float, end: float) -> Floats: ...
    def most_load(self) -> Ints | None: ...
    def price_schedule(
        self, request: Request, schedule: Schedule, calendar: Calendar
    ) -> tuple[Charge, ...]: ...


@dataclass(frozen=True)
class Protection:
    """`unprotected` is the mechanism's way to plan a request that has no backup."""

    mechanism: Pricing
    calendar: Calendar
    unprotected: Plan

    def plan(self, request: Request) -> Decision:
        span = span_of(request, self.calendar.now, self.mechanism.term)
        asked = at_any_price(request)
        offer = self.stay(asked, span) if request.deadline is None else self._window(asked, span)
        return if_affordable(request, offer)

    def stay(self, request: Request, span: Span, keep: Path | None = None) -> Decision:
        """With a path to `keep`, that is the working path, and its backup stays if it can."""
        if request.src == request.dst:  # Two hosts on one switch have no link to lose.
            routed = self.unprotected(replace(request, protect=False), self.calendar)
            return _with_backup(routed, Backup((request.src,), ()))
        known = {node.name for node in self.mechanism.network.nodes}
        if why_ends_conflict(request) or not known.issuperset(request.via):
            return Decision(reason="unreachable")
        if keep and keep.backup and self._is_open(keep.backup, span):
            offer = self._priced(request, span, Pair(keep.arcs, keep.backup.arcs, 0))
            if offer.admitted:
                return offer
        search = self._search(request, span)
        if pair := search.backup_for(keep.arcs) if keep else search.cheapest():
            return self._priced(request, span, pair)
        if not search.complete:
            return Decision(reason="capacity", note=CUT_SHORT)
        if self._search(request, span, idle=True).cheapest():
            return Decision(reason="capacity", note=NO_ROOM)
        return Decision(reason="unreachable", note=NO_PAIR)

    def restored(self, request: Request, span: Span, path: Path) -> Decision:
        """For a flow that has lost its backup. It leaves its path only if that can have none."""
        kept = self.stay(request, span, path)
        return kept if kept.admitted else self.stay(request, span)

    def _is_open(self, backup: Backup, span: Span) -> bool:
        return bool(self.calendar.peak(*span).usable[list(backup.arcs)].all())

    def _search(self, request: Request, span: Span, *, idle: bool = False) -> PairSearch:
        """If `idle`, as if the network had all the room in the world."""
        mechanism, calendar = self.mechanism, self.calendar
        network, usable = mechanism.network, calendar.peak(*span).usable
        if idle:
            least = request.reverse_rate and LEAST_RATE
            request = replace(request, rate=LEAST_RATE, reverse_rate=least)
            sharing = Sharing(Calendar(network), span, LEAST_RATE, None)
            prices = np.zeros(len(usable))
        else:
            fastest = max(request.rate, request.reverse_rate or 0)
            sharing = Sharing(calendar, span, fastest, mechanism.most_load())
            prices = self._mean_prices(request.rate, span)
        hops = hop_limit(network, request.max_hops, getattr(mechanism.options, "max_hops", None))
        graph = mechanism._pair_graph
        return PairSearch(graph, calendar.backups.cables, request, hops, prices, usable, sharing)

    def _mean_prices(self, rate: float, span: Span) -> Floats:
        mechanism, calendar = self.mechanism, self.calendar
        if span.end == math.inf:
            return np.asarray(mechanism.prices(calendar.peak(*span)), np.float64)
        edges = calendar.edges(*span, mechanism.price_breaks(*span))
        steps = calendar.peaks(thinned(edges, PRICE_STEPS))
        mean: Floats = steps.seconds / span.seconds @ mechanism.step_prices(steps, rate)
        return mean

    def _priced(self, request: Request, span: Span, pair: Pair) -> Decision:
        mechanism, calendar = self.mechanism, self.calendar
        cable = np.array(calendar.backups.cables.of)
        with calendar.confined(np.isin(cable, cable[list(pair.working)])):
            routed = self.unprotected(replace(request, protect=False), calendar)
        nodes = path_along(mechanism.network, request.src, pair.backup, 0).nodes
        offer = _with_backup(routed, Backup(nodes, pair.backup))
        if not offer.admitted:
            return offer
        taken = {path.arcs for piece in offer.schedule for path in piece.paths}
        if taken != {pair.working} or not calendar.fits(offer.schedule):
            return Decision(reason="capacity", note=NO_ROOM)
        more = mechanism.price_schedule(request, added_room(offer.schedule, calendar), calendar)
        dearest = max((charge.price for charge in more), default=0.0)
        if dearest == math.inf:
            return Decision(reason="capacity", note=NO_ROOM)
        if not offer.charges:  # It has no end, and pays once.
            return replace(offer, payment=offer.payment + dearest)
        if len(offer.charges) == 1 and mechanism.term is None:
            more = (Charge(*span, amount(more) / span.seconds),)
        return charged(request, offer, offer.schedule, summed(offer.charges, more, offer.schedule))

    def _window(self, request: Request, span: Span) -> Decision:
        """Starts are tried in the order of their prices without a backup, which bound the rest."""
        starts, merged = self._starts(request, span, STARTS)
        stays = [replace(request, start=start, deadline=None) for start in starts]
        plain = (self.unprotected(replace(stay, protect=False), self.calendar) for stay in stays)
        ranked = sorted(
            (self._rank(offer), number) for number, offer in enumerate(plain) if offer.admitted
        )
        best = None
        for tried, (bound, number) in enumerate(ranked):
            if best and bound >= self._rank(best):
                break
            if tried >= (PROTECTED_STARTS if best else FRUITLESS_STARTS):
                merged = True
                break
            if (offer := self._at(stays[number], starts[number])).admitted:
                best = min(best or offer, offer, key=self._rank)
        if best is None:
            return self._too_late(request, span)
        return replace(best, note=best.note or UNTRIED) if merged and best.total else best

    def _rank(self, offer: Decision) -> tuple[float, float]:
        total = float(f"{offer.total:.9g}") if self.mechanism.cheapest_window else 0.0
        return total, offer.schedule[0].start

    def _at(self, request: Request, start: float) -> Decision:
        stay = replace(request, start=start, deadline=None)
        return self.stay(stay, Span(start, stay_end(start, request.weight)))

    def _starts(self, request: Request, span: Span, most: int) -> tuple[list[float], bool]:
        """Where either end of the stay meets a change, and whether some of those are left out."""
        calendar, seconds = self.calendar, request.weight
        changes = [needs.times for needs in calendar.backups.needs.values()]
        edges = np.concatenate(
            [calendar.edges(*span, self.mechanism.price_breaks(*span)), *changes]
        )
        moments = np.union1d(edges, edges - seconds).tolist()
        starts = [at for at in moments if span.start <= at and stay_end(at, seconds) <= span.end]
        return thinned(np.array(starts), most).tolist(), len(starts) > most + 1

    def _too_late(self, request: Request, span: Span) -> Decision:
        last = max(self.calendar.now, request.time or 0.0) + HORIZON
        late = Span(max(span.start, span.end - request.weight), last)
        starts = self._starts(request, late, PROTECTED_STARTS)[0]
        if starts and not (refusal := self._at(request, starts[-1])).admitted:
            return refusal
        ends = (piece.end for start in starts for piece in self._at(request, start).schedule)
        return Decision(reason="capacity", earliest_finish=next(ends, None))


def _with_backup(routed: Decision, backup: Backup) -> Decision:
    def backed(paths: tuple[Path, ...]) -> tuple[Path, ...]:
        return tuple(replace(path, backup=backup) for path in paths)

    schedule = tuple(replace(piece, paths=backed(piece.paths)) for piece in routed.schedule)
    return replace(routed, paths=backed(routed.paths), schedule=schedule)
