"""What each link carried and cost during a run, found by playing its decisions back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...mechanisms import Loads, Path, create_mechanism
from ...mechanisms.arrays import Floats
from ...mechanisms.timeline import arrival_times, timeline
from ...topologies import Network
from ..results.result import Result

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


class _Step(NamedTuple):
    """At `time`, request `number` gives up `freed` or takes `taken`, and may just have arrived."""

    time: float
    number: int
    freed: tuple[Path, ...] = ()
    taken: tuple[Path, ...] = ()
    arrives: bool = False


def link_history(network: Network, result: Result) -> LinkHistory:
    """A mechanism that learns is shown the same requests, so it posts the prices that it did."""
    mechanism = create_mechanism(result.mechanism, network, result.options, seed=result.seed)
    loads = Loads(network)
    # The trace settles this, not the decisions, so that all runs of it can share one axis.
    timed = any(request.time or request.duration or request.timed for request in result.requests)
    steps = [step for step in _steps(result) if timed or step.time == 0]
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


def _steps(result: Result) -> Iterator[_Step]:
    decisions = result.decisions
    if not any(decision.schedule for decision in decisions):
        for time, number, arrives in timeline(result.requests):
            if arrives:
                yield _Step(time, number, taken=decisions[number].paths, arrives=True)
            elif decisions[number].paths:
                yield _Step(time, number, freed=decisions[number].paths)
        return
    steps = []
    for number, time in enumerate(arrival_times(result.requests).tolist()):
        for piece in decisions[number].schedule:
            steps.append(_Step(piece.start, number, taken=piece.paths))
            if piece.end < math.inf:
                steps.append(_Step(piece.end, number, freed=piece.paths))
        steps.append(_Step(time, number, arrives=True))
    # At one moment, ends come first. The sort is stable, so a request's arrival follows its start.
    yield from sorted(steps, key=lambda step: (step.time, not step.freed))
