"""The worst-case ratios of exponential prices on lines and binary trees.

Cao, Yu, Tan and Tsang, Competitive Analysis of Online Path Selection, Theorems 1 to 3, with the
constants of their proofs. They hold for rates of at most the least capacity / γ, and values
from 1 to p̄ per Mbit/s per hop.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

_WIDEST = 60  # 2^x · (e^(γ/2^x) − 1) has reached its limit γ by this x.


class Guarantee(NamedTuple):
    """In one setting: the `ratio` at the given γ, and the paper's own γ with its ratio."""

    setting: str
    ratio: float
    paper_gamma: float
    paper_ratio: float


def guarantees(
    gamma: float, max_density: float, min_hops: int, max_hops: int, spread: float = 1.0
) -> list[Guarantee]:
    """Every setting's guarantee. `spread` (β) is a line's largest capacity over its least.

    Each ratio is the larger of 4(e − 1)γ + 2, while no link is full, and 2(e − 1)γMp̄/D, where
    D·capacity is the least that the links' prices sum to once one is full. Where the paper gives
    only the order of γ, the constant is taken as 1.

    >>> round(guarantees(2, 6, 1, 8)[0].ratio, 2)
    51.64
    """
    m, worth = min_hops, max_hops * max_density

    def price(g: float, width: float) -> float:
        """The prices of `width` links that share one link's load."""
        return width * math.expm1(min(g / width, 700))

    def order(links: int, width: float) -> float:
        return width * math.log1p(worth / (links * width))

    def fan(level: int) -> float:
        return 2.0 ** min(level, _WIDEST)

    def bound(setting: str, full: Callable[[float], float], own: float) -> Guarantee:
        def ratio(g: float) -> float:
            return max(4 * (math.e - 1) * g + 2, 2 * (math.e - 1) * g * worth / full(g))

        return Guarantee(setting, ratio(gamma), own, ratio(own))

    levels = [*range(min(m, _WIDEST)), m - 1]
    depths = range(m, min(max_hops, m + _WIDEST) + 1)
    found = [
        bound(
            "line, equal capacities",
            lambda g: price(g, 1) + (m - 1) * price(g, 2),
            2 * math.log1p((math.e - 1) * worth / m),
        ),
        bound(
            "tree, from the root, equal capacities",
            lambda g: m * price(g, fan(m - 1)),
            order(m, fan(m - 1)),
        ),
        bound(
            "tree, from the root, halving capacities",
            lambda g: min(x * price(g, fan(x)) + (m - x) * price(g, 1) for x in levels),
            max(order(1, 1), order(m, fan(m - 1))),
        ),
        bound(
            "tree, to a leaf, equal capacities",
            lambda g: min(x * price(g, fan(x - 1)) for x in depths),
            max(order(x, fan(x - 1)) for x in depths),
        ),
        bound("tree, to a leaf, halving capacities", lambda g: m * price(g, 1), order(m, 1)),
    ]
    if spread > 1:
        mixed = bound(
            f"line, capacities up to {spread:g} times the least",
            lambda g: price(g, 1) + (m - 1) * price(g, 2 * spread),
            max(order(1, 1), order(2 * m, spread)),
        )
        found.insert(0, mixed)
    return found
