"""What each link carried and cost during a run, found by playing its decisions back."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...mechanisms import Loads, create_mechanism
from ...mechanisms.arrays import Floats
from ...topologies import Network
from ..results.result import Result
from ..results.totals import steps_of

_SAMPLES = 400


@dataclass(frozen=True)
class LinkHistory:
    """Each arc's peaks, and the mean price of the open arcs at some `moments`.

    Moments are seconds if the run is `timed`, and otherwise count the requests decided.
    """

    peak_utilization: Floats
    peak_price: Floats
    timed: bool
    moments: list[float]
    mean_prices: list[float]


def link_history(network: Network, result: Result) -> LinkHistory:
    """A mechanism that learns is shown the same requests, so it posts the prices that it did."""
    mechanism = create_mechanism(result.mechanism, network, result.options, seed=result.seed)
    loads = Loads(network)
    # The trace settles this, not the decisions, so that all runs of it can share one axis.
    timed = any(request.time or request.duration or request.timed for request in result.requests)
    steps = [
        step for step in steps_of(result.requests, result.decisions) if timed or step.time == 0
    ]
    utilization, highest = np.zeros_like(loads.capacity), np.full_like(loads.capacity, np.nan)
    moments, means = [], []
    stride = math.ceil(len(steps) / _SAMPLES)
    for position, step in enumerate(steps):
        loads.release(step.freed)
        loads.book(step.taken)
        if step.arrives:
            request = result.requests[step.number]
            asked = request if request.time == step.time else replace(request, time=step.time)
            if learn := mechanism.observe(asked, result.decisions[step.number], loads):
                learn()
        posted = mechanism.prices(loads)
        is_open = np.isfinite(posted)
        np.fmax(highest, posted, out=highest, where=is_open)
        np.maximum(utilization, loads.utilization, out=utilization)
        if position % stride == 0 or position == len(steps) - 1:
            moments.append(step.time if timed else step.number + 1)
            means.append(float(posted[is_open].mean()) if is_open.any() else math.nan)
    return LinkHistory(utilization, highest, timed, moments, means)
