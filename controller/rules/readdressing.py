"""Which switches can set a frame's destination MAC address, as flows across subnets need."""

import logging

from ..ledger.store import Ledger
from ..model.ports import Endpoint
from ..network.frames import OWN_MAC
from ..network.view import NetworkView
from ..openflow.entries import Rule, matching
from .compiler import Priority, Table
from .sync import Switches

log = logging.getLogger("pricepath")

# It drops the controller's own frames if they come back, as the controller would.
_TRIAL = Rule(Table.SOURCE, Priority.BLOCKED, matching(eth_src=OWN_MAC), (("eth_dst", OWN_MAC),))


class Readdressing:
    """OpenFlow makes the action optional, so flows use it only where a trial rule was accepted."""

    def __init__(self, ledger: Ledger, network: NetworkView, switches: Switches) -> None:
        self._ledger = ledger
        self._network = network
        self._switches = switches
        self._able: set[int] = set(ledger.facts("network").get("readdressing", ()))
        self._on_trial: set[int] = set()

    def mac_for(self, end: Endpoint) -> str | None:
        return self._network.hosts.mac_of(end.address) if end.port.dpid in self._able else None

    def try_switch(self, dpid: int) -> None:
        self._on_trial.add(dpid)
        self._switches.want(("readdressing", dpid), [(dpid, _TRIAL)])

    def judge(self) -> set[int]:
        """Call it after a sync. Returns the switches that have gained or lost the ability."""
        changed = set()
        for dpid in list(filter(self._switches.ready, self._on_trial)):
            self._on_trial.remove(dpid)
            able = _TRIAL.key in (self._switches.connected[dpid].installed or ())
            if able != (dpid in self._able):
                changed.add(dpid)
            if not able:
                self._switches.want(("readdressing", dpid), ())
                log.warning(
                    "switch %s took no rule that sets a destination MAC address, so its hosts "
                    "will not get the packets of flows from other subnets",
                    self._network.topology.names[dpid],
                )
        if changed:
            self._able ^= changed
            self._ledger.stage_fact("network", "readdressing", sorted(self._able))
        return changed
