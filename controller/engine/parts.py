"""The parts that hold the controller's state, put together. Only the engine's task touches them."""

from dataclasses import replace

from ..bookings.admission import Admission
from ..bookings.learner import Learner
from ..bookings.orders import Ends
from ..bookings.placement import Placement
from ..bookings.reconciler import Reconciler
from ..bookings.register import Register
from ..ledger.store import Ledger
from ..network.view import NetworkView
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.base_rules import BaseRules
from ..rules.compiler import Pipeline
from ..rules.readdressing import Readdressing
from ..rules.sync import Switches
from ..rules.unreserved import UnreservedRules
from ..runtime.clock import Clock
from ..settings import Settings


class Parts:
    def __init__(
        self, settings: Settings, ledger: Ledger, pipeline: Pipeline, clock: Clock
    ) -> None:
        self.settings = settings
        self.ledger = ledger
        self.base_rules = BaseRules(pipeline.best_effort, pipeline.policies)
        self.clock = clock
        self.switches = switches = Switches(settings.switch_timeout)
        self.network = network = NetworkView(settings, ledger, clock.elapsed())
        self.readdressing = Readdressing(ledger, network, switches)
        self.pipeline = pipeline = replace(pipeline, mac_for=self.readdressing.mac_for)
        self.learner = learner = Learner(settings, ledger, network.topology.network)
        self.reports = Reports(ledger)
        self.reports.tell(learner.mechanism)
        self.settlements = Settlements(ledger, switches, pipeline, clock, replay=settings.replay)
        self.register = Register(
            network.topology, ledger, pipeline, switches, self.settlements, clock
        )
        self.placement = Placement(self.register, network, switches, learner)
        self.reconciler = Reconciler(
            register=self.register,
            placement=self.placement,
            network=network,
            switches=switches,
            unreserved=UnreservedRules(network, self.base_rules, switches, self._meter_taken),
            learner=learner,
            reports=self.reports,
            settlements=self.settlements,
        )
        self.admission = Admission(self.reconciler, Ends(network, switches), replay=settings.replay)
        self.reconciler.settle()

    def _meter_taken(self, dpid: int, id: int) -> bool:
        return id in self.register.reservations.meters[dpid]
