"""Which switches can carry labels, and the rules that keep other frames from passing as ones."""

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
from .trials import Trial

_ANY_LABEL = {"vlan_vid": (TAGGED, TAGGED), "vlan_pcp": RESERVED_PCP}


class Labelling(Trial):
    name = "labelling"
    rule = Rule(
        Table.SOURCE,
        Priority.BLOCKED,
        matching(eth_src=OWN_MAC, **_ANY_LABEL),
        (("pop_vlan", None), ("push_vlan", TAG_TYPE), vlan_field(IP_LABEL), ("vlan_pcp", 0)),
    )
    lack = "changes VLAN tags, so circuits keep off it, and flows are marked with DSCP 46"

    def __init__(
        self, ledger: Ledger, network: NetworkView, switches: Switches, pipeline: Pipeline
    ) -> None:
        super().__init__(ledger, network, switches)
        self._pipeline = pipeline

    def ip_labels(self, request: Request) -> tuple[int, ...]:
        """For an IP flow that takes new routes: none while any switch in use cannot carry one.

        Switches that are told no queue choose one by DSCP, and so do those that keep delay bounds.
        """
        marking, by_dscp = self._pipeline.marking, request.delay_bounded or not self._pipeline.queue
        wanted = marking == "vlan" or (marking == "auto" and not by_dscp)
        fit = wanted and not (self._doubtful and self.unable())
        return (IP_LABEL, IP_LABEL) if fit else ()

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
