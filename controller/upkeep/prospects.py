"""Telling cheaply that a flow which is down has no hope of a path yet."""

from ...mechanisms import Mechanism
from ...mechanisms.arrays import Floats
from ...mechanisms.decision import MAX_PATHS
from ...mechanisms.search.widths import widths_from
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
        self._widths: dict[str, Floats] = {}

    def may_fit(self, flow: Flow) -> bool:
        """A transfer may take less or wait, and a flow whose host has moved has other ends."""
        request, ends = flow.request, (flow.src, flow.dst, flow.circuit)
        if ends not in self._in_place:
            self._in_place[ends] = self._hosts.in_place(flow)
        if request.volume is not None or not self._in_place[ends]:
            return True
        graph, src = self._book.graph, request.src
        if src not in self._widths:
            self._widths[src] = widths_from(graph, self._book.loads.room, src, graph.size)
        width: float = self._widths[src].item(graph.network.index(request.dst))
        return flow.schedule[0].rate <= self._paths * width + _SLACK

    def look_again(self) -> None:
        """Call it when room has been taken. Until then, `may_fit` is only too hopeful."""
        self._widths.clear()
