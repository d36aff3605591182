"""What is known of the network now, kept in the ledger so that a restart knows it too."""

import logging

from ..ledger.store import Ledger
from ..settings import Settings
from .discovery import Discovery
from .hosts import Hosts
from .topology import Topology

log = logging.getLogger("pricepath")


class NetworkView:
    """`topology` follows `discovery` at each `refresh`, and is replaced only if it differs."""

    def __init__(self, settings: Settings, ledger: Ledger, now: float) -> None:
        self._settings = settings
        self._ledger = ledger
        self._logged: dict[str, bool] = {}
        self.discovery = Discovery(ledger.facts("network").get("seen", {}), now)
        self.topology = self._survey()
        self.hosts = Hosts(self.topology.pinned, ledger.facts("host"))

    def refresh(self) -> bool:
        """Take in what discovery has seen since the last call; False if that is nothing."""
        found = self.discovery
        if not found.changed:
            return False
        found.changed = False
        topology = self._survey()
        if (topology.network, topology.hops) != (self.topology.network, self.topology.hops):
            self.topology = topology
        self.hosts.forget(lambda port: port in found.cables)
        self._ledger.stage_fact("network", "seen", found.facts())
        self._log_links()
        return True

    def save_hosts(self) -> set[str]:
        """Stage the hosts that have changed since the last call; their MAC addresses."""
        changed, self.hosts.changed = self.hosts.changed, set()
        for mac in changed:
            self._ledger.stage_fact("host", mac, self.hosts.by_mac.get(mac))
        return changed

    def _survey(self) -> Topology:
        settings, found = self._settings, self.discovery
        return Topology(settings.network, settings.capacity, found.dpids, found.each_cable())

    def _log_links(self) -> None:
        for cable in self.discovery.each_cable():
            if self._logged.get(cable.key, False) != cable.alive:
                self._logged[cable.key] = cable.alive
                ends = (f"{self.topology.names[p.dpid]}:{p.number}" for p in cable.ends)
                log.info("link %s to %s %s", *ends, "up" if cable.alive else "down")
