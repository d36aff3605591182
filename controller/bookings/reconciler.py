"""The step that keeps flows and rules in line with the time and the network."""

from dataclasses import dataclass

from ..model.flow import Flow
from ..network.view import NetworkView
from ..relays.reports import Reports
from ..relays.settlement import Settlements
from ..rules.sync import Switches
from ..rules.unreserved import UnreservedRules
from .learner import Learner
from .placement import Placement
from .register import Register


@dataclass(frozen=True, kw_only=True)
class Reconciler:
    register: Register
    placement: Placement
    network: NetworkView
    switches: Switches
    unreserved: UnreservedRules
    learner: Learner
    reports: Reports
    settlements: Settlements

    def settle(self) -> None:
        """Expire and move flows as the time and the network demand, then mend the switches.

        Reserved traffic is seen to before the ledger and the other rules: it is what is waiting.
        A crash in between loses nothing, since the restart finds the same fault.
        """
        self._expire()
        network_changed = self.network.refresh()
        stranded = self._stranded(network_changed)
        stranded += self.placement.host_moves.displaced(network_changed)
        self.placement.place(list({flow.id: flow for flow in stranded}.values()))
        self._sync()
        self.unreserved.update(network_changed, self._sync)
        self.settlements.advance()
        self.register.ledger.commit()

    def _expire(self) -> None:
        book, now = self.register.reservations, self.register.clock.now()
        while (flow := book.next_to_expire()) and (flow.expires or 0) <= now:
            self.register.change(flow, "expired")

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
