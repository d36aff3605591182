"""Competitive Analysis of Online Path Selection, Figures 2 to 5: random traffic.

The paper does not state the requests' rate. `line` and `tree` run at `chosen_rate`, and
`line-rates` and `tree-rates` repeat them at each of `RATES`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...topologies import Network, load_network
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..simulator import simulate
from ..traffic.line_and_tree import random_on_line, random_on_tree
from .equal_rates import equal_rate_optimum
from .path_findings import GAMMAS, findings
from .study import Study

MAX_DENSITY = 6
RATES = (1, 2, 3, 4, 6, 8)
OVERLOAD = 2  # As the default of `--load`.
_LINE_NODES = 100


class Shape(NamedTuple):
    """The paper's settings. `capacity` is that of the widest links."""

    name: str
    capacity: float
    requests: int
    lengths: Sequence[int]
    seeds: int


_LINE = Shape("line", 100, 300, (1, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50), seeds=20)
_TREE = Shape("tree", 2560, 3000, range(1, 9), seeds=40)
_SHAPES = {shape.name: shape for shape in (_LINE, _TREE)}


class Job(NamedTuple):
    shape: str
    rate: float
    varied: str
    m: int
    M: int
    seed: int


def chosen_rate(shape: Shape) -> int:
    """The least whole rate at which the busiest link is offered `OVERLOAD` times its capacity.

    That is in expectation, with m = 1 and the largest M. The rule looks at no result.
    """
    if shape.name == "tree":
        crossing = 0.5
    else:
        # Of the places for a path of n hops, n cover the middle link.
        lengths = range(1, shape.lengths[-1] + 1)
        crossing = sum(hops / (_LINE_NODES - hops) for hops in lengths) / len(lengths)
    return math.ceil(OVERLOAD * shape.capacity / (crossing * shape.requests))


def _jobs(shape: Shape, rates: Sequence[float], seeds: int, quick: bool) -> list[Job]:
    lengths, top = shape.lengths, shape.lengths[-1]
    settings = [("M", 1, hops) for hops in lengths] + [("m", hops, top) for hops in lengths]
    if quick:
        settings, seeds = [("M", 1, lengths[1]), ("M", 1, top), ("m", top, top)], 1
        rates = rates[::3]
    return [
        Job(shape.name, rate, *setting, seed)
        for rate in rates
        for setting in settings
        for seed in range(seeds)
    ]


@cache
def _network(description: str, capacity: float) -> Network:
    return load_network(description, capacity=capacity)


def _run(job: Job) -> list[Row]:
    shape = _SHAPES[job.shape]
    traffic = (shape.requests, job.m, job.M, MAX_DENSITY, job.seed, job.rate)
    if shape is _LINE:
        network = _network(f"line:{_LINE_NODES}", shape.capacity)
        trace = random_on_line(_LINE_NODES, *traffic)
    else:
        network = _network(f"tree:depth={job.M},decay=0.5", shape.capacity)
        trace = random_on_tree(*traffic)
    results = [simulate(network, trace, "exponential", {"gamma": gamma}) for gamma in GAMMAS]
    best = equal_rate_optimum(network, trace)
    return [
        job._asdict()
        | {
            "gamma": gamma,
            "benchmark": "exact optimum",
            "ratio": best.value / result.welfare,
            "peak_utilization": result.peak_utilization,
            "acceptance": result.admitted / len(trace),
            "optimum_acceptance": best.admitted / len(trace),
        }
        for gamma, result in zip(GAMMAS, results, strict=True)
    ]


_AXES = {
    "ratio": "exact optimum / online",
    "peak_utilization": "peak utilization",
    "acceptance": "share of requests admitted",
}


def _length_labels(rows: list[Row]) -> dict[str, str]:
    return {"M": "longest path M (m = 1)", "m": f"shortest path m (M = {rows[-1]['M']})"}


def _draw(shape: str, rows: list[Row]) -> Figure:
    figure = new_figure(9, 7.5)
    grid = figure.subplots(3, 2, sharex="col", sharey="row")
    for column, (varied, label) in zip(grid.T, _length_labels(rows).items(), strict=True):
        for axes, measure in zip(column, _AXES, strict=True):
            chosen = [row for row in rows if row["varied"] == varied]
            plot_series(axes, chosen, varied, measure, "gamma", "γ = ")
        column[-1].set_xlabel(label)
    for axes, label in zip(grid[:, 0], _AXES.values(), strict=True):
        axes.set_ylabel(label)
    grid[0, 0].legend(frameon=False)
    figure.suptitle(f"Exponential prices on a {shape}, random traffic at rate {rows[0]['rate']:g}")
    return figure


def _draw_rates(shape: str, rows: list[Row]) -> Figure:
    rates = list(dict.fromkeys(row["rate"] for row in rows))
    figure = new_figure(12, 5.5)
    grid = figure.subplots(2, len(rates), sharex=True, sharey="row")
    for line, (varied, label) in zip(grid, _length_labels(rows).items(), strict=True):
        for axes, rate in zip(line, rates, strict=True):
            chosen = [row for row in rows if (row["varied"], row["rate"]) == (varied, rate)]
            plot_series(axes, chosen, varied, "ratio", "gamma", "γ = ")
            axes.set_xlabel(label, fontsize="small")
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5]))
        line[0].set_ylabel(_AXES["ratio"])
    for axes, rate in zip(grid[0], rates, strict=True):
        axes.set_title(f"rate {rate:g}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), frameon=False, loc="outside right upper")
    figure.suptitle(f"Exponential prices on a {shape}, by the requests' rate")
    return figure


def _study(shape: Shape) -> Study:
    return Study(
        name=shape.name,
        summary=f"exponential prices on a {shape.name}, against the path lengths M and m",
        jobs=partial(_jobs, shape, [chosen_rate(shape)], shape.seeds),
        run=_run,
        keys=("varied", "m", "M", "gamma", "benchmark", "rate"),
        measures=(*_AXES, "optimum_acceptance"),
        draw=partial(_draw, shape.name),
        findings=partial(findings, shape.name),
    )


def _over_rates(shape: Shape, seeds: int) -> Study:
    return replace(
        _study(shape),
        name=f"{shape.name}-rates",
        summary=f"the {shape.name} study at rates from {RATES[0]} to {RATES[-1]}",
        jobs=partial(_jobs, shape, RATES, seeds),
        draw=partial(_draw_rates, shape.name),
    )


LINE, TREE = _study(_LINE), _study(_TREE)
# A run on the tree has ten times the requests, so it varies less and takes longer.
LINE_RATES, TREE_RATES = _over_rates(_LINE, _LINE.seeds), _over_rates(_TREE, seeds=10)
