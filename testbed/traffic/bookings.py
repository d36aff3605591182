"""Generated days of bookings and transfers, with a daily and weekly rhythm or from matrices."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...mechanisms import Request
from ...mechanisms.arrays import Floats, Ints
from ...mechanisms.posted.columns import requests_from
from ...mechanisms.request import BYTES_PER_MBIT
from ...mechanisms.search.graph import Graph
from ...topologies import InputError, Network
from ...topologies.errors import located
from ...topologies.quantities import check_range
from .draws import MAX_REQUESTS, draw_densities, draw_pairs, limited_capacity, with_protection
from .matrices import MatrixSeries

DAY = 86_400.0
_REQUESTS_PER_LINK = 20  # Without a count, the mean link holds this many requests of the mean rate.
_BUSIEST_HOUR = 15
_SWING = 0.4  # The busiest hour is this far above the day's mean, and the quietest as far below.
_WEEKEND = 0.7


class _Demand(NamedTuple):
    """Each request's ends, the fewest hops between them, and the day on which it starts."""

    src: Ints
    dst: Ints
    hops: Ints
    day: Floats


def generate_bookings(
    network: Network,
    count: int | None = None,
    *,
    days: float | None = None,
    matrices: MatrixSeries | None = None,
    period: float = DAY,
    load: float = 0.9,
    seed: int = 0,
    values: str = "uniform:1,6",
    duration: float | None = None,
    ahead: float = 0.6,
    lead: float | None = None,
    transfers: float = 0.3,
    windows: float = 0.0,
    tenants: int = 8,
    protect: float = 0.0,
) -> list[Request]:
    """Requests that start over `days` days of `period` seconds: 7, or as many as the `matrices`.

    `load` is the mean traffic offered on shortest paths, over the total capacity. `duration` and
    `lead` are the mean stay and the mean notice of those that book ahead, by default an eighth
    and a third of a day. `ahead`, `transfers`, `windows` and `protect` are shares of the requests.

    >>> from pricepath.topologies import load_network
    >>> trace = generate_bookings(load_network("ring:4"), 200, days=1, transfers=1)
    >>> all(request.time <= request.start < request.deadline for request in trace)
    True
    """
    if days is None:
        days = 7.0 if matrices is None else _days_in(matrices)
    check_range("days", days, 1e-3, 3660)
    check_range("period", period, 1e-1, 1e8)
    duration = period / 8 if duration is None else duration
    lead = period / 3 if lead is None else lead
    check_range("load", load, 1e-6, 1e6)
    check_range("seed", seed, 0, 2**63)
    check_range("duration", duration, 1e-3, 1e9)
    check_range("lead", lead, 0, 1e9)
    check_range("the number of tenants", tenants, 0, 10_000)
    for name, share in (("ahead", ahead), ("transfers", transfers), ("windows", windows)):
        check_range(f"the share {name}", share, 0, 1)
    if transfers + windows > 1 + 1e-9:
        raise InputError(f"the shares of transfers and windows add up to {transfers + windows:g}")
    capacity, seconds = limited_capacity(network), days * period
    draw = np.random.default_rng(seed)
    if count is None:
        hops = _draw_demand(network, 2000, days, matrices, np.random.default_rng(0)).hops.mean()
        links = sum(arc.capacity < math.inf for arc in network.arcs)
        count = math.ceil(load * _REQUESTS_PER_LINK * links / hops * seconds / duration)
    check_range("the number of requests", count, 1, MAX_REQUESTS)

    demand = _draw_demand(network, count, days, matrices, draw)
    stay = duration / 3 * np.minimum(1 + draw.exponential(2, count), 12)
    rate = np.clip(draw.lognormal(0, 0.6, count), 0.2, 5)
    rate *= load * capacity * seconds / math.fsum(rate * demand.hops * stay)
    value = draw_densities(values, count, draw) * rate * demand.hops
    notice = np.minimum(draw.exponential(lead, count), 3 * lead) * (draw.random(count) < ahead)
    kind = draw.random(count)
    transfer, flexible = kind < transfers, kind < transfers + windows
    start = demand.day * period
    names = np.array([node.name for node in network.nodes], object)
    payers = np.array([f"tenant{n + 1}" for n in range(tenants)] if tenants else [None], object)
    columns: dict[str, NDArray[Any]] = {
        "src": names[demand.src],
        "dst": names[demand.dst],
        "rate": rate,
        "value": np.where(transfer, value * stay, value),
        "time": np.maximum(start - notice, 0),
        "start": _only(flexible | (notice > 0), start),
        "duration": _only(~transfer, stay),
        "volume": _only(transfer, np.ceil(rate * stay * BYTES_PER_MBIT)),
        "deadline": _only(flexible, start + stay + duration / 3 * draw.uniform(4, 19, count)),
        "tenant": draw.choice(payers, count),
    }
    order = np.argsort(columns["time"], kind="stable")
    with located(f"{count} requests at load {load:g}"):
        requests = requests_from({name: column[order].tolist() for name, column in columns.items()})
    return with_protection(requests, protect, seed)


def _only(where: NDArray[np.bool_], column: Floats) -> NDArray[Any]:
    given = column.astype(object)
    given[~where] = None
    return given


def _days_in(matrices: MatrixSeries) -> float:
    return float(matrices.times[-1] + matrices.interval) / DAY


def _draw_demand(
    network: Network,
    count: int,
    days: float,
    matrices: MatrixSeries | None,
    draw: np.random.Generator,
) -> _Demand:
    if matrices is not None:
        return _draw_measured(network, count, days, matrices, draw)
    edges = np.linspace(0, days, math.ceil(days * 96) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    weights = 1 + _SWING * np.cos(2 * np.pi * (middles - _BUSIEST_HOUR / 24))
    weights *= np.where(middles % 7 < 5, 1, _WEEKEND)
    step = draw.choice(len(weights), count, p=weights / weights.sum())
    return _Demand(*draw_pairs(network, count, draw), draw.uniform(edges[step], edges[step + 1]))


def _draw_measured(
    network: Network, count: int, days: float, matrices: MatrixSeries, draw: np.random.Generator
) -> _Demand:
    """A pair and a moment for each request, in proportion to the traffic that was measured."""
    if days > _days_in(matrices) * (1 + 1e-9):
        raise InputError(f"the matrices cover {_days_in(matrices):g} days, not {days:g}")
    graph, position = Graph(network), np.array([network.index(name) for name in matrices.nodes])
    hops = np.array([graph.hops_from(name)[position] for name in matrices.nodes])
    lengths = np.clip(days * DAY - matrices.times, 0, matrices.interval)
    weights = matrices.rates * (hops > 0) * lengths[:, None, None]
    if not weights.any():
        raise InputError(f"the matrices have no traffic between connected nodes of {network.name}")
    cells = draw.choice(weights.size, count, p=weights.ravel() / weights.sum())
    step, src, dst = np.unravel_index(cells, weights.shape)
    moment = matrices.times[step] + draw.random(count) * lengths[step]
    return _Demand(position[src], position[dst], hops[src, dst], moment / DAY)
