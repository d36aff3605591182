"""The one way in which a flow's change reaches the ledger and the wanted rules."""

from functools import partial

from ...mechanisms.replanning.conditions import FlowChange
from ..ledger.store import Ledger
from ..model.flow import Flow
from ..model.money import Entry, millionths
from ..network.view import NetworkView
from ..relays.settlement import Settlements
from ..rules.compiler import Pipeline
from ..rules.labelling import Labelling
from ..rules.sync import Switches
from ..runtime.clock import Clock
from .isolation import CircuitIsolation
from .old_paths import OldPaths
from .reservations import Reservations


class FlowStore:
    """`changes` counts the changes to flows."""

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
        self.isolation = CircuitIsolation(network, switches)
        self.old_paths = OldPaths(pipeline, switches)
        self._pipeline = pipeline
        self._switches = switches
        self._settlements = settlements
        self.reservations = Reservations(network.topology, clock.now())
        self.changes = 0
        self.last_id = ledger.last_id()

    def resume(self) -> list[Flow]:
        """The ledger's live flows, whose rules are wanted from now on. They are not booked yet."""
        self._settlements.resume(flows := self.ledger.live_flows())
        for flow in flows:
            if flow.routes:
                self.recompile(flow)
            if flow.circuit:
                self.isolation.follow(flow)
        return flows

    def tick(self) -> float:
        """Bring the calendar up to the present, and return that time."""
        calendar = self.reservations.calendar
        calendar.advance(self.clock.now())
        return calendar.now

    def add(self, flow: Flow, detail: str) -> None:
        """Take a new flow: in memory, for the next commit and for the next sync."""
        self.reservations.put(flow)
        self.last_id = flow.id
        self.follow(flow)
        self.ledger.stage_flow(flow, "admitted", detail)

    def stage(self, change: FlowChange[Flow]) -> None:
        """With what the flow has run up since its last change, and any fee for this one."""
        former, flow = change.former, change.flow
        entries = [] if change.event == "failed" else former.unbilled(change.until)
        if (fee := millionths(flow.spent) - millionths(former.charge(change.until))) > 0:
            entries.append(Entry(flow.id, flow.tenant, "fee", flow.since, flow.since, fee))
        self.ledger.stage_flow(flow, change.event, change.detail, entries)

    def write(self, changes: list[FlowChange[Flow]], consequence: str, since: int) -> None:
        """Commit them with all that was staged `since` that count, or drop that and raise."""
        for change in changes:
            self.stage(change)
        if self.ledger.staged > since:
            self.ledger.commit_or_raise(since, consequence)

    def follow(self, flow: Flow, working: Flow | None = None) -> None:
        """Want a flow's rules as it is now. Packets may be under way on its `working` routes."""
        self.changes += 1
        self._settlements.follow(flow)
        if flow.circuit:
            self.isolation.follow(flow)
        self.recompile(flow)
        self.old_paths.follow(working, flow)
        if flow.payouts or flow.request.volume:  # Their counters decide a payment, or the end.
            self._switches.recount(flow.id)

    def recompile(self, flow: Flow) -> None:
        """Want a flow's rules anew, as after something that they depend on has changed."""
        self._switches.want_later(flow.id, partial(self._pipeline.flow, flow))
