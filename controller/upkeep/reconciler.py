"""The step that keeps flows and rules in line with the time and the network."""

import logging
from dataclasses import dataclass

from ..bookings.learner import Learner
from ..bookings.register import Register
from ..model.flow import Flow
from ..network.view import NetworkView
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.sync import Switches
from ..rules.unreserved import UnreservedRules
from .placement import Placement
from .timetable import Timetable

log = logging.getLogger("pricepath")


@dataclass(frozen=True, kw_only=True)
class Reconciler:
    register: Register
    timetable: Timetable
    placement: Placement
    network: NetworkView
    switches: Switches
    unreserved: UnreservedRules
    learner: Learner
    reports: Reports
    settlements: Settlements

    def settle(self) -> None:
        """Start, end and move flows as the time and the network demand, then mend the switches.

        Reserved traffic is seen to before the ledger and the other rules: it is what is waiting.
        A crash in between loses nothing, since the restart finds the same fault.
        """
        if step := self.register.clock.step():
            log.warning(
                "the system's clock was set by %+.0f s; running flows keep their time", step
            )
            self.register.follow_clock(step)
            self.switches.changed = True  # So that the new calendar is told what is usable.
        now = self.register.tick()
        network_changed = self.network.refresh()
        retry = self.switches.changed
        stranded = self._stranded(network_changed)
        stranded += self.placement.host_moves.displaced(network_changed)
        # One whose stretch is over needs no other path for it.
        self.placement.place(list({f.id: f for f in stranded if f.schedule[0].end > now}.values()))
        self.timetable.run(retry=retry)
        self.placement.place([])
        self._sync()
        if self.placement.guard.mend():
            self._sync()
        if self.register.old_paths.advance(self.register.clock.elapsed()):
            self._sync()
        self.unreserved.update(network_changed, self._sync)
        self.settlements.advance()
        self.register.ledger.commit()

    def _stranded(self, network_changed: bool) -> list[Flow]:
        if not (network_changed or self.switches.changed):
            return []
        self.switches.changed = False
        topology = self.network.topology
        if topology is not self.register.reservations.topology:
            self.register.rebook(topology)
            self.learner.follow(topology.network)
            self.reports.tell(self.learner.mechanism)
        return self.placement.survey()

    def _sync(self) -> None:
        """It ends with no switch lost unnoticed, so the next decision sees what is usable."""
        while True:
            self.placement.absorb(failures := self.switches.sync())
            if self.switches.changed:
                self.placement.place(self._stranded(network_changed=False))
            elif not failures:
                return
