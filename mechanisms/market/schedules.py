"""The cheapest schedule of a stay, a window or a transfer, where the price rises with the load."""

import math
from typing import Any

import numpy as np

from ..adaptive.evidence import widest
from ..arrays import Floats, Ints
from ..calendar.calendar import Calendar
from ..calendar.terms import Span, stay_end
from ..decision import Charge, Piece, Schedule, one_way
from ..loads import UNITS_PER_MBIT
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import two_way_room
from ..search.graph import Graph
from ..search.over_time import cheapest_start
from ..search.paths import hop_limit, path_along
from ..search.trees import graph_arrays
from .curves import Curves
from .room import Cells, cell_edges, cell_prices, cut, integrate, room_between
from .routes import LOYALTY, Routes, routes
from .speeds import speeds_for

_FEW_CHANGES = 600  # On a calendar with no more changes of load, each one begins a cell.
_SPEEDS = np.arange(7) / 6  # A transfer's, as shares of the most that it could have.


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
        search = _Search(graph, request, max_hops, self._curves, self._cells(graph, request))
        if request.volume is not None:
            return search.transfer(request.volume / BYTES_PER_MBIT)
        return search.stay() if request.deadline is None else search.window(request.weight)

    def _cells(self, graph: Graph, request: Request) -> Cells:
        """An arc has no room while it is out or closed, nor more than the way back allows."""
        calendar, (start, end) = self._calendar, self._span
        edges = cell_edges(self._curves, self._now, start, end)
        closures = calendar._closures
        breaks = [self._room.times] if self._room.changes <= _FEW_CHANGES else []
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


class _Search:
    def __init__(
        self, graph: Graph, request: Request, max_hops: int | None, curves: Curves, cells: Cells
    ) -> None:
        self._graph, self._request, self._curves, self._cells = graph, request, curves, cells
        self._src, self._dst = graph.network.index(request.src), graph.network.index(request.dst)
        self._max_hops = hop_limit(graph.network, request.max_hops, max_hops)
        self._full = np.full(len(cells.edges) - 1, float(request.rate))

    def stay(self) -> Schedule:
        """Through all the cells, on one path if changing paths would save little."""
        edges, prices = self._cells.edges, cell_prices(self._curves, self._cells, self._full)
        changing, seconds = self._routes(prices), edges[1:] - edges[:-1]
        if (least := changing.least @ seconds) == math.inf:
            return ()
        steady = self._routes((prices @ seconds).reshape(-1, 1))
        if steady.price[0] <= least * (1 + LOYALTY):
            return self._pieces(edges[:: len(edges) - 1], self._full[:1], steady.arcs)
        return self._pieces(edges, self._full, changing.arcs)

    def window(self, duration: float) -> Schedule:
        edges = self._cells.edges
        found = self._routes(cell_prices(self._curves, self._cells, self._full))
        start = cheapest_start(edges, found.price, edges[0], edges[-1], float(duration))
        if start == math.inf or (end := stay_end(start, duration)) > math.nextafter(
            edges[-1], math.inf
        ):
            return ()
        # Rounding must not carry the end into a cell that has no room.
        if abs((near := edges.item(np.abs(edges - end).argmin())) - end) <= 2 * math.ulp(end):
            end = near
        return self._pieces(edges.clip(start, end), self._full, found.arcs)

    def transfer(self, volume: float) -> Schedule:
        graph, cells = self._graph, self._cells
        widths = widest(graph.size, graph.tail, graph.head, cells.least, self._src, self._max_hops)
        rates = _SPEEDS[:, None] * np.minimum(widths[self._dst], self._full)
        rates[:-1] = np.floor(rates[:-1] * 1e6) / 1e6
        found = [self._routes(cell_prices(self._curves, cells, rate)) for rate in rates[1:]]
        costs = np.array([rates[0], *(one.price for one in found)])
        edges, speeds = speeds_for(volume, cells.edges, rates, costs)
        cell, arcs = np.arange(len(speeds)) // 2, np.array([one.arcs for one in found])
        return self._pieces(edges, rates[speeds, cell], arcs[speeds - 1, cell])

    def _routes(self, prices: Floats) -> Routes:
        return routes(graph_arrays(self._graph), prices, self._src, self._dst, self._max_hops)

    def _pieces(self, edges: Floats, rates: Floats, arcs: Ints) -> Schedule:
        """Without the empty parts, and with those that continue one another joined."""
        held = np.flatnonzero((rates > 0) & (edges[1:] > edges[:-1]))
        columns = (edges[held], edges[held + 1], rates[held], arcs[held])
        parts: list[list[Any]] = []
        for start, end, rate, row in zip(*(column.tolist() for column in columns), strict=True):
            if parts and parts[-1][1:] == [start, rate, row]:
                parts[-1][1] = end
            else:
                parts.append([start, end, rate, row])
        network, src = self._graph.network, self._request.src
        return tuple(
            Piece(start, end, (path_along(network, src, tuple(row[: row.index(-1)]), rate),))
            for start, end, rate, row in parts
        )
