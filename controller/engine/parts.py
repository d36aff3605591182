"""The parts that hold the controller's state, put together. Only the engine's task touches them."""

from collections.abc import Mapping
from dataclasses import replace

from ..admission.amendments import Amendments
from ..admission.booking import Admission
from ..admission.circuit_ends import CircuitEnds
from ..admission.orders import Ends
from ..admission.quotes import Quotes
from ..admission.refusal_log import RefusalLog
from ..billing.accounts import Accounts
from ..bookings.learner import Learner
from ..bookings.planner import Planner
from ..bookings.register import Register
from ..bookings.revisions import Revisions
from ..ledger.store import Ledger
from ..model.limits import Limits
from ..network.view import NetworkView
from ..notices.journal import Journal
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.base_rules import BaseRules
from ..rules.compiler import Pipeline
from ..rules.labelling import Labelling
from ..rules.readdressing import Readdressing
from ..rules.sync import Switches
from ..rules.unreserved import UnreservedRules
from ..runtime.clock import Clock
from ..settings import Settings
from ..upkeep.maintenance import Maintenance
from ..upkeep.placement import Placement
from ..upkeep.reconciler import Reconciler
from ..upkeep.timetable import Timetable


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
        self.register = Register(
            network, ledger, pipeline, labelling, switches, self.settlements, clock
        )
        self.accounts = Accounts(ledger, {} if limits is None else limits)
        planner = Planner(self.register, learner, switches)
        revisions = Revisions(self.register, planner, self.accounts)
        self.placement = Placement(self.register, planner, network, switches, self.accounts)
        self.timetable = Timetable(self.register, self.placement, revisions, self.accounts)
        self.reconciler = Reconciler(
            register=self.register,
            timetable=self.timetable,
            placement=self.placement,
            network=network,
            switches=switches,
            unreserved=UnreservedRules(
                network,
                self.base_rules,
                switches,
                labelling,
                self._meter_taken,
                self.register.seals.update,
            ),
            learner=learner,
            reports=self.reports,
            settlements=self.settlements,
        )
        ends = Ends(network, switches, CircuitEnds(network, switches, self.register))
        self.quotes = Quotes(self.reconciler, planner, ends, replay=settings.replay)
        self.admission = Admission(self.reconciler, self.quotes, ends, self.accounts)
        self.amendments = Amendments(self.reconciler, self.quotes, revisions, self.accounts)
        self.refusals = RefusalLog(ledger, network)
        self.maintenance = Maintenance(self.reconciler, self.journal)
        self.maintenance.resume()
        self.reconciler.settle()

    @property
    def news(self) -> int:
        """A number that changes when the journal may have grown. Any task may read it."""
        return self.register.changes + self.journal.notes

    def _meter_taken(self, dpid: int, id: int) -> bool:
        return id in self.register.reservations.meters.on[dpid]
