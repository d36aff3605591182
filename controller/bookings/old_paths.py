"""Keeping the path that a working flow leaves, until the packets on it have arrived."""

from collections import defaultdict
from collections.abc import Iterator

from ..model.flow import Flow
from ..openflow.entries import Placed, Rule, overlap
from ..rules.compiler import Pipeline, Table
from ..rules.sync import Switches

# For queues, for delays that no file states, and for Open vSwitch, which forwards by its cache for
# some milliseconds after it has confirmed a new rule.
MARGIN_SECONDS = 0.25


class OldPaths:
    def __init__(self, pipeline: Pipeline, switches: Switches) -> None:
        self._pipeline = pipeline
        self._switches = switches
        self._left: dict[int, float] = {}  # Seconds to wait, once the new rules are confirmed.
        self._due: dict[int, float] = {}

    def follow(self, former: Flow | None, flow: Flow) -> None:
        """Take a flow's new state, after its own rules are wanted. None had no working path."""
        if former is None:
            return self._drop(flow.id)
        kept = {route.hops for route in flow.routes}
        delays = [sum(route.delays) / 1000 for route in former.routes if route.hops not in kept]
        if delays or not kept:
            self._drop(flow.id)
        if delays and kept:
            self._left[flow.id] = MARGIN_SECONDS + max(delays)
            self._switches.want(("old path", flow.id), self._spare_rules(former, flow))

    def _drop(self, id: int) -> None:
        if self._left.pop(id, None) or self._due.pop(id, None):
            self._switches.want(("old path", id), ())

    def advance(self, now: float) -> bool:
        """Call it after a sync. Whether any rules are no longer wanted."""
        while self._left:
            id, seconds = self._left.popitem()
            self._due[id] = now + seconds
        over = [id for id, due in self._due.items() if due <= now]
        for id in over:
            self._drop(id)
        return bool(over)

    def _spare_rules(self, former: Flow, flow: Flow) -> Iterator[Placed]:
        """Those that match no packet of the new routes, on switches that have room for them."""
        old = self._pipeline.downstream(former)
        new = defaultdict(list)
        for dpid, entry in self._pipeline.flow(flow):
            if isinstance(entry, Rule):
                new[dpid].append(entry.match)
        for dpid, rule in old:
            assert isinstance(rule, Rule)
            room = self._switches.room.free(dpid, Table.RESERVED) >= len(old)
            rivalled = any(overlap(rule.match, match) for match in new[dpid])
            if room and not rivalled and self._switches.ready(dpid):
                yield dpid, rule
