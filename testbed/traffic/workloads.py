"""Generated traffic."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ...mechanisms import Request
from ...mechanisms.arrays import Floats, Ints
from ...mechanisms.posted.columns import BLOCK, collector_paused, requests_from
from ...mechanisms.search.graph import Graph, positions_by_node
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.quantities import check_range, parse_number

MAX_REQUESTS = 10_000_000
LIFETIMES = 10  # A trace with durations lasts this many mean durations.


def generate_requests(
    network: Network,
    count: int,
    *,
    load: float = 2.0,
    seed: int = 0,
    values: str = "uniform:1,6",
    duration: float | None = None,
) -> list[Request]:
    """Draw `count` requests from the demand matrix, or evenly from the connected pairs.

    Rates are uniform within ±50% of a mean that makes the traffic offered on shortest paths
    `load` times the total capacity. `values` gives the value per Mbit/s per shortest-path hop,
    as `uniform:LOW,HIGH` or `loguniform:LOW,HIGH`. With a mean `duration`, arrivals are Poisson,
    stays are exponential, and `load` is what is offered at one moment in the steady state.
    """
    check_range("the number of requests", count, 1, MAX_REQUESTS)
    check_range("load", load, 1e-6, 1e6)
    check_range("seed", seed, 0, 2**63)
    capacity = math.fsum(arc.capacity for arc in network.arcs if arc.capacity != math.inf)
    if not capacity:
        raise InputError(f"{network.name} has no link of limited capacity to measure a load by")
    draw = np.random.default_rng(seed)
    src, dst, hops = _draw_pairs(network, count, draw)
    rates = draw.uniform(0.5, 1.5, count)
    densities = _draw_densities(values, count, draw)
    with threadpool_limits(1):  # The order of a long sum would follow the number of cores.
        rates *= load * capacity / (rates @ hops)
    columns: dict[str, NDArray[Any]] = {}
    if duration is not None:
        check_range("duration", duration, 1e-3, 1e9)
        rates *= LIFETIMES
        columns["time"] = draw.exponential(duration * LIFETIMES / count, count).cumsum()
        columns["duration"] = np.maximum(draw.exponential(duration, count), 1e-6)
    names = np.array([node.name for node in network.nodes], object)
    columns.update(src=names[src], dst=names[dst], rate=rates, value=densities * rates * hops)
    requests: list[Request] = []
    with located(f"{count} requests at load {load:g}"), collector_paused():
        for i in range(0, count, BLOCK):
            requests += requests_from({k: v[i : i + BLOCK].tolist() for k, v in columns.items()})
    return requests


def _draw_pairs(network: Network, count: int, draw: np.random.Generator) -> tuple[Ints, Ints, Ints]:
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

    totals = np.array([row(source)[1].sum() for source in range(len(network.nodes))])
    if not totals.any():
        raise InputError(f"{network.name} has no demand between connected nodes")
    src = draw.choice(len(totals), count, p=totals / totals.sum())
    dst, lengths = np.empty_like(src), np.empty_like(src)
    for source, chosen in positions_by_node(src):
        hops, weights = row(source)
        dst[chosen] = draw.choice(len(weights), len(chosen), p=weights / weights.sum())
        lengths[chosen] = hops[dst[chosen]]
    return src, dst, lengths


def _draw_densities(values: str, count: int, draw: np.random.Generator) -> Floats:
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
