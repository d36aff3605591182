"""The hindsight problems of `split`, `unsplit` and `qos`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...topologies import InputError, Network
from ..arrays import Floats
from ..convex.curves import CurveOptions, Curves
from ..convex.solver import Solution
from ..decision import Decision
from ..optimum import Hindsight, Kind, Optimum, Runs, Timer
from ..request import Request
from ..search.paths import Flows
from .integer_program import WholeRequests
from .periods import Stays


@dataclass(frozen=True)
class LeastCost(Hindsight):
    """The least total of the price integrals or, if any request has a value, the most welfare.

    Without values it carries the requests that every known run admitted, so that it does no more
    work than they did. "exact" admits requests whole, and without `split` on one path each.
    """

    network: Network
    curve: CurveOptions
    split: bool

    def solve(
        self, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs = ()
    ) -> Optimum:
        optional = any(request.value is not None for request in requests)
        counted = [
            number
            for number in range(len(requests))
            if optional or all(run[number].admitted for run in known)
        ]
        if not counted or not self.network.links:
            return Optimum("welfare" if optional else "cost", kind, 0.0, 0.0)
        curves = Curves.of(self.network, self.curve)
        trace = [requests[number] for number in counted]
        stays = Stays(self.network, curves, self._room(curves), trace, optional)
        runs = [[self._flows(requests[n], run[n]) for n in counted] for run in known]
        if kind == "exact" and not self.split:
            runs = [run for run in runs if all(len(flows) <= 1 for flows in run)]
        whole = kind == "exact" and (optional or not self.split)
        reserve = seconds_left() / 2 if whole else 0
        relaxed = stays.spread(stays.demands, lambda: seconds_left() > reserve)
        if whole and relaxed.bound < math.inf:
            cost, bound = WholeRequests(stays, self.split, seconds_left).solve(relaxed, runs)
        else:
            cost = min(map(stays.cost, [_within_capacity(stays, relaxed), *runs]))
            bound = relaxed.bound
        if not optional:
            if cost == math.inf:
                proven = bound == math.inf
                raise InputError(
                    f"the requests {'do not' if proven else 'were not found to'} fit together, "
                    "so they have no least cost; give them values, so that some may be refused"
                )
            return Optimum("cost", kind, cost, min(bound, cost))
        total = math.fsum(stays.values)
        # What is left of the total after rounding is no welfare.
        value, most = (total - c if total - c > total * 1e-12 else 0.0 for c in (cost, bound))
        return Optimum("welfare", kind, value, max(value, most))

    def _room(self, curves: Curves) -> Floats:
        return curves.top

    def _flows(self, request: Request, decision: Decision) -> Flows:
        return {path.arcs: path.rate for path in decision.paths}


class WithoutBounds(LeastCost):
    """The problem of `qos`. It ignores delay bounds, which can only add to the cost."""

    def _room(self, curves: Curves) -> Floats:
        return curves.brims(np.array([arc.capacity for arc in self.network.arcs], np.float64))

    def _flows(self, request: Request, decision: Decision) -> Flows:
        """A run serves as a first solution, so it must carry the rates of this problem."""
        return {path.arcs: min(path.rate, request.rate) for path in decision.paths}


def _within_capacity(stays: Stays, solution: Solution) -> list[Flows]:
    """The flows, each cut by the worst overload on its way. A search that is stopped has some."""
    if solution.fits:
        return solution.flows
    over = np.maximum(solution.loads / stays.room, 1)
    return [
        {arcs: f / over[d.start : d.end, list(arcs)].max(initial=1) for arcs, f in flows.items()}
        for d, flows in zip(stays.demands, solution.flows, strict=True)
    ]
