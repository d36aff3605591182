"""Renewals and cuts in a simulation, by the planner that the controller uses."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..mechanisms import Charge, Decision, Mechanism, Piece, Request
from ..mechanisms.calendar.terms import amount, charged
from ..mechanisms.planning.changes import charges_for
from ..mechanisms.records import amended
from ..mechanisms.replanning.book import Book
from ..mechanisms.replanning.booking import Booking
from ..mechanisms.replanning.conditions import Conditions, FlowChange
from ..mechanisms.replanning.planner import Planner
from ..mechanisms.replanning.schedule import Stretch, clipped, joined
from ..mechanisms.replanning.terms import first_terms
from ..mechanisms.replanning.wiring import Hop, simulated_wiring
from ..topologies import InputError
from .cuts import Cut, link_changes

MAX_RENEWALS = 10**7


@dataclass
class History:
    """What a flow has held and paid. `unsent` are the bytes that a transfer got no room for."""

    held: list[Stretch] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)
    fee: float = 0.0
    unsent: float = 0.0
    hit: bool = False
    renewed: bool = False


class Upkeep(Conditions[Booking]):
    """It learns of a cut `reaction` seconds late, and renews until the last arrival or start.

    Flows that nothing can change are only put on the calendar, and have no `histories`.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        requests: Sequence[Request],
        cuts: Sequence[Cut],
        reaction: float,
    ) -> None:
        self._mechanism = mechanism
        self.book = Book[Booking](simulated_wiring(mechanism.network), 0.0)
        self.dead: set[Hop] = set()
        self.histories: dict[int, History] = defaultdict(History)
        self._planner = Planner(self.book, self)
        self._changes = deque(link_changes([c._replace(start=c.start + reaction) for c in cuts]))
        self._last = max((request.start or request.time or 0.0 for request in requests), default=0)
        renewing = [request for request in requests if mechanism.term and _open_ended(request)]
        self._follows_all = bool(cuts) or any(request.protect for request in renewing)
        waits = math.fsum(self._last - (r.start or r.time or 0.0) for r in renewing)
        if mechanism.term and waits / mechanism.term > MAX_RENEWALS:
            raise InputError(
                f"{mechanism.name} renews a flow with no duration every {mechanism.term:g} s, and "
                f"this trace could take more than {MAX_RENEWALS:,} renewals; give durations"
            )

    @property
    def mechanism(self) -> Mechanism:
        return self._mechanism

    def add(self, number: int, request: Request, decision: Decision) -> None:
        """Book a request that has just been decided."""
        renews = self._mechanism.term and _open_ended(request)
        if decision.admitted and (self._follows_all or renews):
            terms = first_terms(self.book, self._mechanism, request, decision)
            self.book.put(self._until_last(Booking(id=number, **terms)))
        else:
            self.book.calendar.book(decision.schedule)

    def _until_last(self, flow: Booking) -> Booking:
        return amended(flow, renews=None) if (flow.expires or 0) > self._last else flow

    def run_until(self, time: float) -> None:
        """A request that arrives at the moment of a cut comes before it."""
        planner, advance = self._planner, self.book.calendar.advance
        while self._changes and self._changes[0][0] < time:
            moment, arcs, _ = self._changes.popleft()
            planner.run_until(moment, advance)
            self.dead ^= {hop for arc in arcs if (hop := self.book.wiring.hops[arc])}
            planner.stale = True
        planner.run_until(time, advance)

    def observe(self, request: Request, decision: Decision) -> None:
        if learn := self._mechanism.observe(request, decision, self.book.loads):
            learn()

    def completed(self, change: FlowChange[Booking]) -> FlowChange[Booking]:
        return change._replace(flow=self._until_last(change.flow))

    def publish(self, changes: list[FlowChange[Booking]]) -> None:
        for former, flow, event, _, until, failed, _ in changes:
            history = self._note(former, until)
            history.fee += flow.spent - former.charge(until)
            history.unsent = flow.volume_left(until)
            history.hit |= failed or event in ("replanned", "down")
            history.renewed |= flow.request.volume is None and flow.expires != former.expires

    def _note(self, flow: Booking, until: float) -> History:
        history, held = self.histories[flow.id], clipped(flow.schedule, flow.since, until)
        history.held[-1:] = joined((*history.held[-1:], *held))
        for step in charges_for(self.book.pieces(held), flow.charges):
            last = history.charges[-1:]
            if last and (last[0].end, last[0].price) == (step.start, step.price):
                step = replace(history.charges.pop(), end=step.end)
            history.charges.append(step)
        return history

    def finish(self, requests: Sequence[Request], decisions: list[Decision]) -> None:
        """Play on to the end, and give each decision the paths that it held and its whole bill."""
        self.run_until(math.inf)
        for flow in self.book.flows.values():
            self._note(flow, math.inf)
        for number, history in self.histories.items():
            first, charges = decisions[number], tuple(history.charges)
            schedule = tuple(
                (self.book.pieces([s]) or (Piece(*s[:2], ()),))[0] for s in history.held
            )
            last = replace(first, schedule=schedule, fee=history.fee)
            if history.renewed:
                last = replace(
                    charged(requests[number], last, schedule, charges), paths=first.paths
                )
            if history.hit and first.charges:
                last = replace(last, charges=charges, total=amount(charges))
            decisions[number] = last


def _open_ended(request: Request) -> bool:
    return request.duration is None and request.volume is None
