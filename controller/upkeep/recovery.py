"""The first seconds after a restart, while the controller finds out what it missed."""

import math

from ..bookings.store import FlowStore
from ..model.flow import Flow
from ..network.discovery import ROUNDS_UNTIL_DEAD
from ..network.view import NetworkView
from ..rules.sync import Switches

FINDING_SECONDS = ROUNDS_UNTIL_DEAD + 2.0  # To find a silent link, once the switches are back.


class Recovery:
    def __init__(self, store: FlowStore, network: NetworkView, switches: Switches) -> None:
        self._store = store
        self._found = network.discovery
        self._switches = switches
        self._awaited = set(filter(self._found.present, self._found.dpids))
        self._began = store.clock.now()
        self._last_seen: float | None = store.ledger.facts("controller").get("last seen")
        if not store.last_id:  # So that there is one, however soon after the first flow it crashes.
            store.ledger.stage_fact("controller", "last seen", self._began)
        self._unsure_until = math.inf if self._awaited else -math.inf

    @property
    def under_way(self) -> bool:
        """Whether a switch that was there before the restart may still come back."""
        if self._awaited:
            ready, unfit = self._switches.ready, self._switches.unfit
            present = filter(self._found.present, self._awaited)
            self._awaited = {dpid for dpid in present if not (ready(dpid) or unfit(dpid))}
            if not self._awaited:
                self._unsure_until = self._store.clock.elapsed() + FINDING_SECONDS
        return bool(self._awaited)

    def worked_until(self, flow: Flow) -> float | None:
        """When a flow whose path is found broken was last known to work; None for just now."""
        unsure = self.under_way or self._store.clock.elapsed() < self._unsure_until
        if self._last_seen is None or not (unsure and flow.since < self._began):
            return None
        return min(self._last_seen, self._began)  # The clock may have been set back meanwhile.

    def follow_clock(self, step: float) -> None:
        """These moments are compared with those of running flows, and so move as they do."""
        self._began += step
        seen = self._store.clock.now()
        if self._last_seen is not None:
            self._last_seen += step
            seen = self._last_seen if self.under_way else seen
        self._store.ledger.stage_fact("controller", "last seen", seen)

    def note_time(self) -> None:
        """Call it each round, so that a restart knows how long nobody watched the flows."""
        if not self.under_way and self._store.reservations.paying:
            self._store.ledger.stage_fact("controller", "last seen", self._store.clock.now())
