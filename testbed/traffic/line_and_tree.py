"""The traffic of the experiments by Cao, Yu, Tan and Tsang: random, and built to be hard.

Lines and trees are those of the `line` and `tree` generators. `density` is the value per Mbit/s
per hop, from 1 to `max_density`.
"""

import math

import numpy as np

from ...mechanisms import Loads, Request, create_mechanism
from ...topologies import Network


def _request(src: int, dst: int, hops: int, density: float, rate: float = 1.0) -> Request:
    return Request(f"s{src}", f"s{dst}", rate, density * rate * hops)


def random_on_line(
    nodes: int,
    count: int,
    min_hops: int,
    max_hops: int,
    max_density: float,
    seed: int,
    rate: float = 1.0,
) -> list[Request]:
    """Requests of one rate in one direction, with uniform length, place and density."""
    draw = np.random.default_rng(seed)
    hops = draw.integers(min_hops, max_hops + 1, count)
    columns = (draw.integers(1, nodes - hops + 1), hops, draw.uniform(1, max_density, count))
    return [
        _request(a, a + n, n, d, rate)
        for a, n, d in zip(*(c.tolist() for c in columns), strict=True)
    ]


def random_on_tree(
    count: int, min_hops: int, max_hops: int, max_density: float, seed: int, rate: float = 1.0
) -> list[Request]:
    """Requests of one rate on a random walk down from the root of a binary tree."""
    draw = np.random.default_rng(seed)
    hops = draw.integers(min_hops, max_hops + 1, count)
    columns = (draw.integers(2**hops, 2 ** (hops + 1)), hops, draw.uniform(1, max_density, count))
    return [
        _request(1, b, n, d, rate) for b, n, d in zip(*(c.tolist() for c in columns), strict=True)
    ]


def hard_instance(
    min_hops: int,
    max_hops: int,
    max_density: float,
    *,
    capacity: float,
    tree: bool,
    group: int = 50,
    levels: int = 6,
) -> list[Request]:
    """From s1: ever longer paths, each at `levels` rising densities, and last the best of all.

    Each step is a `group` of requests that would fill the first link. On a tree they all go
    through s2, and spread evenly below it.
    """
    densities = np.linspace(1, max_density, levels).tolist()
    steps = [(hops, d) for hops in range(min_hops, max_hops + 1) for d in densities]
    return [
        _request(1, _below(hops, i) if tree else hops + 1, hops, density, capacity / group)
        for hops, density in [*steps, (max_hops, max_density)]
        for i in range(group)
    ]


def _below(depth: int, turn: int) -> int:
    """The node at this depth under s2 that a turn goes to. Each turn forks from the last early."""
    node = 2
    for level in range(depth - 1):
        node = 2 * node + (turn >> level & 1)
    return node


def two_phases(network: Network, mechanism: str, max_density: float, steps: int) -> list[Request]:
    """The worst case for a queueing price on the network's first link, in `steps` per capacity.

    First come requests worth just their price, which rises, for as long as that is at most
    `max_density`. Then comes a linkful that is worth a little less than `max_density`.
    """
    arc = network.arcs[0]
    victim = create_mechanism(mechanism, network, {"max_density": max_density})
    loads, rate = Loads(network), arc.capacity / steps
    trace = []
    while (quote := victim.decide(Request(arc.src, arc.dst, rate), loads)).admitted:
        if quote.payment > max_density * rate:
            break
        trace.append(Request(arc.src, arc.dst, rate, quote.payment))
        loads.book(quote.paths)
    return trace + [Request(arc.src, arc.dst, rate, math.nextafter(max_density * rate, 0))] * steps
