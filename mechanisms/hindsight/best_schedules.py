"""The most welfare that bookings, windows and transfers allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...topologies import InputError, Network
from ..arrays import Floats
from ..decision import Decision
from ..optimum import Hindsight, Kind, Optimum, Runs, Timer
from ..request import Request
from ..timeline import arrival_times
from .most_welfare import MostWelfare, is_forest
from .schedule_program import is_small, solve_program
from .schedules import Schedules

# Each stage of the descent: its intervals to the median stay, its rounds, and its first step.
_STAGES = ((3, 160, 0.5), (9, 80, 0.12))
_MOST_CELLS = 1_500_000
_REFINEMENTS = 20
_MOST_TERMS = 500_000


@dataclass(frozen=True)
class BestSchedules(Hindsight):
    """Admitted value, where a flow may change its paths at any moment.

    With a `term`, a flow with no duration is worth its value for each second, and may be served in
    any of the terms that begin by the trace's last start.
    """

    network: Network
    term: float | None = None

    def solve(
        self, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs = ()
    ) -> Optimum:
        if self.term and any(r.duration is r.volume is None for r in requests):
            requests, known = _term_by_term(requests, self.term, known)
        flexible = any(request.deadline is not None for request in requests)
        # No flow gains by changing paths if none ever leaves before the others.
        stays = set(zip(_starts(requests), (r.duration for r in requests), strict=True))
        static = not flexible and (len(stays) == 1 or all(length is None for _, length in stays))
        if static or (not flexible and is_forest(self.network)):
            return _as_arrivals(MostWelfare(self.network), requests, kind, seconds_left, known)
        if kind == "exact":
            raise InputError(
                "there is no exact optimum for windows, transfers, or flows that change paths; "
                "use --optimum bound"
            )
        problem = Schedules(self.network, requests)
        if not len(problem.events):
            return Optimum("welfare", kind, 0.0, 0.0)
        value, bound = _by_program(problem, seconds_left)
        if not Optimum("welfare", kind, value, bound).proven:
            bound = min(bound, _by_descent(problem, seconds_left))
        for run in known:
            won = (r.worth or 0 for r, d in zip(requests, run, strict=True) if d.admitted)
            value = max(value, math.fsum(won))
        return Optimum("welfare", kind, min(value, bound), bound)


def solve_on_calendar(
    problem: Hindsight, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs
) -> Optimum:
    """Solve any mechanism's problem for a trace that may book ahead, or say why that cannot be."""
    flexible = any(request.deadline is not None for request in requests)
    ahead = flexible or (kind == "bound" and any(request.timed for request in requests))
    if ahead and isinstance(problem, MostWelfare) and not problem.queueing:
        problem = BestSchedules(problem.network)
    if isinstance(problem, BestSchedules):
        return problem.solve(requests, kind, seconds_left, known)
    if flexible:
        raise InputError(
            "a mechanism that counts a social cost has no hindsight optimum for windows and "
            "transfers; leave out --optimum, or give `compare` --optimum none"
        )
    return _as_arrivals(problem, requests, kind, seconds_left, known)


def _starts(requests: Sequence[Request]) -> list[float]:
    arrivals = arrival_times(requests).tolist()
    return [now if r.start is None else r.start for r, now in zip(requests, arrivals, strict=True)]


def _term_by_term(
    requests: Sequence[Request], term: float, known: Runs
) -> tuple[list[Request], list[list[Decision]]]:
    """A request for each term of each flow with no duration, and the runs' decisions on those."""
    starts = _starts(requests)
    terms: list[Request] = []
    last, refusal = max(starts), Decision(reason="price")
    runs: list[list[Decision]] = [[] for _ in known]
    for number, (request, start) in enumerate(zip(requests, starts, strict=True)):
        open_ended = request.duration is request.volume is None
        count = int((last - start) / term + 1e-9) + 1 if open_ended else 1
        if len(terms) + count > len(requests) + _MOST_TERMS:
            raise InputError(
                f"flows with no duration have over {_MOST_TERMS:,} terms of {term:g} s in this "
                "trace, too many for a hindsight optimum; give durations, or a longer term"
            )
        for k in range(count):
            begins = start + k * term
            if k:
                request = replace(request, max_total=None)  # It is won once, with the first term.
            terms.append(replace(request, start=begins, duration=term) if open_ended else request)
            for run, decisions in zip(runs, known, strict=True):
                held = decisions[number].schedule
                lasts = held and begins + term / 2 < held[-1].end < math.inf
                run.append(decisions[number] if lasts or not open_ended else refusal)
    return terms, runs


def _as_arrivals(
    problem: Hindsight, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs
) -> Optimum:
    """In hindsight, a booking made ahead is one that arrives when it starts."""
    if all(request.start is None and request.max_total is None for request in requests):
        return problem.solve(requests, kind, seconds_left, known)
    starts = _starts(requests)
    order = sorted(range(len(requests)), key=starts.__getitem__)

    def arriving(number: int) -> Request:
        request = requests[number]
        value = request.value if request.max_total is None else request.max_total / request.weight
        return replace(request, time=starts[number], start=None, value=value, max_total=None)

    runs = [[run[number] for number in order] for run in known]
    return problem.solve(list(map(arriving, order)), kind, seconds_left, runs)


def _by_program(problem: Schedules, seconds_left: Timer) -> tuple[float, float]:
    """A value and a bound. They meet once every stay that is chosen starts and ends on an edge."""
    edges, bound = problem.events, math.fsum(problem.bookings.worth)
    for _ in range(_REFINEMENTS):
        if not is_small(problem, edges):
            break
        if (solved := solve_program(problem, edges, seconds_left() / 2)) is None:
            break
        bound = min(bound, problem.respond(edges, solved.prices).bound)
        if not len(solved.loose):
            return solved.welfare, bound
        edges = np.union1d(edges, solved.loose)
    return 0.0, bound


def _by_descent(problem: Schedules, seconds_left: Timer) -> float:
    """Subgradient steps on the log prices, first over coarse intervals and then over fine ones."""
    asked, capacity = problem.bookings, problem.capacity[:, None]
    typical = float(np.median(asked.worth / (asked.rate * asked.length))) / 4
    limited = np.isfinite(capacity)
    edges, bound = problem.events[[0, -1]], math.inf
    average: Floats = limited * typical
    for per_stay, rounds, first_step in _STAGES:
        finer = problem.edges(per_stay, _MOST_CELLS // len(capacity))
        coarse = np.searchsorted(edges, (finer[1:] + finer[:-1]) / 2, side="right") - 1
        edges, average = finer, np.ascontiguousarray(average[:, coarse.clip(0, len(edges) - 2)])
        prices = average.copy()
        for count in range(rounds):
            found, wanted = problem.respond(edges, prices)
            bound = min(bound, found)
            if seconds_left() <= 0:
                break
            step = first_step / (1 + count / 20)
            excess = np.clip(wanted / capacity - 1, -1, 2)
            # The second term lets an idle arc's price reach 0, and leave it again.
            prices = np.maximum(prices + step * excess * (prices + typical / 4), 0) * limited
            average = (count * average + 5 * prices) / (count + 5)
        bound = min(bound, problem.respond(edges, average).bound)
    return bound
