"""Competitive Online Path-Aware Path Selection, Figure 1: the ratio against the top value."""

from matplotlib.figure import Figure

from ...topologies import load_network
from ..curves import price_curve
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..simulator import simulate
from ..traffic.line_and_tree import two_phases
from .study import Study, best_in_hindsight

CAPACITY = 40


def _jobs(quick: bool) -> list[tuple[str, float, int]]:
    densities = (0.5, 5) if quick else (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
    return [
        (name, p, 1000 if quick else 4000) for name in ("congestion", "index") for p in densities
    ]


def _run(job: tuple[str, float, int]) -> list[Row]:
    name, density, steps = job
    network, options = load_network("line:2", capacity=CAPACITY), {"max_density": density}
    trace = two_phases(network, name, density, steps)
    optimum = best_in_hindsight(network, trace, "bound", name, options)
    return [
        {
            "mechanism": name,
            "max_density": density,
            "benchmark": optimum.label,
            "guarantee": price_curve(name, CAPACITY, options).ratio,
            "two_phase_ratio": optimum.ratio(simulate(network, trace, name, options).welfare),
        }
    ]


def _draw(rows: list[Row]) -> Figure:
    figure = new_figure(9, 3.8)
    for axes, name in zip(figure.subplots(1, 2), ("congestion", "index"), strict=True):
        chosen = [row for row in rows if row["mechanism"] == name]
        plot_series(axes, chosen, "max_density", "guarantee", "mechanism", "guarantee of ")
        measured = ([row[key] for row in chosen] for key in ("max_density", "two_phase_ratio"))
        axes.plot(*measured, "x", label="two phases: fractional bound / online")
        axes.set(xscale="log", xlabel="max_density p̄", ylabel="ratio")
        axes.set_ylim(0, 1.08 * chosen[-1]["guarantee"])
        axes.legend(frameon=False)
    figure.suptitle(f"Queueing prices on one link of {CAPACITY} Mbit/s")
    return figure


STUDY = Study(
    name="alpha",
    summary="the least ratio α against the top value, beside that of index",
    jobs=_jobs,
    run=_run,
    keys=("mechanism", "max_density", "benchmark"),
    measures=("guarantee", "two_phase_ratio"),
    draw=_draw,
)
