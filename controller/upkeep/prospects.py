"""Telling cheaply that a flow which is down has no hope of a path yet."""

import heapq
import math

from ...mechanisms import Mechanism
from ...mechanisms.decision import MAX_PATHS
from ..bookings.reservations import Reservations
from ..model.flow import Flow
from ..model.ports import Endpoint
from .host_moves import HostMoves

_SLACK = 1e-6  # In Mbit/s: more than rounding can take off a rate.


class Prospects:
    """For one turn through the flows that are down, in which room is taken and none is freed.

    Every release brings such a turn, and asking the mechanism about each flow would take seconds.
    """

    def __init__(self, book: Reservations, hosts: HostMoves, mechanism: Mechanism) -> None:
        self._book = book
        self._hosts = hosts
        self._paths = 1 if mechanism.on_one_path() is mechanism else MAX_PATHS
        self._in_place: dict[tuple[Endpoint, Endpoint, bool], bool] = {}
        self._widths: dict[str, dict[str, float]] = {}
        self._exits: dict[str, list[tuple[str, float]]] = {}

    def may_fit(self, flow: Flow) -> bool:
        """A transfer may take less or wait, and a flow whose host has moved has other ends."""
        request, ends = flow.request, (flow.src, flow.dst, flow.circuit)
        if ends not in self._in_place:
            self._in_place[ends] = self._hosts.in_place(flow)
        if request.volume is not None or not self._in_place[ends]:
            return True
        if request.src not in self._widths:
            self._widths[request.src] = self._widest_from(request.src)
        width = self._widths[request.src].get(request.dst, -math.inf)
        return flow.schedule[0].rate <= self._paths * width + _SLACK

    def look_again(self) -> None:
        """Call it when room has been taken. Until then, `may_fit` is only too hopeful."""
        self._widths.clear()
        self._exits.clear()

    def _widest_from(self, src: str) -> dict[str, float]:
        """The most that one path can carry to each node that any reaches."""
        if not self._exits:
            arcs = self._book.topology.network.arcs
            for arc, room in zip(arcs, self._book.loads.room.tolist(), strict=True):
                if room:
                    self._exits.setdefault(arc.src, []).append((arc.dst, room))
        widths: dict[str, float] = {}
        heap = [(-math.inf, src)]
        while heap:
            negated, node = heapq.heappop(heap)
            if node not in widths:
                widths[node] = -negated
                for onward, room in self._exits.get(node, ()):
                    heapq.heappush(heap, (max(negated, -room), onward))
        return widths
