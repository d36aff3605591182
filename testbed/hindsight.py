"""Measuring runs against the hindsight optimum."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from ..mechanisms import Decision, Mechanism, Request, create_mechanism
from ..mechanisms.compiling import working_clock
from ..mechanisms.optimum import Hindsight, Kind, Optimum, Runs
from ..topologies import InputError, Network
from ..topologies.errors import unknown
from ..topologies.quantities import check_range
from .progress import Progress, silent
from .results.result import Result
from .simulator import check_trace
from .traffic.frames import Trace, as_trace

TIME_LIMIT = 30.0
# Solvers divide their time among stages, and cut none short before this share of it is gone.
_UNHURRIED = 0.4


def hindsight_optimum(
    network: Network,
    requests: Trace,
    mechanism: str | type[Mechanism] = "first-come",
    options: Mapping[str, Any] | None = None,
    *,
    kind: Kind = "bound",
    time_limit: float = TIME_LIMIT,
) -> Optimum:
    """Solve the offline problem that this mechanism is measured against.

    >>> from pricepath.topologies import load_network
    >>> trace = [Request("s1", "s2", 80, value=8), Request("s1", "s2", 40, value=2)]
    >>> [hindsight_optimum(load_network("line:2"), trace, kind=k).value for k in ("bound", "exact")]
    [9.0, 8.0]
    """
    trace = as_trace(requests, network)
    check_trace(network, trace)
    problem = create_mechanism(mechanism, network, options).hindsight()
    return _solve(problem, trace, kind, time_limit, ())


def add_optima(
    network: Network,
    results: Sequence[Result],
    kind: Kind,
    time_limit: float = TIME_LIMIT,
    progress: Progress = silent,
) -> list[Result]:
    """Runs of one trace, each with its `optimum`. Each distinct problem is solved once."""
    problems = [create_mechanism(r.mechanism, network, r.options).hindsight() for r in results]
    known = [result.decisions for result in results]
    optima: list[Optimum] = []
    for number, problem in enumerate(problems):
        if (first := problems.index(problem)) < number:
            optima.append(optima[first])
        else:
            progress(f"solving in hindsight, for up to {time_limit:g} s", 0, 0)
            optima.append(_solve(problem, results[0].requests, kind, time_limit, known))
    return [
        replace(r, optimum=best, warnings=(*r.warnings, *caveats(r.requests, r.decisions, best)))
        for r, best in zip(results, optima, strict=True)
    ]


def solve_in_sweep(
    problem: Hindsight, requests: Sequence[Request], kind: Kind, time_limit: float, known: Runs
) -> Optimum:
    """A sweep's results are the same on every run, so this warns where the clock had a say."""
    start = working_clock()
    optimum = _solve(problem, requests, kind, time_limit, known)
    if working_clock() - start >= _UNHURRIED * time_limit:
        warnings.warn(
            f"a hindsight problem neared or reached its time limit of {time_limit:g} s, so its "
            "bound depends on the machine's speed and load, and may differ from run to run",
            stacklevel=2,
        )
    return optimum


def check_solver(kind: str, time_limit: float) -> None:
    if kind not in get_args(Kind):
        raise unknown("kind of optimum", kind, get_args(Kind))
    check_range("the time limit", time_limit, 1e-3, 1e9)


def _solve(
    problem: Hindsight, requests: Sequence[Request], kind: Kind, time_limit: float, known: Runs
) -> Optimum:
    # The solvers are loaded only when they are wanted.
    from ..mechanisms.hindsight.best_schedules import solve_on_calendar

    check_solver(kind, time_limit)
    if kind == "exact" and any(request.constrained or request.protect for request in requests):
        raise InputError(
            "the exact optimum cannot be found for requests with reverse_rate, avoid, via or "
            "protect; ask for the bound, which leaves them out and so still holds"
        )
    deadline = working_clock() + time_limit
    return solve_on_calendar(problem, requests, kind, lambda: deadline - working_clock(), known)


def caveats(
    requests: Sequence[Request], decisions: Sequence[Decision], optimum: Optimum
) -> Iterable[str]:
    """What to bear in mind when these decisions are measured against this optimum."""
    if not optimum.proven:
        yield (
            "the hindsight problem was not solved to the end; shares are of its proven bound, "
            "so they may be understated by up to the gap"
        )
    if optimum.objective == "welfare" and any(r.worth is None for r in requests):
        yield "requests without a value count for 0, so the optimum need not admit them"
    if any(decision.delay_bound is not None for decision in decisions):
        yield "the optimum ignores delay bounds, so it may be out of any mechanism's reach"
    if any(request.constrained for request in requests):
        yield "the bound ignores reverse_rate, avoid and via, so it may be far out of reach"
    if any(request.protect for request in requests):
        yield "the bound sets no room aside for backups, so it may be far out of reach"
    if optimum.objective == "cost" and not all(decision.admitted for decision in decisions):
        yield "the least cost is that of the requests which every run admitted"
