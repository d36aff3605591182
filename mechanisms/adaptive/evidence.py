"""How far a request may be believed. Asking is free, so a learner must not take it at its word."""

import math
import zlib
from collections import deque

import numpy as np

from ..arrays import Floats, Ints
from ..decision import Decision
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


class Echoes:
    """Tells the values that only repeat their quote. Believing them would drag prices down.

    An echo is the payment, or that rounded up. A true value may be so by chance, and thus none is
    taken for an echo until a fifth of the latest that paid, and three at least, look like one.
    """

    def __init__(self) -> None:
        self._close: deque[bool] = deque(maxlen=100)

    def hear(self, request: Request, decision: Decision) -> bool:
        """Take note of a decided request; whether its value is an echo."""
        paid = decision.payment if decision.total is None else decision.total
        if not decision.admitted or paid <= 0:
            return False
        limit, margin = request.value or request.max_total or 0, (request.worth or math.inf) / paid
        rounded = float(f"{limit:.4g}") == limit
        close = margin <= 1 + (ROUNDING if rounded else 1e-9)
        self._close.append(close)
        return close and sum(self._close) >= max(3, len(self._close) / 5)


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
