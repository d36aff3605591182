"""The parts that hold the controller's state, put together. Only the engine's task touches them."""

from collections.abc import Mapping
from dataclasses import replace

from ...mechanisms.replanning.planner import Planner
from ..admission.amendments import Amendments
from ..admission.booking import Admission
from ..admission.circuit_ends import CircuitEnds
from ..admission.orders import Ends
from ..admission.quotes import Quotes
from ..admission.refusal_log import RefusalLog
from ..billing.accounts import Accounts
from ..bookings.decider import Decider
from ..bookings.learner import Learner
from ..bookings.store import FlowStore
from ..ledger.store import Ledger
from ..model.limits import Limits
from ..network.view import NetworkView
from ..notices.journal import Journal
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.base_rules import BaseRules
from ..rules.compiler import Pipeline
from ..rules.labelling import Labelling
from ..rules.sync import Switches
from ..rules.trials import Readdressing
from ..rules.unreserved import UnreservedRules
from ..runtime.clock import Clock
from ..settings import Settings
from ..upkeep.backup_search import BackupSearch
from ..upkeep.conditions import ControllerConditions
from ..upkeep.maintenance import Maintenance
from ..upkeep.reconciler import Reconciler
from ..upkeep.rule_failures import RuleFailures


class Parts:
    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        pipeline: Pipeline,
        clock: Clock,
        limits: Mapping[str, Limits] | None = None,
    ) -> None:
        self.settings = settings
        self.ledger = ledger
        self.base_rules = BaseRules(pipeline.best_effort, pipeline.policies)
        self.clock = clock
        self.journal = Journal(ledger, clock)
        self.switches = switches = Switches(settings.switch_timeout, clock)
        self.network = network = NetworkView(settings, ledger, self.journal, clock.elapsed())
        self.readdressing = Readdressing(ledger, network, switches)
        self.labelling = labelling = Labelling(ledger, network, switches, pipeline)
        self.pipeline = pipeline = replace(
            pipeline, mac_for=self.readdressing.mac_for, reads_tags=labelling.able
        )
        self.learner = learner = Learner(settings, ledger, network.topology.network, clock)
        self.reports = Reports(ledger)
        self.reports.tell(learner.mechanism)
        self.settlements = Settlements(ledger, switches, pipeline, clock, replay=settings.replay)
        self.store = FlowStore(
            network, ledger, pipeline, labelling, switches, self.settlements, clock
        )
        self.accounts = Accounts(ledger, {} if limits is None else limits)
        decider = Decider(self.store, learner, switches)
        self.conditions = ControllerConditions(
            self.store, decider, network, switches, self.accounts
        )
        self.planner = Planner(self.store.reservations, self.conditions)
        self.backups = BackupSearch(self.planner, clock)
        self.failures = RuleFailures(self.planner, self.conditions, self.backups, network)
        self.reconciler = Reconciler(
            store=self.store,
            planner=self.planner,
            conditions=self.conditions,
            failures=self.failures,
            backups=self.backups,
            network=network,
            switches=switches,
            unreserved=UnreservedRules(
                network,
                self.base_rules,
                switches,
                labelling,
                self._meter_taken,
                self.store.isolation.update,
            ),
            learner=learner,
            reports=self.reports,
            settlements=self.settlements,
        )
        ends = Ends(network, switches, CircuitEnds(network, switches, self.store))
        self.quotes = Quotes(self.reconciler, decider, ends, replay=settings.replay)
        self.admission = Admission(self.reconciler, self.quotes, ends, self.accounts)
        self.amendments = Amendments(self.reconciler, self.quotes)
        self.refusals = RefusalLog(ledger, network)
        self.maintenance = Maintenance(self.reconciler, self.journal)
        self.reconciler.resume()

    @property
    def news(self) -> int:
        """A number that changes when the journal may have grown. Any task may read it."""
        return self.store.changes + self.journal.notes

    def _meter_taken(self, dpid: int, id: int) -> bool:
        return id in self.store.reservations.meters.on[dpid]
