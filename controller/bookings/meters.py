"""Which of each switch's meter ids are in use."""

import heapq
from collections import defaultdict
from collections.abc import Container

from ...mechanisms.records import amended
from ..model.flow import Flow
from ..model.ports import Endpoint
from ..rules.compiler import FIRST_FLOW_METER, has_way_back

Ids = tuple[int, ...]


class MeterIds:
    """One switch's meter ids. They are reused, least first, since switches have few."""

    def __init__(self) -> None:
        self._used: set[int] = set()
        self._freed: list[int] = []
        self._next = FIRST_FLOW_METER

    def __contains__(self, id: int) -> bool:
        return id in self._used

    def spare(self, besides: Container[int] = ()) -> int:
        while self._freed and self._freed[0] in self._used:
            heapq.heappop(self._freed)
        while self._next in self._used:
            self._next += 1
        spare = self._freed[0] if self._freed else self._next
        while spare in besides or spare in self._used:
            spare += 1
        return spare

    def take(self, ids: Ids) -> None:
        self._used.update(ids)

    def free(self, ids: Ids) -> None:
        for id in ids:
            self._used.remove(id)
            if id >= FIRST_FLOW_METER:  # A flow from an older ledger may hold a lesser one.
                heapq.heappush(self._freed, id)
        # A flow that moves takes its ids straight back, which leaves them in the heap.
        if len(self._freed) > 2 * self._next:
            self._freed = sorted(set(self._freed) - self._used)


class Meters:
    def __init__(self) -> None:
        self.on: dict[int, MeterIds] = defaultdict(MeterIds)  # By dpid.

    def take(self, flow: Flow) -> None:
        self.on[flow.src.port.dpid].take(flow.meters)
        self.on[flow.dst.port.dpid].take(flow.ack_meters)

    def free(self, flow: Flow) -> None:
        self.on[flow.src.port.dpid].free(flow.meters)
        self.on[flow.dst.port.dpid].free(flow.ack_meters)

    def metered(self, flow: Flow) -> Flow:
        """The flow with meters for each of its routes. It keeps those that it has, if down too."""
        has = flow.meters, flow.ack_meters
        if flow.state == "down" or not flow.live:
            return flow
        back = has_way_back(flow.request, flow.match)
        meters, acks = self.spare(flow.src, flow.dst, back, len(flow.routes), *has)
        return flow if (meters, acks) == has else amended(flow, meters=meters, ack_meters=acks)

    def spare(
        self, src: Endpoint, dst: Endpoint, back: bool, routes: int, ids: Ids = (), acks: Ids = ()
    ) -> tuple[Ids, Ids]:
        """`ids`, and `acks` for a way `back`, made up to one for each route with spare meters."""
        same_switch = src.port.dpid == dst.port.dpid
        while len(ids) < routes:
            ids += (self.on[src.port.dpid].spare(ids + acks * same_switch),)
        if not back:
            return ids[:routes], ()
        while len(acks) < routes:
            acks += (self.on[dst.port.dpid].spare(acks + ids * same_switch),)
        return ids[:routes], acks[:routes]
