"""Finding out which switches can do what OpenFlow makes optional, by sending each a rule."""

import logging

from ..ledger.store import Ledger
from ..model.ports import Endpoint
from ..network.frames import OWN_MAC
from ..network.view import NetworkView
from ..openflow.entries import Rule, matching
from .compiler import Priority, Table
from .sync import Switches

log = logging.getLogger("pricepath")


class Trial:
    """A switch is `able` if it has accepted the `rule`. `lack` words what it means if not.

    The rule drops the controller's own frames if they come back, as the controller would.
    """

    name: str
    rule: Rule
    lack: str

    def __init__(self, ledger: Ledger, network: NetworkView, switches: Switches) -> None:
        self._ledger = ledger
        self._network = network
        self._switches = switches
        self.able: set[int] = set(ledger.facts("network").get(self.name, ()))
        self._on_trial: set[int] = set()
        self._doubtful: set[int] = set()  # They have connected, and are not known to be able.

    def unable(self) -> set[int]:
        return set(filter(self._switches.ready, self._doubtful))

    def try_switch(self, dpid: int) -> None:
        self._on_trial.add(dpid)
        self._doubtful |= {dpid} - self.able
        self._switches.want((self.name, dpid), [(dpid, self.rule)])

    def judge(self) -> set[int]:
        """Call it after a sync. Returns the switches that have gained or lost the ability."""
        changed = set()
        for dpid in list(filter(self._switches.ready, self._on_trial)):
            self._on_trial.remove(dpid)
            able = self.rule.key in (self._switches.connected[dpid].installed or ())
            if able != (dpid in self.able):
                changed.add(dpid)
            if able:
                self._doubtful.discard(dpid)
            else:
                self._doubtful.add(dpid)
                self._switches.want((self.name, dpid), ())
                switch = self._network.topology.names[dpid]
                log.warning("switch %s took no rule that %s", switch, self.lack)
        if changed:
            self.able ^= changed
            self._ledger.stage_fact("network", self.name, sorted(self.able))
        return changed


class Readdressing(Trial):
    name = "readdressing"
    rule = Rule(Table.SOURCE, Priority.BLOCKED, matching(eth_src=OWN_MAC), (("eth_dst", OWN_MAC),))
    lack = (
        "sets a destination MAC address, so its hosts will not get the packets of flows from "
        "other subnets"
    )

    def mac_for(self, end: Endpoint) -> str | None:
        return self._network.hosts.mac_of(end.address) if end.port.dpid in self.able else None
