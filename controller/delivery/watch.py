"""The watch on flows and on links, as the engine's rounds drive it."""

import logging

from ...mechanisms.replanning.booking import by_priority
from ..model.ports import Hop
from ..settings import Settings
from ..upkeep.reconciler import Reconciler
from .detours import Detours, Wait
from .flows import FlowWatch
from .links import PortCounters

log = logging.getLogger("pricepath")


class DeliveryWatch:
    """In a replay it only measures links, since a trace must get the simulator's decisions."""

    def __init__(self, settings: Settings, reconciler: Reconciler) -> None:
        self._replay = settings.replay
        self._store = reconciler.store
        self._network = reconciler.network
        self._detours = Detours(reconciler)
        self._link_waits: dict[Hop, Wait] = {}
        self._due = False
        self.flows = FlowWatch(reconciler, self._detours, settings.scale)
        self.ports = PortCounters()

    def next_round(self, now: float) -> None:
        if self._replay:
            return
        self._due = True
        self._detours.next_round(now)
        self.flows.conclude_late(now)
        for cable in self._network.discovery.each_cable():
            for hop in (cable.ends, cable.ends.reverse()):
                if cable.alive and (since := self.ports.swallowing_since(hop, now)) is not None:
                    self._suspend(hop, now - since, now)

    def ask(self, now: float) -> None:
        """Ask for the round's counters. Call it once the switches have confirmed their rules."""
        if self._due:
            self._due = False
            self.flows.ask(now)

    def _suspend(self, hop: Hop, seconds: float, now: float) -> None:
        wait = self._link_waits[hop] = Wait.after(self._link_waits.get(hop), now)
        log.warning(
            "link %s to %s passes probes but no traffic; it will be tried again in %g s",
            *map(self._network.name, hop),
            wait.seconds,
        )
        self._network.discovery.suspend(hop, round(wait.seconds))
        for flow in by_priority(self._store.reservations.using(hop)):
            self._detours.divert(flow, [hop], seconds, now)
