"""A network as arrays, and the searches on it by node name."""

from collections.abc import Iterator
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...topologies import Network
from ..arrays import Flags, Floats, Ints
from ..decision import Path, Reason, new_path
from ..loads import Loads, to_units
from ..request import Request
from . import kernels
from .constraints import allowed_arcs, stops, why_ends_conflict
from .offers import exact_sum, route
from .paths import hop_limit
from .waypoints import Waypoints

_SALT_BITS = 2**63 - 1
_REMEMBERED_BYTES = 2**23
_REMEMBERED_MASKS = 64
_FLOAT = np.dtype(np.float64)


class Rows(NamedTuple):
    """The arcs that leave node v are `out[first[v]:first[v + 1]]`."""

    first: Ints
    out: Ints
    head: Ints


def rows_of(tail: Ints, head: Ints, nodes: int) -> Rows:
    out = np.argsort(tail, kind="stable")
    return Rows(np.searchsorted(tail[out], np.arange(nodes + 1)), out, head)


class Query(NamedTuple):
    """A request as the kernels take it."""

    src: int
    dst: int
    salt: int
    max_hops: int


class Graph:
    """`tail[arc]` and `head[arc]` are positions in `network.nodes`. `seed` settles ties."""

    def __init__(self, network: Network, seed: int = 0) -> None:
        self.network = network
        self.tail = np.array([network.index(arc.src) for arc in network.arcs], dtype=np.int64)
        self.head = np.array([network.index(arc.dst) for arc in network.arcs], dtype=np.int64)
        self.rows = rows_of(self.tail, self.head, len(network.nodes))
        self._everything = np.ones(len(self.tail), dtype=np.bool_)
        self._seed = seed
        self._hops: dict[tuple[str, bytes], Ints] = {}
        self._allowed: dict[object, Flags] = {}
        self._joined: dict[object, bool] = {}
        self.size = len(network.nodes)
        self.ends = [arc.dst for arc in network.arcs]
        self.layout = kernels.lay_out(self.size, self.tail, self.head)

    def cheapest(
        self, request: Request, prices: Floats, loads: Loads, max_hops: int | None = None
    ) -> Path | Reason:
        """The cheapest path with room for the request, or the reason that there is none.

        Prices must not be negative, and an infinite one closes its arc. The path is within
        `max_hops` and the request's own limit. Ties go to the fewest hops, then to a seeded draw.

        It keeps to the request's `avoid` and `via`, and has room for its `reverse_rate`. To count
        the price of the way back, pass prices from `both_ways`.
        """
        arcs, _ = self.offer(request, prices, loads, max_hops)
        return arcs if isinstance(arcs, str) else self.path(request, arcs)

    def offer(
        self, request: Request, prices: Floats, loads: Loads, max_hops: int | None
    ) -> tuple[Ints | Reason, float]:
        """The arcs of `cheapest`, and the sum of their prices: NaN if any price is not ≥ 0."""
        src, dst = self.network.index(request.src), self.network.index(request.dst)
        size = limit = self.size
        if request.max_hops or max_hops:
            limit = hop_limit(self.network, request.max_hops, max_hops)
        if not (prices.flags.carray and prices.dtype == _FLOAT):
            prices = np.array(prices, _FLOAT)  # Or the kernel would be compiled again for it.
        if not prices.shape == loads.usable.shape == self.tail.shape:
            raise ValueError("the prices and the loads must be those of the mechanism's network")
        usable = loads.usable
        if constrained := request.constrained:
            usable = self.open_to(request, loads)
            if why_ends_conflict(request) or not self.joins(request, loads.usable, max_hops):
                return "unreachable", 0.0
            if stops(request):
                arcs, _ = self.waypoints(request, np.where(usable, prices, np.inf), max_hops)
                price = exact_sum(prices, arcs) if (prices >= 0).all() else np.nan
                return arcs if len(arcs) else "capacity", price
        arcs, price = route(
            self.layout,
            size,
            prices,
            usable,
            loads._limit,
            loads._booked,
            to_units(request.rate),
            src,
            dst,
            hash((self._seed, src, dst)) & _SALT_BITS,
            limit,
        )
        if len(arcs) or src == dst:
            return arcs, price
        if constrained:
            return "capacity", price
        fewest = self.fewest_hops(request, loads.usable)
        return "capacity" if 0 < fewest <= limit else "unreachable", price

    @cached_property
    def twins(self) -> Ints:
        return np.array(self.network.twins, np.int64)

    def allowed(self, request: Request) -> Flags:
        """The arcs that a request's constraints leave it. The array is shared."""
        key = request.avoid, request.reverse_rate is None
        if key not in self._allowed:
            if len(self._allowed) >= _REMEMBERED_MASKS:
                self._allowed.clear()
            self._allowed[key] = allowed_arcs(self.network, request)
        return self._allowed[key]

    def open_to(self, request: Request, loads: Loads) -> Flags:
        """The allowed arcs that have room for the request, in both directions if it needs both."""
        arcs = self.allowed(request) & loads.room_for(request.rate)
        if request.reverse_rate is not None:
            arcs &= loads.room_for(request.reverse_rate)[self.twins]
        return arcs

    def both_ways(self, request: Request, prices: Floats, back: Floats) -> Floats:
        """Prices per Mbit/s of `rate` that include the way back, at `back` for each arc."""
        return prices + (request.reverse_rate or 0.0) / request.rate * back[..., self.twins]

    def waypoints(
        self, request: Request, prices: Floats, max_hops: int | None
    ) -> tuple[Ints, bool]:
        """The cheapest allowed arcs by way of `via`, or none; and whether the search was whole."""
        names = (request.src, *stops(request), request.dst)
        if not self.network._indices.keys() >= set(names):  # A switch may have been taken out.
            return np.empty(0, np.int64), True
        _, _, salt, limit = self.query(request, max_hops)
        nodes = list(map(self.network.index, names))
        prices = np.where(self.allowed(request), prices, np.inf)
        search = Waypoints(self.size, self.tail, self.head, nodes, prices, salt, limit)
        return search.cheapest(), search.complete

    def joins(self, request: Request, usable: Flags, max_hops: int | None) -> bool:
        """Whether some path of usable arcs keeps to the request's constraints, room aside."""
        usable = usable & self.allowed(request)
        if request.reverse_rate is not None:
            usable &= usable[self.twins]
        query = self.query(request, max_hops)
        if not stops(request):
            return 0 <= self.fewest_hops(request, usable) <= query.max_hops
        # A window asks at each start, and a search that finds nothing is the slowest.
        if (key := (query, request.via, usable.tobytes())) not in self._joined:
            if len(self._joined) >= _REMEMBERED_MASKS:
                self._joined.clear()
            arcs, _ = self.waypoints(request, np.where(usable, 1.0, np.inf), max_hops)
            self._joined[key] = len(arcs) > 0
        return self._joined[key]

    def query(self, request: Request, max_hops: int | None) -> Query:
        src, dst = self.network.index(request.src), self.network.index(request.dst)
        limit = hop_limit(self.network, request.max_hops, max_hops)
        return Query(src, dst, hash((self._seed, src, dst)) & _SALT_BITS, limit)

    def path(self, request: Request, arcs: Ints) -> Path:
        steps, ends = arcs.tolist(), self.ends
        nodes = (request.src, *[ends[arc] for arc in steps])
        return new_path(nodes, tuple(steps), request.rate, request.reverse_rate or 0.0)

    def salts(self, src: Ints, dst: Ints) -> Ints:
        """What `offer` settles the ties between each pair of nodes with."""
        hashes = map(hash, zip(repeat(self._seed), src.data, dst.data))
        return np.fromiter(hashes, np.int64, len(src)) & _SALT_BITS

    def fewest_hops(self, request: Request, allowed: Flags | None = None) -> int:
        """`hops_from` for one request. It is remembered, as links seldom fail or come back."""
        key = request.src, b"" if allowed is None else allowed.tobytes()
        if (hops := self._hops.get(key)) is None:
            if len(self._hops) * (8 * self.size + len(self.tail)) > _REMEMBERED_BYTES:
                self._hops.clear()
            hops = self._hops[key] = self.hops_from(request.src, allowed)
        return hops.item(self.network.index(request.dst))

    def hops_between(self, src: Ints, dst: Ints) -> Ints:
        """The fewest hops for each pair of nodes, or -1. One search for each distinct source."""
        hops = np.empty_like(src)
        for source, chosen in positions_by_node(src):
            hops[chosen] = self.hops_from(self.network.nodes[source].name)[dst[chosen]]
        return hops

    def hops_from(self, src: str, allowed: Flags | None = None) -> Ints:
        """The fewest hops from `src` to each node, or -1 where there is no path."""
        allowed = self._everything if allowed is None else allowed
        return kernels.hops_from(self.layout, self.size, allowed, self.network.index(src))


def positions_by_node(nodes: Ints) -> Iterator[tuple[int, Ints]]:
    """Each node that occurs, in rising order, with the positions at which it does."""
    # NumPy sorts integers of up to 16 bits in linear time.
    order = np.argsort(nodes.astype(np.min_scalar_type(nodes.max(initial=0))), kind="stable")
    start = 0
    for node, count in enumerate(np.bincount(nodes).tolist()):
        if count:
            yield node, order[start : start + count]
            start += count
