"""A whole trace as arrays: who is worth what, and who holds a link at the same time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...topologies import Network
from ..arrays import Flags, Floats, Ints
from ..compiling import compiled
from ..convex.queue_cost import best_surplus, queue_length
from ..loads import to_units
from ..request import Request
from ..search import kernels
from ..search.graph import Graph
from ..search.paths import Arcs, hop_limit
from ..search.trees import GraphArrays, graph_arrays
from ..timeline import timeline

# Past these sizes neighbouring periods are averaged, which can only raise the bound.
_MOST_CELLS = 1_500_000
_MOST_ENTRIES = 10_000_000


class Route(NamedTuple):
    """A request's number, and the arcs that it takes."""

    number: int
    arcs: Arcs


class Response(NamedTuple):
    """The Lagrangian bound at some tolls, and each request's surplus and cheapest route."""

    bound: float
    surplus: Floats
    routes: list[Route]

    @property
    def gaining(self) -> list[Route]:
        return [self.routes[i] for i in np.flatnonzero(self.surplus > 0)]


class _Changes(NamedTuple):
    """In compressed rows, the periods at which each request's share changes, and by what part."""

    rows: Ints
    periods: Ints
    parts: Floats


class _Asked(NamedTuple):
    src: Ints
    dst: Ints
    max_hops: Ints
    needs: Ints


class Plan(NamedTuple):
    """Whole requests on single paths that fit together."""

    welfare: float
    routes: list[Route]


