"""The cheapest schedule of a stay, a window or a transfer, where the price rises with the load."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..calendar.calendar import Calendar
from ..calendar.terms import Span, stay_end
from ..decision import Charge, Path, Piece, Schedule, one_way
from ..loads import UNITS_PER_MBIT
from ..posted.transfers import MAX_PIECES
from ..request import BYTES_PER_MBIT, Request
from ..search.constraints import two_way_room
from ..search.graph import Graph, rows_of
from ..search.over_time import cheapest_start
from ..search.paths import hop_limit, path_along
from ..search.trees import GraphArrays, graph_arrays
from .curves import Curves
from .room import Cells, cell_edges, cell_prices, changes_near, cut, integrate, room_between
from .routes import routes
from .search import Pieces, Wanted, joined, stay, transfer

_FEW_CHANGES = 600  # On a calendar with no more changes of load, each one begins a cell,
_MOST_PRICES = 40_000  # unless that would add more than so many arcs × cells.
_MOST_CHANGES = 1000  # A transfer that meets more changes of load keeps to the coarse cells.
_FINE_CELLS = 48  # A stay that finds no room tries again, free to change paths this often.


class Offer:
    """The room on a calendar during one span, at one set of prices."""

    def __init__(self, curves: Curves, calendar: Calendar, span: Span, now: float) -> None:
        self._curves, self._calendar, self._now = curves, calendar, float(now)
        self._span = Span(float(span.start), float(span.end))
        self._room = room = room_between(calendar._blocks, *self._span)
        inside = len(room.times) - len(room.first)
        self._exact = room.changes <= _FEW_CHANGES and inside * len(room.first) <= _MOST_PRICES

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
        arrays, curves, cells = graph_arrays(graph), self._curves, self._cells(graph, request)
        if request.volume is not None:
            rows, arcs = self._transfer(graph, request, cells, wanted, request.volume)
        elif request.deadline is not None:
            rows, arcs = _window(arrays, curves, cells, wanted, float(request.weight))
        else:
            rows, arcs = stay(arrays, curves, cells, wanted)
            if not (len(rows) or self._exact):
                finer = self._cells(graph, request, np.linspace(*self._span, _FINE_CELLS + 1))
                rows, arcs = stay(arrays, curves, finer, wanted)
        ways = [tuple(way[: way.index(-1)]) for way in arcs.tolist()]
        nodes = {way: path_along(network, request.src, way, 0).nodes for way in set(ways)}
        return tuple(
            Piece(start, end, (Path(nodes[way], way, rate),))
            for (start, end, rate), way in zip(rows.tolist(), ways, strict=True)
        )

    def _transfer(
        self, graph: Graph, request: Request, cells: Cells, wanted: Wanted, volume: float
    ) -> Pieces:
        """A second search follows each change of load on the paths that the first one chose.

        So the transfer fills the gaps between stays, which no stay could use, and leaves the peaks.
        """
        arrays, mbit = graph_arrays(graph), volume / BYTES_PER_MBIT
        found = transfer(arrays, self._curves, cells, wanted, mbit)
        near = changes_near(self._room, *found, self._curves.tick)
        # Switches could not follow more than about a change a second.
        if self._exact or not 0 < len(near) <= min(_MOST_CHANGES, self._span.seconds):
            return found
        # Only those paths' arcs are searched again, so a large network costs no more.
        used = np.unique(found[1])[1:]
        finer = self._cells(graph, request, near, used)
        part, src, dst = _subgraph(graph, used, wanted)
        curves = self._curves._replace(knots=self._curves.knots.take(used, axis=1))
        hops = min(wanted.max_hops, len(used))
        rows, arcs = transfer(part, curves, finer, Wanted(src, dst, hops, wanted.rate), mbit)
        return (rows, np.append(used, -1)[arcs]) if 0 < len(rows) <= MAX_PIECES else found

    def _cells(
        self, graph: Graph, request: Request, more: Floats | None = None, arcs: Ints | None = None
    ) -> Cells:
        """With `more` edges, and for only some `arcs`.

        An arc has no room while it is out or closed, nor more than the way back allows.
        """
        calendar, (start, end) = self._calendar, self._span
        edges = cell_edges(self._curves, self._now, start, end)
        closures = calendar._closures
        breaks = [self._room.times] if self._exact else []
        if more is not None:
            breaks.append(more)
        if out := bool(closures) or not calendar.loads.usable.all():
            breaks += [
                closures.starts,
                closures.ends,
                np.array([calendar.now + calendar.repair_time]),
            ]
        if breaks:
            edges = np.unique(np.concatenate([edges, *breaks]).clip(start, end))
        arcs = np.arange(len(graph.tail)) if arcs is None else arcs
        cells = Cells(self._now, edges, *cut(self._room, edges, arcs))
        usable = calendar.peaks(edges).usable.T if out else None
        if usable is not None:
            cells.least[~usable[arcs]] = 0
        if request.reverse_rate is not None:
            twins = graph.twins[arcs]
            back = cut(self._room, edges, twins % len(graph.tail))[0]
            back = back if usable is None else back * usable[twins]
            room = (np.rint(way * UNITS_PER_MBIT).astype(np.int64) for way in (cells.least, back))
            cells.least[:] = two_way_room(request, *room) / UNITS_PER_MBIT
        return cells


def _subgraph(graph: Graph, arcs: Ints, wanted: Wanted) -> tuple[GraphArrays, int, int]:
    """These arcs alone, with their nodes numbered anew; and the request's ends among those."""
    nodes = np.union1d(graph.tail[arcs], graph.head[arcs])
    tail, head = nodes.searchsorted(graph.tail[arcs]), nodes.searchsorted(graph.head[arcs])
    first, out, _ = rows_of(tail, head, len(nodes))
    src, dst = nodes.searchsorted(wanted[:2]).tolist()
    return (first, out, tail, head), src, dst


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
