"""What is known of the network now, kept in the ledger so that a restart knows it too."""

import logging
from collections import Counter

from ...topologies import Network
from ..ledger.store import Ledger
from ..model.ports import LOCAL, Endpoint, Port
from ..notices.journal import Journal
from ..settings import Settings
from .discovery import Discovery
from .flood_tree import FloodTree
from .hosts import Hosts
from .topology import Topology

log = logging.getLogger("pricepath")


class NetworkView:
    """`topology` follows `discovery` at each `refresh`, and is replaced only if it differs."""

    def __init__(self, settings: Settings, ledger: Ledger, journal: Journal, now: float) -> None:
        self._stated, self._capacity = settings.network, settings.capacity
        self._ledger = ledger
        self._journal = journal
        self._logged: dict[str, bool] = {}
        self._port_changes = 0
        self.sealed: Counter[tuple[Port, int]] = Counter()  # Ports' VLANs that circuits have now.
        facts = ledger.facts("network")
        self.discovery = Discovery(facts.get("seen", {}), now)
        self._noted = {cable.key: cable.alive for cable in self.discovery.each_cable()}
        self.tree = FloodTree(facts.get("tree", {}))
        self.topology = self.survey(self._stated)
        self.discovery.segments.prefer(set(self.topology.pinned.values()))
        self.hosts = Hosts(self.topology.pinned, ledger.facts("host"))

    def refresh(self) -> bool:
        """Take in what discovery has seen; whether a switch, a cable or a segment has changed."""
        found = self.discovery
        changed, found.changed = found.changed, False
        if changed or found.ports.changes != self._port_changes:
            self._port_changes = found.ports.changes
            self.hosts.forget(lambda port: found.why_no_hosts(port) is not None)
            self._ledger.stage_fact("network", "seen", found.facts())
        if changed:
            topology = self.survey(self._stated)
            if (topology.network, topology.hops) != (self.topology.network, self.topology.hops):
                self.topology = topology
            self._log_links()
        return changed

    def restate(self, stated: Network | None) -> None:
        """Take the network file anew. The next `refresh` has flows and rules follow it."""
        self.discovery.changed = True
        if stated != self._stated:
            self._stated, self.topology = stated, self.survey(stated)
            self.discovery.segments.prefer(set(self.topology.pinned.values()))
            self.hosts.pin(self.topology.pinned)

    def name(self, port: Port) -> str:
        """A port as messages give it, such as `s1:2`."""
        switch = self.topology.names.get(port.dpid, f"s{port.dpid}")
        return f"{switch}:{'LOCAL' if port.number == LOCAL else port.number}"

    def why_absent(self, end: Endpoint) -> str | None:
        """What keeps packets from reaching this host on this port; None if nothing known does."""
        if why := self.discovery.why_no_hosts(end.port):
            return f"port {self.name(end.port)} of host {end.address} {why}"
        if end.address in self.hosts.silent:
            return f"host {end.address} does not answer on port {self.name(end.port)}"
        return None

    def why_closed(self, port: Port) -> str | None:
        """What keeps a circuit's frames off this port. Unlike hosts, they may use a blocked one."""
        why = self.discovery.why_no_hosts(port)
        closed = self.discovery.ports.is_down(port) or self.discovery.is_trunk(port)
        return f"port {self.name(port)} {why}" if closed else None

    def flooded(self) -> set[Port]:
        """The ports that broadcasts leave by."""
        return {
            *(port for branch in self.tree.branches for port in branch),
            *self.discovery.edges(),
        }

    def save_tree(self) -> None:
        """Before the switches hear of it, so that a restart wants none that loops with theirs."""
        self._ledger.stage_fact("network", "tree", self.tree.facts())
        self._ledger.commit()

    def save_hosts(self) -> set[str]:
        """Stage the hosts that have changed since the last call; their MAC addresses."""
        changed, self.hosts.changed = self.hosts.changed, set()
        for mac in changed:
            self._ledger.stage_fact("host", mac, self.hosts.by_mac.get(mac))
        return changed

    def survey(self, stated: Network | None) -> Topology:
        """A network file, joined with what has been discovered."""
        return Topology(stated, self._capacity, self.discovery.dpids, self.discovery.each_cable())

    def _log_links(self) -> None:
        for cable in self.discovery.each_cable():
            if self._logged.get(cable.key, False) != cable.alive:
                self._logged[cable.key] = cable.alive
                ends = map(self.name, cable.ends)
                log.info("link %s to %s %s", *ends, "up" if cable.alive else "down")
            if self._noted.get(cable.key, False) != cable.alive:  # A restart is no news.
                self._noted[cable.key] = cable.alive
                nodes = [self.topology.names[port.dpid] for port in cable.ends]
                detail = " to ".join(map(self.name, cable.ends))
                self._journal.note("link", "up" if cable.alive else "down", detail, nodes=nodes)
