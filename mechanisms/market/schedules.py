"""The cheapest schedule of a stay, a window or a transfer, where the price rises with the load."""

import math

import numpy as np

from ..calendar.calendar import Calendar
from ..calendar.terms import Span, stay_end
from ..decision import Charge, Piece, Schedule, one_way
from ..loads import UNITS_PER_MBIT
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import two_way_room
from ..search.graph import Graph
from ..search.over_time import cheapest_start
from ..search.paths import hop_limit, path_along
from ..search.trees import GraphArrays, graph_arrays
from .curves import Curves
from .room import Cells, cell_edges, cell_prices, cut, integrate, room_between
from .routes import routes
from .search import Pieces, Wanted, joined, stay, transfer

_FEW_CHANGES = 600  # On a calendar with no more changes of load, each one begins a cell.
_FINE_CELLS = 48  # A stay that finds no room tries again, free to change paths this often.


class Offer:
    """The room on a calendar during one span, at one set of prices."""

    def __init__(self, curves: Curves, calendar: Calendar, span: Span, now: float) -> None:
        self._curves, self._calendar, self._now = curves, calendar, float(now)
        self._span = Span(float(span.start), float(span.end))
        self._room = room_between(calendar._blocks, *self._span)

    def charges(self, schedule: Schedule) -> tuple[Charge, ...]:
        rows = []
        for piece in schedule:
            rates: dict[int, float] = {}
            for path in one_way(piece.paths, self._calendar.network.twins):
                for arc in path.arcs:
                    rates[arc] = rates.get(arc, 0.0) + path.rate
            rows += [(piece.start, piece.end, arc, rate) for arc, rate in rates.items()]
        held = np.array(rows, np.float64).reshape(-1, 4)
        charges = integrate(self._room, self._curves, self._now, held)
        return tuple(Charge(*row) for row in charges.tolist())

    def cheapest(self, graph: Graph, request: Request, max_hops: int | None) -> Schedule:
        """Empty if no schedule fits the cells."""
        network = graph.network
        src, dst = network.index(request.src), network.index(request.dst)
        hops = hop_limit(network, request.max_hops, max_hops)
        wanted = Wanted(src, dst, hops, float(request.rate))
        query = (graph_arrays(graph), self._curves, self._cells(graph, request), wanted)
        if request.volume is not None:
            rows, arcs = transfer(*query, request.volume / BYTES_PER_MBIT)
        elif request.deadline is not None:
            rows, arcs = _window(*query, float(request.weight))
        else:
            rows, arcs = stay(*query)
            if not len(rows) and self._room.changes > _FEW_CHANGES:
                finer = self._cells(graph, request, _FINE_CELLS)
                rows, arcs = stay(query[0], self._curves, finer, wanted)
        ways = (tuple(way[: way.index(-1)]) for way in arcs.tolist())
        return tuple(
            Piece(start, end, (path_along(network, request.src, way, rate),))
            for (start, end, rate), way in zip(rows.tolist(), ways, strict=True)
        )

    def _cells(self, graph: Graph, request: Request, parts: int = 1) -> Cells:
        """An arc has no room while it is out or closed, nor more than the way back allows."""
        calendar, (start, end) = self._calendar, self._span
        edges = cell_edges(self._curves, self._now, start, end)
        closures = calendar._closures
        breaks = [self._room.times] if self._room.changes <= _FEW_CHANGES else []
        if parts > 1:
            breaks.append(np.linspace(start, end, parts + 1))
        if out := bool(closures) or not calendar.loads.usable.all():
            breaks += [
                closures.starts,
                closures.ends,
                np.array([calendar.now + calendar.repair_time]),
            ]
        if breaks:
            edges = np.unique(np.concatenate([edges, *breaks]).clip(start, end))
        cells = cut(self._room, self._now, edges)
        if out:
            cells.least[~calendar.peaks(edges).usable.T] = 0
        if request.reverse_rate is not None:
            room = np.rint(cells.least * UNITS_PER_MBIT).astype(np.int64)
            cells.least[:] = two_way_room(request, room, room[graph.twins]) / UNITS_PER_MBIT
        return cells


def _window(
    graph: GraphArrays, curves: Curves, cells: Cells, wanted: Wanted, duration: float
) -> Pieces:
    edges, rates = cells.edges, np.full(len(cells.edges) - 1, wanted.rate)
    found = routes(graph, cell_prices(curves, cells, rates), *wanted[:3])
    start = cheapest_start(edges, found.price, edges[0], edges[-1], duration)
    last = math.nextafter(edges[-1], math.inf)
    if start == math.inf or (end := stay_end(start, duration)) > last:
        return joined(edges, rates * 0, found.arcs)
    # Rounding must not carry the end into a cell that has no room.
    if abs((near := edges.item(np.abs(edges - end).argmin())) - end) <= 2 * math.ulp(end):
        end = near
    return joined(edges.clip(start, end), rates, found.arcs)
