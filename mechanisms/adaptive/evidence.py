"""How far a request may be believed. Asking is free, so a learner must not take it at its word."""

import math
import zlib

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..request import Request
from ..search.graph import Graph
from ..search.paths import hop_limit

_NOTHING = 1e-100


def tenant_number(request: Request) -> int:
    """A checksum of the tenant's name, which keeps a memory small; 0 if there is none."""
    return zlib.crc32((request.tenant or "").encode(errors="replace"))


class Widths:
    """The greatest rate that the empty network could carry on one path."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._capacity = np.array([arc.capacity for arc in graph.network.arcs], dtype=np.float64)
        self._known: dict[tuple[str, int], Floats] = {}

    def could_carry(self, request: Request) -> bool:
        graph = self._graph
        key = request.src, hop_limit(graph.network, request.max_hops)
        if key not in self._known:
            source, room = graph.network.index(request.src), self._capacity.reshape(-1, 1)
            self._known[key] = widest(graph.size, graph.tail, graph.head, room, source, key[1])
        return bool(request.rate <= self._known[key].item(graph.network.index(request.dst)))


@compiled
def widest(size: int, tail: Ints, head: Ints, room: Floats, source: int, max_hops: int) -> Floats:
    """For `room[arc, interval]`, the most that one path can take to each [node, interval]."""
    width = np.zeros((size, room.shape[1]))
    width[source] = np.inf
    for _ in range(max_hops):
        before, gains = width.copy(), 0
        for arc in range(len(tail)):
            start, end = tail[arc], head[arc]
            for i in range(room.shape[1]):
                offer, known = min(before[start, i], room[arc, i]), width[end, i]
                width[end, i] = max(offer, known)
                gains += offer > known
        if not gains:
            break
    return width


def weighted_quantiles(numbers: Floats, weights: Floats, shares: list[float] | Floats) -> Floats:
    order = np.argsort(numbers, kind="stable")
    below = weights[order].cumsum()
    found = np.searchsorted(below, np.multiply(shares, below[-1])).clip(max=len(order) - 1)
    quantiles: Floats = numbers[order[found]]
    return quantiles


def usual_top(numbers: Floats, tenants: Ints, share: float) -> float:
    """Each tenant's quantile at `share`; and of those the median, counting tenants by requests.

    A tenant with under half of the requests cannot take it past what another tenant asks.
    """
    order = np.lexsort((numbers, tenants))
    _, first, counts = np.unique(tenants[order], return_index=True, return_counts=True)
    tops = numbers[order][first + np.ceil(share * (counts - 1)).astype(np.int64)]
    return float(weighted_quantiles(tops, counts.astype(np.float64), [0.5])[0])


def unpaid_weights(paid: Floats, unpaid: Floats, tenants: Ints, leeway: float) -> Floats:
    """The share of each request's `unpaid` volume to count.

    A tenant may be refused `leeway` times as much, for what it pays for, as the median tenant is.
    """
    _, who, counts = np.unique(tenants, return_inverse=True, return_counts=True)
    bought, refused = (np.bincount(who, part).astype(np.float64) for part in (paid, unpaid))
    bought = bought + 0.02 * math.fsum(bought) + 1e-9 * math.fsum(refused) + _NOTHING
    usual = weighted_quantiles(refused / bought, counts.astype(np.float64), [0.5])[0]
    allowed = leeway * max(usual, 0.25) * bought
    shares: Floats = allowed / np.maximum(refused, allowed)
    return shares[who]
