"""Competitive Online Multicommodity Routing: its hard instances, its bounds, and real networks."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from ...mechanisms import Request
from ...mechanisms.arrays import Floats
from ...mechanisms.convex.curves import CurveOptions, Curves
from ...mechanisms.search.graph import Graph
from ...topologies import Link, Network, load_network
from ...topologies.model import Price
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..simulator import simulate
from ..traffic.workloads import generate_requests
from .study import Study, best_in_hindsight

Instance = tuple[Network, list[Request]]

_NETWORKS = ("abilene", "geant", "nobel-eu", "germany50")
_REQUESTS = 200
_BOUNDS, _PAPER = "affine prices", "hard instances"


def _priced(arcs: Iterable[tuple[str, str, Price]]) -> Network:
    return Network(Link(a, b, math.inf, directed=True, price=price) for a, b, price in arcs)


def fan(paths: int, first: Price, second: Price) -> Network:
    """Paths of two links from s to t, through v1, v2 and so on."""
    middles = [f"v{number}" for number in range(1, paths + 1)]
    return _priced(arc for v in middles for arc in (("s", v, first), (v, "t", second)))


def three_ways() -> Instance:
    """Proposition 3.4: the second request needs a link that the first has partly filled."""
    return fan(3, Price(scale=4), Price()), [Request("s", "t", 1), Request("s", "v1", 1)]


def shortcut(count: int) -> Instance:
    """Proposition 3.5: K − 1 requests take a shared link, on which the last has to pay for it."""
    arcs, trace = [("s", "t", Price(scale=1))], []
    for i in range(1, count):
        arcs += [(f"s{i}", "s", Price()), ("t", f"t{i}", Price()), (f"s{i}", f"t{i}", Price(i))]
        trace.append(Request(f"s{i}", f"t{i}", 1))
    return _priced(arcs), [*trace, Request("s", "t", count)]


def many_ways(paths: int) -> Instance:
    """Proposition 3.7: one request, which costs `paths` times as much if it is not split."""
    return fan(paths, Price(scale=2), Price(scale=2)), [Request("s", "t", 1)]


def ambush() -> Instance:
    """Proposition 4.5: later requests need both links of the path that `unsplit` chose first."""
    network, trace = many_ways(2)
    middle = simulate(network, trace, "unsplit").decisions[0].paths[0].nodes[1]
    return network, [*trace, Request("s", middle, 1), Request(middle, "t", 1)]


def random_affine(count: int, seed: int) -> Instance:
    """A ring of six nodes with chords, random affine prices, and `count` random requests."""
    draw = np.random.default_rng([count, seed])

    def pair() -> tuple[str, str]:
        a, b = draw.choice(6, 2, replace=False)
        return f"v{a}", f"v{b}"

    ends = [(f"v{node}", f"v{(node + 1) % 6}") for node in range(6)] + [pair() for _ in range(8)]
    terms = draw.exponential(size=(len(ends), 2)) * (draw.random((len(ends), 2)) < 0.7)
    network = _priced((a, b, Price(*t)) for (a, b), t in zip(ends, terms.tolist(), strict=True))
    return network, [Request(*pair(), rate) for rate in draw.uniform(0.1, 3, count).tolist()]


def ecmp_loads(network: Network, requests: Iterable[Request]) -> Floats:
    """Each node divides traffic evenly among its fewest-hop next links. Links must be two-way."""
    graph, loads = Graph(network), np.zeros(len(network.arcs))
    for request in requests:
        hops = graph.hops_from(request.dst)
        waiting = np.zeros(len(hops))
        waiting[network.index(request.src)] = request.rate
        for distance in range(hops[network.index(request.src)], 0, -1):
            arcs = np.flatnonzero((hops[graph.tail] == distance) & (hops[graph.head] < distance))
            tails = graph.tail[arcs]
            sent = waiting[tails] / np.bincount(tails)[tails]
            loads[arcs] += sent
            np.add.at(waiting, graph.head[arcs], sent)
    return loads


class Job(NamedTuple):
    panel: str
    size: float  # K, n, or the load.
    seed: int = 0


def _jobs(quick: bool) -> list[Job]:
    sizes = (2, 4) if quick else (2, 3, 4, 6, 8, 12, 16)
    loads = (0.2, 0.6) if quick else (0.1, 0.2, 0.4, 0.6, 0.8)
    return [
        *(Job(panel, size) for panel in (_BOUNDS, _PAPER) for size in sizes),
        *(
            Job(name, load, seed)
            for name in _NETWORKS[: 1 if quick else None]
            for load in loads
            for seed in range(1 if quick else 3)
        ),
    ]


def _ratio(instance: Instance, mechanism: str = "split") -> float:
    optimum = best_in_hindsight(*instance, "bound", "split")
    return optimum.ratio(simulate(*instance, mechanism).cost) or 1.0


def _on_real_network(name: str, load: float, seed: int) -> dict[str, float]:
    """ECMP knows no capacity, so links have none: each costs 1 + 10·(load / 100)⁴."""
    network = load_network(f"sndlib/{name}", capacity=100)
    trace = [
        replace(r, value=None) for r in generate_requests(network, _REQUESTS, load=load, seed=seed)
    ]
    price = Price(1, 10 / 100**4, 4)
    links = (replace(link, capacity=math.inf, price=price) for link in network.links)
    network = replace(network, links=tuple(links))
    costs = {name: simulate(network, trace, name).cost for name in ("split", "unsplit")}
    costs["ECMP"] = Curves.of(network, CurveOptions()).integrals(ecmp_loads(network, trace)).sum()
    least = best_in_hindsight(network, trace, "bound", "split").bound
    return {label: float(cost / least) for label, cost in costs.items()}


def _run(job: Job) -> list[Row]:
    size = int(job.size)
    if job.panel == _BOUNDS:
        ratios = {
            "upper bound 4K²/(1 + K)²": 4 * size**2 / (1 + size) ** 2,
            "split, Proposition 3.5": _ratio(shortcut(size)),
            "split, worst of 30 random": max(_ratio(random_affine(size, s)) for s in range(30)),
        }
    elif job.panel == _PAPER:
        ratios = {
            "unsplit, Proposition 3.7": _ratio(many_ways(size), "unsplit"),
            "unsplit, Proposition 4.5": _ratio(ambush(), "unsplit"),
            "split, Proposition 3.4": _ratio(three_ways()),
        }
    else:
        ratios = _on_real_network(*job)
    return [job._asdict() | {"series": label, "ratio": ratio} for label, ratio in ratios.items()]


def _draw(rows: list[Row]) -> Figure:
    panels = list(dict.fromkeys(row["panel"] for row in rows))
    lines = math.ceil(len(panels) / 3)
    figure = new_figure(12, 3.7 * lines)
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(lines, 3, number)
        plot_series(axes, [row for row in rows if row["panel"] == panel], "size", "ratio", "series")
        across = {_BOUNDS: "requests, K", _PAPER: "paths in Proposition 3.7, n"}.get(panel, "load")
        axes.set(title=panel, xlabel=across, ylabel="cost / least cost in hindsight")
        axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        axes.legend(frameon=False, fontsize="small")
    return figure


STUDY = Study(
    name="split",
    summary="split routing on its hard instances, against its bounds, and beside unsplit and ECMP",
    jobs=_jobs,
    run=_run,
    keys=("panel", "size", "series"),
    measures=("ratio",),
    draw=_draw,
)
