"""The one way in which a flow changes: in memory, in the ledger, and in the wanted rules."""

import logging

from ..ledger.store import Ledger
from ..model.flow import Flow, Route
from ..model.lifecycle import Event
from ..network.topology import Topology
from ..relays.settlement import Settlements
from ..rules.compiler import Pipeline
from ..rules.sync import Switches
from ..runtime.clock import Clock
from .reservations import Reservations

log = logging.getLogger("pricepath")


class Register:
    """`changes` counts the changes to flows, and `room_freed` is set when one gives up room."""

    def __init__(
        self,
        topology: Topology,
        ledger: Ledger,
        pipeline: Pipeline,
        switches: Switches,
        settlements: Settlements,
        clock: Clock,
    ) -> None:
        self.ledger = ledger
        self.clock = clock
        self._pipeline = pipeline
        self._switches = switches
        self._settlements = settlements
        self.reservations = Reservations(topology, ledger.live_flows())
        self.changes = 0
        self.room_freed = True
        self._last_id = ledger.last_id()
        for flow in self.reservations.flows.values():
            if flow.routes:
                switches.want(flow.id, pipeline.flow(flow))
        settlements.resume()

    def next_id(self) -> int:
        self._last_id += 1
        return self._last_id

    def rebook(self, topology: Topology) -> None:
        """Book every live flow anew, on a topology that has changed."""
        self.reservations = Reservations(topology, self.reservations.flows.values())

    def record(self, flow: Flow, event: str, detail: str = "") -> None:
        """Take a flow's new state: in memory, for the next commit and for the next sync."""
        self.apply(flow)
        self.ledger.stage_flow(flow, event, detail)

    def apply(self, flow: Flow) -> None:
        self.changes += 1
        self.reservations.put(flow)
        self._settlements.follow(flow)
        self._switches.want(flow.id, self._pipeline.flow(flow))
        if flow.payouts:
            self._switches.recount(flow.id)
        self.room_freed |= flow.state != "up"

    def recompile(self, flow: Flow) -> None:
        """Want a flow's rules anew, after something else that they depend on has changed."""
        self._switches.want(flow.id, self._pipeline.flow(flow))

    def change(
        self, flow: Flow, event: Event, detail: str = "", routes: tuple[Route, ...] = ()
    ) -> None:
        """Record and log a change that no caller asked for."""
        changed = self.reservations.metered(flow.after(event, self.clock.now(), routes))
        self.record(changed, event, detail)
        log.info("flow %d %s%s", flow.id, event, f": {detail}" if detail else "")
