"""Drawing the ends and values of generated requests."""

import math
import re
from dataclasses import replace

import numpy as np

from ...mechanisms import Request
from ...mechanisms.arrays import Floats, Ints
from ...mechanisms.search.graph import Graph, positions_by_node
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.quantities import check_range, parse_number

MAX_REQUESTS = 10_000_000


def limited_capacity(network: Network) -> float:
    """The total that a load is a share of."""
    capacity = math.fsum(arc.capacity for arc in network.arcs if arc.capacity != math.inf)
    if not capacity:
        raise InputError(f"{network.name} has no link of limited capacity to measure a load by")
    return capacity


def draw_pairs(network: Network, count: int, draw: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """Sources, destinations and the fewest hops between them, without a table of all pairs."""
    graph = Graph(network)
    demands: dict[str, dict[int, float]] = {}
    for (a, b), demand in network.demands.items():
        demands.setdefault(a, {})[network.index(b)] = demand

    def row(source: int) -> tuple[Ints, Floats]:
        name = network.nodes[source].name
        hops = graph.hops_from(name)
        weights = np.zeros(len(hops)) if demands else np.ones(len(hops))
        for target, demand in demands.get(name, {}).items():
            weights[target] = demand
        return hops, weights * (hops > 0)

    if demands:
        totals = np.zeros(len(network.nodes))
        for source in map(network.index, demands):
            totals[source] = row(source)[1].sum()
    else:
        totals = _reachable(network, graph)
    if not totals.any():
        raise InputError(f"{network.name} has no demand between connected nodes")
    src = draw.choice(len(totals), count, p=totals / totals.sum())
    dst, lengths = np.empty_like(src), np.empty_like(src)
    for source, chosen in positions_by_node(src):
        hops, weights = row(source)
        dst[chosen] = draw.choice(len(weights), len(chosen), p=weights / weights.sum())
        lengths[chosen] = hops[dst[chosen]]
    return src, dst, lengths


def _reachable(network: Network, graph: Graph) -> Floats:
    """How many other nodes each node has a path to.

    Nodes that are joined in both directions reach the same ones, so one search serves them all.
    """
    steps = {(arc.src, arc.dst) for arc in network.arcs}
    duplex = np.array([(arc.dst, arc.src) in steps for arc in network.arcs], bool)
    counts = np.full(len(network.nodes), -1.0)
    for number, node in enumerate(network.nodes):
        if counts[number] < 0:
            reached = np.count_nonzero(graph.hops_from(node.name) > 0)
            counts[graph.hops_from(node.name, duplex) >= 0] = reached
    return counts


def draw_densities(values: str, count: int, draw: np.random.Generator) -> Floats:
    parts = re.fullmatch(r"(log-?)?uniform:([^,]+),([^,]+)", values)
    if not parts:
        raise InputError(
            f"values must be uniform:LOW,HIGH or loguniform:LOW,HIGH, not {quoted(values)}"
        )
    with located(f"values {values}"):
        low, high = parse_number("LOW", parts[2]), parse_number("HIGH", parts[3])
        check_range("LOW", low, 1e-9 if parts[1] else 0, 1e9)
        check_range("HIGH", high, low, 1e9)
    if parts[1]:
        return np.exp(draw.uniform(math.log(low), math.log(high), count))
    return draw.uniform(low, high, count)


def with_protection(requests: list[Request], share: float, seed: int) -> list[Request]:
    """That share of all but transfers asks for a backup. A larger share includes a smaller."""
    check_range("protect", share, 0, 1)
    if not share:
        return requests
    chosen = np.random.default_rng([seed, 1]).random(len(requests)) < share
    return [
        replace(request, protect=True) if wanted and request.volume is None else request
        for request, wanted in zip(requests, chosen, strict=True)
    ]