class Instance:
    """Time is cut into periods, and a link's load is counted once in each.

    `share[request, period]` is the part of the period that the request is there for.
    `weight[period]` is what one queued packet costs in it; 0 if only capacity matters.
    `lossless` says that these periods give every solution its true cost and limits.
    """

    def __init__(self, network: Network, requests: Sequence[Request], queueing: float) -> None:
        self.graph = Graph(network)
        self.queueing = queueing
        self.capacity = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        self.src = np.array([network.index(r.src) for r in requests], dtype=np.int64)
        self.dst = np.array([network.index(r.dst) for r in requests], dtype=np.int64)
        self.rate = np.array([r.rate for r in requests], dtype=np.float64)
        self.value = np.array([(r.value or 0) * r.weight for r in requests], dtype=np.float64)
        self.max_hops = np.array([hop_limit(network, r.max_hops) for r in requests], np.int64)
        self.stays = np.array([r.duration is None for r in requests], dtype=np.bool_)
        self.units = np.array([to_units(r.rate) for r in requests], dtype=np.int64)
        self.limit = np.array([to_units(c) for c in self.capacity.tolist()], dtype=np.int64)

        # Step k lasts from event k to the next. A request is there from `start` until `end`.
        events = list(timeline(requests))
        self.start = np.zeros(len(requests), np.int64)
        self.end = np.full(len(requests), len(events))
        for step, event in enumerate(events):
            (self.start if event.arrives else self.end)[event.number] = step
        times = np.array([event.time for event in events])
        self.seconds = np.maximum(np.diff(times, append=times[-1]), 0)
        self._cut_into_periods(np.array([event.arrives for event in events]))

    def _cut_into_periods(self, arrives: Flags) -> None:
        parts: list[tuple[sparse.csr_array, Floats]] = []
        self.lossless = True
        present = (self.end - self.start).sum() / len(arrives)
        most = max(int(min(_MOST_ENTRIES / present, _MOST_CELLS / len(self.capacity))), 1)
        costs_by_second = bool(self.queueing) and not self.stays.all()
        # Beside requests that stay, those that pass add more cost than they would alone.
        self.mixed = costs_by_second and bool(self.stays.any())
        if costs_by_second:
            steps = np.flatnonzero(self.seconds)
            share, seconds = self._periods(steps, self.seconds[steps], most, ~self.stays)
            parts.append((share, self.queueing * seconds))
        self.steps = np.flatnonzero(self.seconds) if self.lossless and self.mixed else None
        if self.queueing and self.stays.any():
            parts.append((sparse.csr_array(self.stays[:, None] * 1.0), np.full(1, self.queueing)))
        if not self.queueing or self.mixed:
            # Loads peak between an arrival and a departure.
            peaks = np.flatnonzero(arrives & ~np.append(arrives[1:], False))
            share, _ = self._periods(peaks, np.ones(len(peaks)), most, np.ones_like(self.stays))
            parts.append((share, np.zeros(share.shape[1])))
        self.lossless &= not self.mixed
        self.share = sparse.hstack([share for share, _ in parts], format="csr")
        self.weight = np.concatenate([weight for _, weight in parts])
        # The marginal cost of an empty link, for each [arc, period].
        self.least_tolls: Floats = np.isfinite(self.capacity)[:, None] * self.weight
        # A request's share changes at few periods, so sums over time run on the changes.
        changes = self.share - self.share @ sparse.eye_array(len(self.weight), k=1, format="csr")
        changes.eliminate_zeros()
        self._changes = changes

    def _periods(
        self, steps: Ints, lengths: Floats, most: int, counted: Flags
    ) -> tuple[sparse.csr_array, Floats]:
        """These steps as at most `most` periods: the counted requests' shares, and the lengths."""
        self.lossless &= len(steps) <= most
        edges = np.linspace(0, len(steps), min(len(steps), most) + 1).round().astype(np.int64)
        clock = np.append(0, lengths.cumsum())
        comes, goes = np.searchsorted(steps, self.start), np.searchsorted(steps, self.end)
        first = np.searchsorted(edges, comes, side="right") - 1
        counts = (np.searchsorted(edges, goes) - first) * (counted & (goes > comes))
        who = np.repeat(np.arange(len(counts)), counts)
        period = first[who] + np.arange(len(who)) - (counts.cumsum() - counts)[who]
        since, until = edges[period], edges[period + 1]
        held = clock[np.minimum(goes[who], until)] - clock[np.maximum(comes[who], since)]
        totals = np.diff(clock[edges])
        shares = held / np.maximum(totals[period], 1e-300)
        return sparse.csr_array((shares, (who, period)), (len(counts), len(totals))), totals

    def respond(self, tolls: Floats, whole: bool) -> Response:
        """Let every request take its cheapest path, given the toll for filling [arc, period].

        The bound holds for any tolls of 0 or more. With `whole`, a request avoids links smaller
        than its rate.
        """
        onward = (tolls / self.capacity[:, None])[:, ::-1].cumsum(axis=1)[:, ::-1]
        share = self._changes
        needs = self.units if whole else np.zeros_like(self.units)
        costs, ends, arcs = _cheapest_paths(
            graph_arrays(self.graph),
            _Changes(share.indptr.astype(np.int64), share.indices.astype(np.int64), share.data),
            _Asked(self.src, self.dst, self.max_hops, needs),
            self.limit,
            np.ascontiguousarray(onward.T),
        )
        surplus = self.value - self.rate * costs
        costed = self.weight > 0
        links = tolls[:, ~costed].sum()
        links += (best_surplus(tolls[:, costed] / self.weight[costed]) * self.weight[costed]).sum()
        flat, cuts = arcs.tolist(), ends.tolist()
        routes = [Route(i, tuple(flat[cuts[i] : cuts[i + 1]])) for i in range(len(costs))]
        return Response(float(np.maximum(surplus, 0).sum() + links), surplus, routes)

    def fills(self, routes: Sequence[Route]) -> tuple[Ints, sparse.csr_array]:
        """Each route's request, and the utilization that it adds: [route, arc]."""
        owners = np.array([number for number, _ in routes], dtype=np.int64)
        arcs = np.array([arc for _, path in routes for arc in path], dtype=np.int64)
        which = np.repeat(np.arange(len(routes)), [len(path) for _, path in routes])
        fill = self.units[owners[which]] / self.limit[arcs] * np.isfinite(self.capacity[arcs])
        return owners, sparse.csr_array((fill, (which, arcs)), (len(routes), len(self.limit)))

    def utilization(self, routes: Sequence[Route], amounts: Floats) -> Floats:
        """Of each [arc, period], with these amounts of their requests on the routes."""
        owners, fills = self.fills(routes)
        changes = fills.T @ sparse.diags_array(amounts) @ self._changes[owners]
        used: Floats = np.maximum(changes.toarray().cumsum(axis=1), 0)
        return used

    def welfare(self, routes: Sequence[Route], amounts: Floats, room: Floats | float = 1) -> float:
        """Of a fractional solution, cut back to each cell's `room`; 0 if it cannot be known."""
        if not (self.lossless and routes):
            return 0.0
        owners, fills = self.fills(routes)
        used = self.utilization(routes, amounts)
        if (over := used / room).max() > 1 + 1e-9:
            crossed = fills.tocoo()
            stay = self.share[owners[crossed.row]].tocoo()
            worst = np.ones(len(routes))
            np.maximum.at(worst, crossed.row[stay.row], over[crossed.col[stay.row], stay.col])
            amounts = amounts / worst
            used = self.utilization(routes, amounts)
        costed = self.weight > 0
        queues = queue_length(used[:, costed]).sum(axis=0)
        return max(float(self.value[owners] @ amounts - queues @ self.weight[costed]), 0.0)

    def pack(self, candidates: Iterable[Route]) -> Plan:
        """Take each route in turn, unless its request has one, it does not fit or it does not pay.

        This works on every step and in the ledger's whole units, whatever the periods are.
        """
        steps = len(self.seconds)
        # Without departures, only the last step matters.
        start = np.full_like(self.start, steps - 1) if self.stays.all() else self.start
        offset = int(start.min())
        seconds = self.seconds[offset:]
        booked: dict[int, Ints] = {}  # For each arc, a row of all loads and one of those that stay.
        taken: dict[int, Arcs] = {}
        welfare = 0.0
        for number, arcs in candidates:
            if number in taken or not self.value[number]:
                continue
            span = slice(start[number] - offset, self.end[number] - offset)
            change = self.units[number] * np.array([[1], [int(self.stays[number])]])
            gain = self.value[number]
            for arc in arcs:
                if arc not in booked:
                    booked[arc] = np.zeros((2, len(seconds)), np.int64)
                before = booked[arc][:, span]
                if before[0].max() + change[0, 0] > self.limit[arc] - bool(self.queueing):
                    break
                if self.queueing and self.capacity[arc] < np.inf:
                    added = queue_length((before + change) / self.limit[arc])
                    added -= queue_length(before / self.limit[arc])
                    gain -= self.queueing * ((added[0] - added[1]) @ seconds[span] + added[1, -1])
            else:
                if gain > 0:
                    for arc in arcs:
                        booked[arc][:, span] += change
                    taken[number] = arcs
                    welfare += float(gain)
        return Plan(welfare, [Route(*route) for route in taken.items()])


