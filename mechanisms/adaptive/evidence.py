"""How far a request may be believed. Asking is free, so a learner must not take it at its word."""

import math
import zlib

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..request import Request
from ..search.graph import Graph
from ..search.paths import hop_limit
from ..search.widths import widths_from

ROUNDING = 0.011  # Of a log: a quote that is rounded up to three digits is within this of it.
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
            self._known[key] = widths_from(graph, self._capacity, *key)
        return bool(request.rate <= self._known[key].item(graph.network.index(request.dst)))


def echoes(margins: Floats, widest: float, enough: float) -> Flags:
    """Which values only repeat their quote, perhaps with a usual margin on top.

    Such a value is only a lower bound, and believing it would drag prices down. It shows in that
    `enough` requests have about the same margin, under `widest`, which true values seldom do.
    `margins` are the logs of value over price, of requests that paid.
    """
    echoed = margins < widest
    bands = (margins[echoed].clip(0) / ROUNDING).astype(np.int64)
    near = np.convolve(np.bincount(bands, minlength=3), np.ones(3), "same")
    echoed[echoed.nonzero()] = near[bands] >= enough
    return echoed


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
