"""Networks made from a short description, such as `tree:depth=3,decay=0.5`.

Nodes are named s1, s2, … as in Mininet, so a name also gives the switch's dpid.
"""

import inspect
import math
import random
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

from .errors import InputError, located, unknown
from .model import Link, Network, Node, check_capacity
from .quantities import DELAY, PLAIN, RATE, check_range, parse_number, parse_whole

_MAX_NODES = 100_000
_MAX_LINKS = 1_000_000

Point = tuple[float, float]
# Each node's position, if it has one, and each link as (node, node, share of the capacity).
Shape = tuple[list[Point | None], list[tuple[int, int, float]]]


def _even(pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int, float]]:
    return [(a, b, 1.0) for a, b in pairs]


def _line(nodes: int) -> Shape:
    check_range("nodes", nodes, 2, _MAX_NODES)
    return [(i, 0) for i in range(nodes)], _even(pairwise(range(nodes)))


def _ring(nodes: int) -> Shape:
    check_range("nodes", nodes, 3, _MAX_NODES)
    angles = (math.tau * i / nodes for i in range(nodes))
    return [(math.sin(a), math.cos(a)) for a in angles], _even(pairwise([*range(nodes), 0]))


def _tree(depth: int, fanout: int = 2, decay: float = 1.0) -> Shape:
    """s1 is the root. Each level's links have `decay` times the capacity of those above."""
    check_range("depth", depth, 1, 1000)
    check_range("fanout", fanout, 1, _MAX_NODES)
    check_range("decay", decay, 1e-6, 1)
    points: list[Point | None] = [(0.5, 0.0)]
    links = []
    for level in range(1, depth + 1):
        width = fanout**level
        check_range("the number of nodes", len(points) + width, 2, _MAX_NODES)
        for place in range(width):
            links.append(((len(points) - 1) // fanout, len(points), decay ** (level - 1)))
            points.append(((place + 0.5) / width, -level / depth / 2))
    return points, links


def _random(nodes: int, degree: float = 3.0, seed: int = 0) -> Shape:
    """A random spanning tree, then random links until the mean degree is reached."""
    check_range("nodes", nodes, 2, _MAX_NODES)
    check_range("degree", degree, 1, 2 * _MAX_LINKS / nodes)
    draw = random.Random(seed)
    order = draw.sample(range(nodes), nodes)
    joined = {frozenset((order[i], order[draw.randrange(i)])) for i in range(1, nodes)}
    while len(joined) < min(round(nodes * degree / 2), math.comb(nodes, 2)):
        joined.add(frozenset(draw.sample(range(nodes), 2)))
    return [None] * nodes, _even(sorted((min(pair), max(pair)) for pair in joined))


def _geometric(nodes: int, radius: float | None = None, seed: int = 0) -> Shape:
    """Points in the unit square, linked within `radius`.

    The default is the usual connectivity threshold, widened where this draw needs more.
    """
    import numpy as np
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    check_range("nodes", nodes, 2, _MAX_NODES)
    reach = math.sqrt(math.log(nodes) / (math.pi * nodes)) if radius is None else radius
    check_range("radius", reach, 1e-6, 2)
    draw = random.Random(seed)
    points = [(draw.random(), draw.random()) for _ in range(nodes)]
    index = KDTree(points)
    while True:
        found = (int(index.count_neighbors(index, reach)) - nodes) // 2
        check_range("the number of links", found, 0, _MAX_LINKS)
        pairs = index.query_pairs(reach, output_type="ndarray")
        matrix = coo_array((np.ones(len(pairs)), pairs.T), shape=(nodes, nodes))
        if radius is not None or connected_components(matrix, directed=False)[0] == 1:
            return list(points), _even(sorted(map(tuple, pairs.tolist())))
        reach *= 1.05


def _fattree(k: int) -> Shape:
    """Core switches first, then each pod's aggregation switches, then each pod's edge."""
    check_range("k", k, 2, 64)
    if k % 2:
        raise InputError(f"k must be even, not {k}")
    half = k // 2
    cores, layer = half * half, k * half
    points: list[Point | None] = [((i + 0.5) / cores, 0.5) for i in range(cores)]
    points += [((i + 0.5) / layer, y) for y in (0.25, 0.0) for i in range(layer)]
    pairs = []
    for switch in range(layer):
        pod, place = divmod(switch, half)
        for i in range(half):
            pairs.append((place * half + i, cores + switch))
            pairs.append((cores + switch, cores + layer + pod * half + i))
    return points, _even(pairs)


GENERATORS: dict[str, Callable[..., Shape]] = {
    "line": _line,
    "ring": _ring,
    "tree": _tree,
    "random": _random,
    "geometric": _geometric,
    "fattree": _fattree,
}


def generate_network(description: str, capacity: float) -> Network:
    """Build `NAME:VALUE,KEY=VALUE,…`. Every generator also takes `capacity` and `delay`."""
    kind, _, written = description.partition(":")
    with located(description):
        if kind not in GENERATORS:
            raise unknown("generator", kind, GENERATORS)
        arguments = _arguments(GENERATORS[kind], written)
        capacity, delay = arguments.pop("capacity", capacity), arguments.pop("delay", 0.0)
        check_capacity(capacity)
        points, links = GENERATORS[kind](**arguments)
        nodes = [
            Node(f"s{i}", x=round(at[0], 6), y=round(at[1], 6)) if at else Node(f"s{i}")
            for i, at in enumerate(points, 1)
        ]
        return Network(
            (Link(nodes[a].name, nodes[b].name, capacity * share, delay) for a, b, share in links),
            nodes,
            name=description,
        )


def _arguments(generator: Callable[..., Shape], written: str) -> dict[str, Any]:
    parameters = inspect.signature(generator).parameters
    first = next(iter(parameters))
    units = {"capacity": RATE, "delay": DELAY}
    arguments: dict[str, Any] = {}
    for part in filter(str.strip, written.split(",")):
        key, _, value = (piece.strip() for piece in part.rpartition("="))
        key = key or first
        if key in arguments:
            raise InputError(f"{key} is given twice; write other options as KEY=VALUE")
        if key not in parameters and key not in units:
            raise unknown("option", key, [*parameters, *units])
        if key in parameters and parameters[key].annotation is int:
            arguments[key] = parse_whole(key, value)
        else:
            arguments[key] = parse_number(key, value, units.get(key, PLAIN))
    if first not in arguments:
        raise InputError(f"{first} is missing; write it after the colon")
    return arguments