@compiled
def _cheapest_paths(
    graph: GraphArrays,
    share: _Changes,
    requests: _Asked,
    limit: Ints,
    onward: Floats,
) -> tuple[Floats, Ints, Ints]:
    """Each request's least price per Mbit/s over its stay, and all the paths end to end.

    `onward[period, arc]` is the price from that period on, and `share` holds changes of share.
    """
    first, out, tail, head = graph
    rows, periods, parts = share
    src, dst, max_hops, needs = requests
    costs = np.full(len(src), np.inf)
    ends = np.zeros(len(src) + 1, np.int64)
    arcs = [np.int64(0)][:0]
    idle = np.zeros(len(tail))
    for i in range(len(src)):
        prices = np.zeros(len(tail))
        for entry in range(rows[i], rows[i + 1]):
            for arc in range(len(tail)):
                prices[arc] += parts[entry] * onward[periods[entry], arc]
        prices = np.maximum(prices, 0.0)
        query = (tail, head, prices, limit >= needs[i], idle, src[i], dst[i], i)
        path = kernels.cheapest_path(first, out, *query)
        if len(path) > max_hops[i]:
            path = kernels.cheapest_short_path(len(first) - 1, *query, max_hops[i])
        if len(path):
            costs[i] = prices[path].sum()
            arcs.extend(path)
        ends[i + 1] = len(arcs)
    return costs, ends, np.array(arcs, dtype=np.int64)
