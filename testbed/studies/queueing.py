"""The queueing model of `congestion`, against the delay of real packets on a Mininet link."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from ...mechanisms import Request
from ...topologies import load_network
from ...topologies.errors import EmulationError
from ..emulation.replay import emulate
from ..emulation.shaping import FULL_FRAME
from ..reports.plots import new_chart, plot_series
from ..results.summaries import Row
from .study import Study

# From half of this rate up, the generator sends full frames, and the shaper's credit is two.
CAPACITY = 4.845
CREDIT = 2
SERVICE_MS = FULL_FRAME * 8e-3 / CAPACITY

Job = tuple[tuple[float, ...], int, int]  # The utilizations, the seconds for each, and the seed.


def _jobs(quick: bool) -> list[Job]:
    if quick:
        return [((0.5, 0.85), 2, 0)]
    return [((0.5, 0.6, 0.7, 0.8, 0.85, 0.9), 10, 10 * seed) for seed in range(3)]


def shaper_wait(utilization: float) -> float:
    """The mean wait, in frame times, of Poisson arrivals at a token bucket (Lindley's walk)."""
    walk = np.cumsum(1 - np.random.default_rng(0).exponential(1 / utilization, 2_000_000))
    backlog = walk - np.minimum.accumulate(walk)
    return float(np.maximum(backlog - CREDIT, 0).mean())


def _run(job: Job) -> list[Row]:
    loads, seconds, seed = job
    trace = [Request("s1", "s2", rho * CAPACITY, time=i, duration=1) for i, rho in enumerate(loads)]
    network = load_network("line:2", capacity=CAPACITY)
    options = {"max_density": 1000}
    result = emulate(network, trace, "congestion", options, seed=seed, seconds=seconds, scale=1)
    for warning in result.warnings:
        if "small requests" not in warning:  # One flow stands for the sum of many.
            warnings.warn(warning, stacklevel=1)
    rows = []
    for rho, got in zip(loads, result.measurements or (), strict=True):
        if got.delay_ms is None:
            raise EmulationError(f"no packet arrived at utilization {rho}")
        rows.append(
            {
                "utilization": rho,
                "measured_ms": got.delay_ms,
                "mm1_ms": SERVICE_MS / (1 - rho),
                "md1_wait_ms": SERVICE_MS * rho / (2 * (1 - rho)),
                "shaper_ms": SERVICE_MS * shaper_wait(rho),
            }
        )
    return rows


_MODELS = {
    "mm1_ms": "M/M/1, as congestion assumes",
    "md1_wait_ms": "M/D/1 wait: frames of one size",
    "shaper_ms": "the same behind a token bucket of two frames",
}


def _draw(rows: list[Row]) -> Figure:
    figure, axes = new_chart(7, 4.2)
    measured = [row | {"source": "measured in Mininet"} for row in rows]
    plot_series(axes, measured, "utilization", "measured_ms", "source")
    utilization = [row["utilization"] for row in rows]
    for model, label in _MODELS.items():
        axes.plot(utilization, [row[model] for row in rows], "--", label=label)
    axes.set(xlabel="utilization", ylabel="mean one-way delay, ms", ylim=(0, None))
    axes.set_title(f"Poisson traffic on a link of {CAPACITY} Mbit/s")
    axes.legend(frameon=False)
    return figure


STUDY = Study(
    name="queueing",
    summary="delay measured in Mininet beside the queueing model; needs root",
    jobs=_jobs,
    run=_run,
    keys=("utilization",),
    measures=("measured_ms", *_MODELS),
    draw=_draw,
    emulated=True,
)
