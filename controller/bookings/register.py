"""The one way in which a flow changes: in memory, in the ledger, and in the wanted rules."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..ledger.store import Ledger
from ..model.flow import Flow, amended
from ..model.lifecycle import Event
from ..model.maintenance import Window
from ..model.money import Entry
from ..network.topology import Topology
from ..network.view import NetworkView
from ..relays.settlement import Settlements
from ..rules.compiler import Pipeline
from ..rules.labelling import Labelling
from ..rules.sync import Switches
from ..runtime.clock import Clock
from .old_paths import OldPaths
from .reservations import Reservations
from .seals import Seals

log = logging.getLogger("pricepath")

# What a new plan or new terms can alter. The rest of a flow is its history.
_PLANNED = (
    "request", "src", "dst", "schedule", "payment", "payouts", "charges", "meters", "ack_meters",
    "home", "begins", "expires", "lapses", "renews",
)  # fmt: skip


class Change(NamedTuple):
    """A flow's new state, the event that led to it, and what it ran up before then."""

    flow: Flow
    event: str
    detail: str = ""
    entries: Sequence[Entry] = ()


class Register:
    """`changes` counts the changes to flows, and `room_freed` is set when one gives up room."""

    def __init__(
        self,
        network: NetworkView,
        ledger: Ledger,
        pipeline: Pipeline,
        labelling: Labelling,
        switches: Switches,
        settlements: Settlements,
        clock: Clock,
    ) -> None:
        self.ledger = ledger
        self.clock = clock
        self.labelling = labelling
        self.seals = Seals(network, switches)
        self.old_paths = OldPaths(pipeline, switches)
        self._pipeline = pipeline
        self._switches = switches
        self._settlements = settlements
        self.windows = {w.id: w for w in map(Window.recalled, ledger.facts("window").values())}
        self.reservations = self._book(network.topology, ledger.live_flows())
        self.changes = 0
        self.room_freed = True
        self.last_id = ledger.last_id()
        for flow in self.reservations.flows.values():
            if flow.routes:
                self.recompile(flow)
            if flow.circuit:
                self.seals.follow(flow)
        settlements.resume()

    def tick(self) -> float:
        """Bring the calendar up to the present, and return that time."""
        calendar = self.reservations.calendar
        calendar.advance(self.clock.now())
        return calendar.now

    def rebook(self, topology: Topology) -> None:
        """Book every live flow anew, on a topology that has changed."""
        self.reservations = self._book(topology, [*self.reservations.flows.values()])

    def _book(self, topology: Topology, flows: list[Flow]) -> Reservations:
        book = Reservations(topology, self.clock.now(), flows)
        for window in self.windows.values():
            book.close(window)
        return book

    def follow_clock(self, step: float) -> None:
        """After the clock has been set, keep the time that is left to flows that have begun.

        Those that have not keep their times, since people chose them by the clock on the wall.
        """
        before, flows = self.clock.now() - step, []
        for flow in self.reservations.flows.values():
            if flow.begins <= before:
                flow = flow.shifted(step)
            elif flow.lapses is not None:
                flow = replace(flow, lapses=flow.lapses + step)
            if flow is not self.reservations.flows[flow.id]:
                self.ledger.stage_flow(flow, None)
            flows.append(flow)
        self.reservations = self._book(self.reservations.topology, flows)

    def prepare(
        self,
        flow: Flow,
        event: Event,
        detail: str = "",
        to: Flow | None = None,
        *,
        at: float | None = None,
        until: float | None = None,
    ) -> Change:
        """An event's outcome, with the plan of `to`. It is charged `until` it last worked."""
        at = self.clock.now() if at is None else at
        until = at if until is None else until
        plan: dict[str, Any] = {name: getattr(to, name) for name in _PLANNED} if to else {}
        changed = self.reservations.meters.metered(flow.after(event, at, until, **plan))
        # One that is up on DSCP marks stays so, and thus loses no packet to a change of marks.
        if changed.routes not in ((), flow.routes) and (flow.labels or not flow.routes):
            labels = flow.labels if flow.circuit else self.labelling.ip_labels(changed.request)
            changed = changed if labels == flow.labels else amended(changed, labels=labels)
        return Change(changed, event, detail, () if event == "failed" else flow.unbilled(until))

    def change(self, flow: Flow, event: Event, detail: str = "", to: Flow | None = None) -> None:
        """Record and log a change that no caller asked for."""
        self.report(self.prepare(flow, event, detail, to))

    def report(self, change: Change) -> None:
        self.record(change)
        detail = f": {change.detail}" if change.detail else ""
        log.info("flow %d %s%s", change.flow.id, change.event, detail)

    def record(self, change: Change) -> None:
        """Take a flow's new state: in memory, for the next commit and for the next sync."""
        self.apply(change.flow)
        self.ledger.stage_flow(*change)

    def apply(self, flow: Flow) -> None:
        self.changes += 1
        self.last_id = max(self.last_id, flow.id)
        former = self.reservations.flows.get(flow.id)
        self.room_freed |= former is not None
        self.reservations.put(flow)
        self._settlements.follow(flow)
        if flow.circuit:
            self.seals.follow(flow)
        self.recompile(flow)
        if former:
            self.old_paths.follow(former, flow)
        if flow.payouts or flow.request.volume:  # Their counters decide a payment, or the end.
            self._switches.recount(flow.id)

    def recompile(self, flow: Flow) -> None:
        """Want a flow's rules anew, as after something that they depend on has changed."""
        self._switches.want_later(flow.id, partial(self._pipeline.flow, flow))
