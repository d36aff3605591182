"""Generated traffic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ...mechanisms import Request
from ...mechanisms.posted.columns import BLOCK, collector_paused, requests_from
from ...topologies import Network
from ...topologies.errors import located
from ...topologies.quantities import check_range
from .bookings import generate_bookings
from .draws import MAX_REQUESTS, draw_densities, draw_pairs, limited_capacity, with_protection

LIFETIMES = 10  # A trace with durations lasts this many mean durations.
# The arguments that only `generate_bookings` takes.
CALENDAR_SHAPE = ("days", "matrices", "period", "ahead", "lead", "transfers", "windows", "tenants")


def generate(network: Network, **shape: Any) -> list[Request]:
    """`generate_bookings` if any argument is one of its own, and otherwise `generate_requests`."""
    if shape.keys().isdisjoint(CALENDAR_SHAPE):
        return generate_requests(network, **shape)
    return generate_bookings(network, **shape)


def generate_requests(
    network: Network,
    count: int,
    *,
    load: float = 2.0,
    seed: int = 0,
    values: str = "uniform:1,6",
    duration: float | None = None,
    protect: float = 0.0,
) -> list[Request]:
    """Draw `count` requests from the demand matrix, or evenly from the connected pairs.

    Rates are uniform within ±50% of a mean that makes the traffic offered on shortest paths
    `load` times the total capacity. `values` gives the value per Mbit/s per shortest-path hop,
    as `uniform:LOW,HIGH` or `loguniform:LOW,HIGH`. With a mean `duration`, arrivals are Poisson,
    stays are exponential, and `load` is what is offered at one moment in the steady state.
    `protect` is the share of the requests that ask for a backup.
    """
    check_range("the number of requests", count, 1, MAX_REQUESTS)
    check_range("load", load, 1e-6, 1e6)
    check_range("seed", seed, 0, 2**63)
    capacity = limited_capacity(network)
    draw = np.random.default_rng(seed)
    src, dst, hops = draw_pairs(network, count, draw)
    rates = draw.uniform(0.5, 1.5, count)
    densities = draw_densities(values, count, draw)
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
    return with_protection(requests, protect, seed)
