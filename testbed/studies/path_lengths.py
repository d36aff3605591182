"""Competitive Analysis of Online Path Selection, Figures 2 to 5: random traffic."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from ...topologies import load_network
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..simulator import simulate
from ..traffic.line_and_tree import random_on_line, random_on_tree
from .study import Study, best_in_hindsight

GAMMAS = (0.5, 2, 4)
MAX_DENSITY = 6


class Job(NamedTuple):
    shape: str
    varied: str
    m: int
    M: int
    seed: int


def _jobs(shape: str, lengths: Sequence[int], seeds: int, quick: bool) -> list[Job]:
    top = lengths[-1]
    settings = [("M", 1, hops) for hops in lengths] + [("m", hops, top) for hops in lengths]
    if quick:
        settings, seeds = [("M", 1, lengths[1]), ("M", 1, top), ("m", top, top)], 1
    return [Job(shape, *setting, seed) for setting in settings for seed in range(seeds)]


def _run(job: Job) -> list[Row]:
    if job.shape == "line":
        network = load_network("line:100", capacity=100)
        trace = random_on_line(100, 300, job.m, job.M, MAX_DENSITY, job.seed)
    else:
        network = load_network(f"tree:depth={job.M},decay=0.5", capacity=2560)
        trace = random_on_tree(3000, job.m, job.M, MAX_DENSITY, job.seed)
    results = [simulate(network, trace, "exponential", {"gamma": gamma}) for gamma in GAMMAS]
    optimum = best_in_hindsight(network, trace, "exact", known=[r.decisions for r in results])
    return [
        job._asdict()
        | {
            "gamma": gamma,
            "benchmark": optimum.label,
            "ratio": optimum.ratio(result.welfare),
            "peak_utilization": result.peak_utilization,
            "acceptance": result.admitted / len(trace),
        }
        for gamma, result in zip(GAMMAS, results, strict=True)
    ]


_AXES = {
    "ratio": "exact optimum / online",
    "peak_utilization": "peak utilization",
    "acceptance": "share of requests admitted",
}


def _draw(shape: str, rows: list[Row]) -> Figure:
    figure = new_figure(9, 7.5)
    grid = figure.subplots(3, 2, sharex="col", sharey="row")
    labels = {"M": "longest path M (m = 1)", "m": f"shortest path m (M = {rows[-1]['M']})"}
    for column, (varied, label) in zip(grid.T, labels.items(), strict=True):
        for axes, measure in zip(column, _AXES, strict=True):
            chosen = [row for row in rows if row["varied"] == varied]
            plot_series(axes, chosen, varied, measure, "gamma", "γ = ")
        column[-1].set_xlabel(label)
    for axes, label in zip(grid[:, 0], _AXES.values(), strict=True):
        axes.set_ylabel(label)
    grid[0, 0].legend(frameon=False)
    figure.suptitle(f"Exponential prices on a {shape}, random traffic")
    return figure


def _study(shape: str, lengths: Sequence[int], seeds: int) -> Study:
    return Study(
        name=shape,
        summary=f"exponential prices on a {shape}, against the path lengths M and m",
        jobs=partial(_jobs, shape, lengths, seeds),
        run=_run,
        keys=("varied", "m", "M", "gamma", "benchmark"),
        measures=tuple(_AXES),
        draw=partial(_draw, shape),
    )


LINE = _study("line", (1, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50), seeds=20)
TREE = _study("tree", range(1, 9), seeds=40)
