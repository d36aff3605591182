"""The step that keeps flows and rules in line with the time and the network."""

import logging
from dataclasses import dataclass

from ...mechanisms.replanning.lifecycle import Event
from ...mechanisms.replanning.planner import Planner
from ...mechanisms.replanning.windows import MaintenanceWindow
from ..bookings.learner import Learner
from ..bookings.named_switches import renamed
from ..bookings.reservations import Reservations
from ..bookings.store import FlowStore
from ..model.flow import Flow
from ..network.view import NetworkView
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.sync import Switches
from ..rules.unreserved import UnreservedRules
from ..runtime.clock import TraceClock
from .backup_search import BackupSearch
from .clock_steps import after_step
from .conditions import ControllerConditions
from .rule_failures import RuleFailures

log = logging.getLogger("pricepath")


@dataclass(frozen=True, kw_only=True)
class Reconciler:
    store: FlowStore
    planner: Planner[Flow]
    conditions: ControllerConditions
    failures: RuleFailures
    backups: BackupSearch
    network: NetworkView
    switches: Switches
    unreserved: UnreservedRules
    learner: Learner
    reports: Reports
    settlements: Settlements

    def resume(self) -> None:
        """Take up the ledger's flows and maintenance windows."""
        windows = map(MaintenanceWindow.recalled, self.store.ledger.facts("window").values())
        self._rebook(self.store.resume(), list(windows))
        self.settle()

    def settle(self) -> None:
        """Start, end and move flows as the time and the network demand, then mend the switches.

        Reserved traffic is seen to before the ledger and the other rules: it is what is waiting.
        A crash in between loses nothing, since the restart finds the same fault.
        """
        book, step = self.store.reservations, self.store.clock.step()
        self.store.tick()
        network_changed = self.network.refresh()
        if step or self.network.topology is not book.topology:
            self._rebook(list(book.flows.values()), list(book.windows.values()), step)
        self._plan(network_changed, self.conditions.hosts.displaced(network_changed))
        self._sync()
        if self.backups.run():
            self._sync()
        if self.store.old_paths.advance(self.store.clock.elapsed()):
            self._sync()
        self.unreserved.update(network_changed, self._sync)
        self.settlements.advance()
        self.store.ledger.commit()

    def _rebook(self, flows: list[Flow], windows: list[MaintenanceWindow], step: float = 0) -> None:
        store, topology, now = self.store, self.network.topology, self.store.clock.now()
        flows = [renamed(flow, topology) for flow in flows]
        if step:
            log.warning(
                "the system's clock was set by %+.0f s; running flows keep their time", step
            )
            store.reservations = Reservations(topology, now)
            flows = after_step(flows, step, store.reservations, self.conditions)
            self.conditions.recovery.follow_clock(step)
            self.settlements.follow_clock(step)
            for flow in flows:
                store.ledger.stage_flow(flow, None)
        store.reservations = Reservations(topology, now)
        self.learner.follow(topology.network)
        self.reports.tell(self.learner.mechanism)
        self.conditions.survey()
        self.planner.adopt(store.reservations, flows, windows, step)
        self.switches.changed = True

    def _plan(self, network_changed: bool, suspects: list[int]) -> None:
        if network_changed or self.switches.changed:
            self.switches.changed, self.planner.stale = False, True
            self.failures.retry_rejected()
            self.backups.hurry()
            suspects += self.conditions.survey()
        self.planner.settle(suspects)
        if self.failures.suspects:
            self.failures.avoid_suspects()

    def record(self, flow: Flow, event: Event, detail: str = "") -> None:
        """Take an event that needs no new plan and that no caller asked for."""
        self.store.tick()
        with self.planner.draft() as draft:
            draft.record(flow, event, detail)
            draft.commit()

    def replay_until(self, moment: float) -> None:
        """Move a trace's clock on, by way of each moment at which something is due."""
        clock = self.store.clock
        assert isinstance(clock, TraceClock)

        def advance(due: float) -> None:
            clock.time = max(clock.time, due)
            self.store.tick()

        self.planner.run_until(moment, advance)

    def _sync(self) -> None:
        """It ends with no switch lost unnoticed, so the next decision sees what is usable."""
        while True:
            self.failures.absorb(failures := self.switches.sync())
            if self.switches.changed:
                self._plan(False, [])
            elif not failures:
                return
