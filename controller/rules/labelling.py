"""Which switches can carry labels, and the rules that keep other frames from passing as ones."""

import logging
from collections.abc import Iterable, Iterator

from ...mechanisms import Request
from ..ledger.store import Ledger
from ..network.frames import ARP, OWN_MAC
from ..network.view import NetworkView
from ..openflow.entries import CONTROLLER, TAG_TYPE, TAGGED, Placed, Rule, matching
from .compiler import ARP_METER, IP_LABEL, Pipeline, Priority, Table
from .lanes import RESERVED_PCP, vlan_field
from .resolution import NEIGHBOUR_DISCOVERY
from .sync import Switches

log = logging.getLogger("pricepath")

_ANY_LABEL = {"vlan_vid": (TAGGED, TAGGED), "vlan_pcp": RESERVED_PCP}

# It drops the controller's own frames if they come back, as the controller would.
_TRIAL = Rule(
    Table.SOURCE,
    Priority.BLOCKED,
    matching(eth_src=OWN_MAC, **_ANY_LABEL),
    (("pop_vlan", None), ("push_vlan", TAG_TYPE), vlan_field(IP_LABEL), ("vlan_pcp", 0)),
)


class Labelling:
    """OpenFlow makes VLANs optional, so a switch is `able` only if it accepted a trial rule."""

    def __init__(
        self, ledger: Ledger, network: NetworkView, switches: Switches, pipeline: Pipeline
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._switches = switches
        self._pipeline = pipeline
        self.able: set[int] = set(ledger.facts("network").get("labelling", ()))
        self._on_trial: set[int] = set()
        self._doubtful: set[int] = set()  # They have connected, and are not known to be able.

    def ip_labels(self, request: Request) -> tuple[int, ...]:
        """For an IP flow that takes new routes: none while any switch in use cannot carry one.

        Switches that are told no queue choose one by DSCP, and so do those that keep delay bounds.
        """
        marking, by_dscp = self._pipeline.marking, request.delay_bounded or not self._pipeline.queue
        wanted = marking == "vlan" or (marking == "auto" and not by_dscp)
        fit = wanted and not (self._doubtful and self.unable())
        return (IP_LABEL, IP_LABEL) if fit else ()

    def unable(self) -> set[int]:
        return set(filter(self._switches.ready, self._doubtful))

    def try_switch(self, dpid: int) -> None:
        self._on_trial.add(dpid)
        self._doubtful |= {dpid} - self.able
        self._switches.want(("labelling", dpid), [(dpid, _TRIAL)])

    def judge(self) -> set[int]:
        """Call it after a sync. Returns the switches that have gained or lost the ability."""
        changed = set()
        for dpid in list(filter(self._switches.ready, self._on_trial)):
            self._on_trial.remove(dpid)
            able = _TRIAL.key in (self._switches.connected[dpid].installed or ())
            if able != (dpid in self.able):
                changed.add(dpid)
            if able:
                self._doubtful.discard(dpid)
            else:
                self._doubtful.add(dpid)
                self._switches.want(("labelling", dpid), ())
                log.warning(
                    "switch %s took no rule that changes VLAN tags, so circuits keep off it, "
                    "and flows are marked with DSCP 46",
                    self._network.topology.names[dpid],
                )
        if changed:
            self.able ^= changed
            self._ledger.stage_fact("network", "labelling", sorted(self.able))
        return changed

    def guards(self, dpid: int, cabled: Iterable[int], arp_meter: int = ARP_METER) -> list[Placed]:
        """For what looks like a label and belongs to no lane. `cabled` ports lead to switches."""
        rules = self._guards(cabled, arp_meter) if dpid in self.able else ()
        return [(dpid, rule) for rule in rules]

    def _guards(self, cabled: Iterable[int], arp_meter: int) -> Iterator[Rule]:
        best_effort = self._pipeline.best_effort
        for port in cabled:
            # It was on its way when its flow moved or ended. A circuit's frame must not get out.
            yield Rule(Table.SOURCE, Priority.STRAY_LABEL, matching(in_port=port, **_ANY_LABEL))
            if best_effort:
                packet = matching(in_port=port, vlan_vid=TAGGED | IP_LABEL, vlan_pcp=RESERVED_PCP)
                pop = (("pop_vlan", None),)
                yield Rule(Table.SOURCE, Priority.STRAY_PACKET, packet, pop, Table.DELIVER)
        # A host's own tag loses the priority that would make it a label.
        demote, onward = ((("vlan_pcp", 0),), Table.DELIVER) if best_effort else ((), None)
        yield Rule(Table.SOURCE, Priority.FALSE_LABEL, matching(**_ANY_LABEL), demote, onward)
        ask = (("output", CONTROLLER),)
        for kind in ({"eth_type": ARP}, *NEIGHBOUR_DISCOVERY):
            match = matching(**kind, **_ANY_LABEL)
            yield Rule(Table.SOURCE, Priority.FALSE_LABEL_ARP, match, ask, meter=arp_meter)
