"""Competitive Analysis of Online Path Selection, Figures 6 and 7: traffic built to mislead."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from ...topologies import load_network
from ..reports.plots import new_figure, plot_series
from ..results.summaries import Row
from ..simulator import simulate
from ..traffic.line_and_tree import hard_instance
from .path_findings import GAMMAS
from .path_lengths import MAX_DENSITY
from .study import Study, best_in_hindsight


class Job(NamedTuple):
    shape: str
    varied: str
    m: int
    M: int
    group: int


def _jobs(quick: bool) -> list[Job]:
    lines, depths = ((2, 8), range(2, 4)) if quick else ((1, 2, 4, 8, 16, 32), range(1, 9))
    return [
        *(Job("line", "M", 1, hops, 40 if quick else 100) for hops in lines),
        *(Job("tree", "M", 1, hops, 32 if quick else 256) for hops in depths),
        *(Job("tree", "m", hops, depths[-1], 32 if quick else 256) for hops in depths),
    ]


def _run(job: Job) -> list[Row]:
    tree = job.shape == "tree"
    name, capacity = (f"tree:depth={job.M},decay=0.5", 2560) if tree else (f"line:{job.M + 1}", 100)
    network = load_network(name, capacity=capacity)
    trace = hard_instance(job.m, job.M, MAX_DENSITY, capacity=capacity, tree=tree, group=job.group)
    optimum = best_in_hindsight(network, trace, "exact")
    contenders: dict[str, tuple[str, dict[str, Any]]] = {
        **{f"γ = {gamma}": ("exponential", {"gamma": gamma}) for gamma in (*GAMMAS, "theory")},
        "adaptive": ("adaptive", {}),
        "adaptive, horizon": ("adaptive", {"horizon": len(trace)}),
    }
    hops = {"min_hops": job.m, "max_hops": job.M}
    return [
        job._asdict()
        | {
            "mechanism": label,
            "benchmark": optimum.label,
            "ratio": optimum.ratio(simulate(network, trace, mechanism, own | hops).welfare),
        }
        for label, (mechanism, own) in contenders.items()
    ]


def _draw(rows: list[Row]) -> Figure:
    figure = new_figure(11, 4)
    panels = dict.fromkeys((row["shape"], row["varied"]) for row in rows)
    for axes, (shape, varied) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        chosen = [row for row in rows if (row["shape"], row["varied"]) == (shape, varied)]
        plot_series(axes, chosen, varied, "ratio", "mechanism")
        fixed = "m = 1" if varied == "M" else f"M = {chosen[0]['M']}"
        axes.set(title=f"{shape}, {fixed}", xlabel=varied, yscale="log")
        axes.yaxis.set_major_formatter(ScalarFormatter())
    figure.axes[0].set(ylabel="exact optimum / online", yticks=[1, 2, 5, 10, 20, 50, 100])
    figure.legend(handles=figure.axes[0].lines, loc="outside right center", frameon=False)
    return figure


STUDY = Study(
    name="hard",
    summary="exponential and adaptive prices on the hard instances of lines and trees",
    jobs=_jobs,
    run=_run,
    keys=("shape", "varied", "m", "M", "mechanism", "benchmark"),
    measures=("ratio",),
    draw=_draw,
)
