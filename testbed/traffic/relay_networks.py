"""Networks of relays between a source `s` and a destination `d`, as Shu and Krunz draw them."""

import math
import random
from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Any

from ...topologies import Link, Network, Node


def disjoint_paths(count: int, relays: int, prior: Mapping[str, Any]) -> Network:
    """`count` paths of so many relays each, none of which has reported yet."""
    ways = [[f"r{way}.{step}" for step in range(relays)] for way in range(count)]
    links = (Link(*pair, math.inf) for way in ways for pair in pairwise(["s", *way, "d"]))
    return Network(links, (Node(name, prior=prior) for way in ways for name in way))


def hot_zone(relays: int, reach: float, draw: random.Random, *, limited: bool) -> Network:
    """Relays in a square of 1,000 m, linked within `reach`, with `s` and `d` on opposite sides.

    Those within 200 m of the centre cost more and, if capacities are `limited`, carry less.
    """
    places = {"s": (0.0, 500.0), "d": (1000.0, 500.0)}
    nodes = [Node(name, x=x, y=y) for name, (x, y) in places.items()]
    for number in range(relays):
        x, y = places[f"r{number}"] = draw.uniform(0, 1000), draw.uniform(0, 1000)
        top, most = (5, 2) if math.dist((x, y), (500, 500)) <= 200 else (2, 5)
        cost, capacity = draw.uniform(0.5, top), draw.uniform(0.001, most) if limited else None
        prior = {"uniform": [0.5, top]}
        nodes.append(Node(f"r{number}", x=x, y=y, cost=cost, capacity=capacity, prior=prior))
    pairs = (p for p in combinations(places, 2) if math.dist(*map(places.__getitem__, p)) <= reach)
    return Network((Link(*pair, math.inf) for pair in pairs), nodes)
