"""What rate-based schedulers promise a token-bucket flow, and the rate that a promise takes.

Korilis and Orda, Incentive Compatible Pricing Strategies for QoS Routing, (1), (16) and (17).
"""

import math
from typing import NamedTuple

from ..request import Request

KBIT = 8e-3  # In a byte. A size in kbit over a rate in Mbit/s is a time in ms.
ROUNDING = 1e-12  # A bound that is met on paper must not be missed by this share.


class Bounds(NamedTuple):
    """The most delay and jitter, in ms, that a conforming packet sees."""

    delay: float
    jitter: float


def _backlog(request: Request, hops: int) -> float:
    return ((request.burst or 0) + hops * (request.packet or 0)) * KBIT


def needed_rate(request: Request, hops: int, delay: float) -> float:
    """The paper's α: the least Mbit/s that meets the bounds on a path whose links take `delay` ms.

    >>> needed_rate(Request("a", "b", 1, burst=7000, packet=1500, max_delay=30), 2, 10)
    4.0
    """
    slack = min((request.max_delay or math.inf) - delay, request.max_jitter or math.inf)
    if backlog := _backlog(request, hops):
        return max(request.rate, backlog / slack) if slack > 0 else math.inf
    return request.rate if slack >= -ROUNDING * delay else math.inf


def bounds_at(request: Request, hops: int, delay: float, rate: float) -> Bounds:
    jitter = _backlog(request, hops) / rate
    return Bounds(delay + jitter, jitter)


def promised(request: Request, hops: int, delay: float, rate: float) -> Bounds | None:
    """The bounds at this rate, never above the request's own; None if they miss those."""
    bounds = bounds_at(request, hops, delay, rate)
    limits = Bounds(request.max_delay or math.inf, request.max_jitter or math.inf)
    if any(
        bound > limit * (1 + 10 * ROUNDING) for bound, limit in zip(bounds, limits, strict=True)
    ):
        return None
    return Bounds(*map(min, bounds, limits))
