"""The cheapest way to move a volume through steps of room and price; of those, the earliest."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...topologies.quantities import LEAST_RATE
from ..arrays import Floats, Ints
from ..decision import Piece, Schedule
from ..loads import to_rate, to_units
from ..request import BYTES_PER_MBIT, Request
from ..search.graph import Graph
from ..search.paths import path_along
from .transfer_kernels import FIRST, STEP, STOP, UNITS, options_by_step, regrouped, steady_paths

MAX_PIECES = 64
COARSE = f"the best schedule had tiny pieces or more than {MAX_PIECES}, so a simpler one was chosen"


class Supply(NamedTuple):
    """`room[step, arc]` in units, and `prices[level, step, arc]` for rates up to each level."""

    edges: Floats
    room: Ints
    prices: Floats
    levels: Ints


class Found(NamedTuple):
    schedule: Schedule
    exact: bool


class _Runs(NamedTuple):
    """The option that is used from each start to each end."""

    options: Ints
    starts: Floats
    ends: Floats


@dataclass(frozen=True)
class Transfer:
    graph: Graph
    request: Request
    max_hops: int | None

    @property
    def seconds(self) -> float:
        """How long it takes at its full rate."""
        return (self.request.volume or 0.0) / BYTES_PER_MBIT / self.request.rate

    def schedule(self, supply: Supply) -> Found | None:
        """The best schedule if it is tidy; or else the best on the finest grid that makes it so."""
        tiny = min(1.0, self.seconds / 1000)
        width, span = 2.0 ** math.ceil(math.log2(tiny)), supply.edges[-1] - supply.edges[0]
        exact, allowed = True, None
        while (runs := self._cheapest(supply)) is not None:
            if runs:
                found = Found(runs, exact)
                # What is left over for the last piece to be filled may be tiny on any grid.
                if sum(piece.end - piece.start < tiny for piece in runs) <= 1:
                    return found
                allowed = allowed or found
            if width > 2 * span:
                break
            wider = _on_grid(supply.edges, width)
            while not runs and len(wider) >= len(supply.edges) and width <= span:
                width *= 2
                wider = _on_grid(supply.edges, width)
            room, prices = regrouped(supply.edges, supply.room, supply.prices, wider)
            supply, exact, width = Supply(wider, room, prices, supply.levels), False, 2 * width
        return allowed

    def _cheapest(self, supply: Supply) -> Schedule | None:
        """None if the volume cannot be moved, and empty if that takes too many pieces."""
        graph, request = self.graph, self.request
        needed = self.seconds * to_units(request.rate)
        options, margins, arcs = options_by_step(
            graph.layout,
            graph.size,
            *graph.query(request, self.max_hops),
            supply.edges,
            supply.room,
            supply.prices,
            supply.levels,
            to_units(LEAST_RATE),
            needed,
        )
        if (runs := _fill(supply.edges, options, margins, needed)) is None:
            return None
        taken = steady_paths(options, arcs, supply.room, supply.prices, runs.options)
        units = options[runs.options, UNITS]
        same = (taken[1:] == taken[:-1]) & (units[1:] == units[:-1])
        firsts = np.flatnonzero(np.append(True, ~same | (runs.starts[1:] != runs.ends[:-1])))
        if len(firsts) > MAX_PIECES:
            return ()
        pieces = []
        for first, stop in zip(firsts, [*firsts[1:], len(taken)], strict=True):
            option, held = options[taken[first]], units.item(first)
            rate = request.rate if held == to_units(request.rate) else to_rate(held)
            steps = tuple(arcs[option[FIRST] : option[STOP]].tolist())
            path = path_along(graph.network, request.src, steps, rate)
            pieces.append(Piece(runs.starts.item(first), runs.ends.item(stop - 1), (path,)))
        return tuple(pieces)


def _on_grid(edges: Floats, width: float) -> Floats:
    """The ends, and the multiples of `width` on either side of each edge between them."""
    inside = edges[1:-1] / width
    around = np.concatenate((np.floor(inside) * width, np.ceil(inside) * width, edges[[0, -1]]))
    return np.unique(np.clip(around, edges[0], edges[-1]))


def _fill(edges: Floats, options: Ints, margins: Floats, needed: float) -> _Runs | None:
    """Take options, the cheapest and then the earliest first, until they carry enough."""
    if not len(options):
        return None
    steps, units = options[:, STEP], options[:, UNITS]
    follows = np.append(False, steps[1:] == steps[:-1])
    gains = units - np.append(0, units[:-1]) * follows
    order = np.argsort(margins, kind="stable")
    sums = np.cumsum((gains * (edges[steps + 1] - edges[steps]))[order])
    # Times are rounded, and a volume that fits on paper must not be refused for that.
    slack = min(needed * 1e-12 + float(units.max()) * math.ulp(edges[-1]), needed / 2)
    count = int(np.searchsorted(sums, needed - slack))
    if count == len(sums):
        return None
    last, step = order.item(count), steps.item(order[count])
    used = np.full(len(edges) + 1, -1)  # With a step to spare at each end.
    np.maximum.at(used, steps[order[: count + 1]] + 1, order[: count + 1])
    chosen = used[used >= 0]
    starts, ends = edges[steps[chosen]], edges[steps[chosen] + 1]
    if sums[count] <= needed + slack:
        return _Runs(chosen, starts, ends)
    at, start, end = int(np.searchsorted(chosen, last)), edges.item(step), edges.item(step + 1)
    seconds = (needed - (sums.item(count - 1) if count else 0.0)) / gains.item(last)
    if not follows[last] and used[step] < 0 <= used[step + 2]:
        # Running on into the next step saves a pause, and ends no later.
        starts[at] = max(min(end - seconds, math.nextafter(end, 0)), start)
        return _Runs(chosen, starts, ends)
    ends[at] = cut = min(max(start + seconds, math.nextafter(start, math.inf)), end)
    if follows[last] and cut < end:
        after = at + 1
        chosen, starts = np.insert(chosen, after, last - 1), np.insert(starts, after, cut)
        ends = np.insert(ends, after, end)
    return _Runs(chosen, starts, ends)
