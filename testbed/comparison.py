"""Mechanisms side by side on the same traces, over several seeds."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

from ..mechanisms import Request, create_mechanism
from ..mechanisms.optimum import Hindsight, Kind
from ..topologies import InputError, Network
from ..topologies.quantities import check_range
from .contenders import Contender, Entry, enter
from .hindsight import TIME_LIMIT, caveats, check_solver, solve_in_sweep
from .progress import Progress, silent
from .results.comparison import Comparison
from .results.packing import pack_decisions, unpack_decisions
from .results.summaries import Row
from .simulator import simulate
from .sweeps.jobs import Job, Plan
from .sweeps.runner import Runner
from .traffic.frames import Trace, as_trace
from .traffic.matrices import MatrixSeries
from .traffic.workloads import generate

DEFAULT_MECHANISMS = ("first-come", "exponential", "adaptive")


def compare(
    network: Network,
    traffic: "Trace | int | Mapping[str, Any]" = 1000,
    mechanisms: Iterable[Entry] = DEFAULT_MECHANISMS,
    seeds: int | Iterable[int] | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    optimum: Kind | None = "bound",
    time_limit: float = TIME_LIMIT,
    workers: int = 0,
    progress: Progress = silent,
    runner: Runner | None = None,
    **shape: Any,
) -> Comparison:
    """Run mechanisms side by side on the same traces, as `pricepath compare` does.

    `traffic` is a trace, or how many requests to draw for each seed. Further keywords, such as
    `load` or `days`, go to `generate_requests` or `generate_bookings`. A mechanism is a name,
    `NAME:KEY=VALUE,...` or a class, and gets those of `options` that it takes. There are five
    `seeds` by default, or one with a trace. Without `workers`, all runs in this process.

    >>> from pricepath.topologies import load_network
    >>> found = compare(load_network("ring:4"), 80, ["first-come", "exponential:gamma=40"], load=1)
    >>> found.winner
    'first-come'
    """
    check_solver(optimum or "bound", time_limit)
    check_range("the number of workers", workers, 0, 4096)
    listed = [mechanisms] if isinstance(mechanisms, str | type) else mechanisms
    contenders = enter(listed, options, network)
    labels = [contender.label for contender in contenders]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"mechanism {twice[0]} is listed twice")
    source = _source(network, traffic, shape)
    if seeds is None:
        seeds = 5 if isinstance(source, Mapping) else 1
    seeds = list(map(int, seeds if isinstance(seeds, Iterable) else range(seeds)))
    if not (labels and seeds) or len(set(seeds)) < len(seeds):
        raise InputError("a comparison needs a mechanism, and seeds that differ")
    contest = _Contest(network, source, contenders, optimum, time_limit)
    names = [each.mechanism for each in contenders if isinstance(each.mechanism, str)]
    # A class's code has no fingerprint, so its results must not be saved.
    inputs = contest.inputs() if len(names) == len(contenders) else None
    plan = Plan(contest.work, contest.jobs(seeds), inputs=inputs, mechanisms=names)
    found = (runner or Runner(workers=workers)).sweep(plan, progress)
    rows = {(row["seed"], row["mechanism"]): row for rows in found for row in rows}
    runs = [rows[run] for run in product(seeds, labels)]
    comparable = not any(run["cost"] for run in runs) or len(contest.sharing_a_problem()) == 1
    return Comparison(network.name, seeds, optimum, runs, comparable)


def _source(
    network: Network, traffic: "Trace | int | Mapping[str, Any]", shape: Mapping[str, Any]
) -> Sequence[Request] | Mapping[str, Any]:
    """A trace, or the arguments of `generate`."""
    if isinstance(traffic, int | Integral):
        traffic = {"count": int(traffic)}
    if isinstance(traffic, Mapping):
        if "seed" in shape:
            raise InputError("a comparison takes seeds, as a count or a list, and not seed")
        return {**traffic, **shape}
    if shape:
        raise InputError(
            f"{next(iter(shape))} is for generated traffic, and cannot go with a trace"
        )
    return as_trace(traffic, network)


class _Decide(NamedTuple):
    contender: int
    seed: int


class _Measure(NamedTuple):
    """Solve the problem that the contenders with these labels share, on the seed's trace."""

    labels: Sequence[str]
    seed: int


@dataclass(frozen=True)
class _Contest:
    """What every job of a comparison has in common."""

    network: Network
    traffic: Sequence[Request] | Mapping[str, Any]
    contenders: Sequence[Contender]
    optimum: Kind | None
    time_limit: float

    def inputs(self) -> Iterator[object]:
        # Inputs are known by their `repr`, and a network's is only a summary.
        yield from (getattr(self.network, field.name) for field in fields(self.network))
        yield from (self.contenders, self.optimum, self.time_limit)
        if not isinstance(self.traffic, Mapping):
            yield from self.traffic
            return
        for name, given in self.traffic.items():
            if isinstance(given, MatrixSeries):  # An array's `repr` leaves most of it out.
                numbers = hashlib.sha256(given.times.tobytes() + given.rates.tobytes())
                yield name, given.nodes, given.interval, numbers.hexdigest()
            else:
                yield name, given

    def jobs(self, seeds: Sequence[int]) -> list[Job]:
        """A job for each run, and one for each problem, which starts from all runs of its trace."""
        batches = [[seed] for seed in seeds] if isinstance(self.traffic, Mapping) else [list(seeds)]
        groups = self.sharing_a_problem() if self.optimum else []
        jobs: list[Job] = []
        for batch in batches:
            runs = [Job(_Decide(c, seed)) for seed in batch for c in range(len(self.contenders))]
            needs = range(len(jobs), len(jobs) + len(runs))
            jobs += [*runs, *(Job(_Measure(labels, batch[0]), needs) for labels in groups)]
        return jobs

    def sharing_a_problem(self) -> list[list[str]]:
        problems = [self._problem(contender.label) for contender in self.contenders]
        groups: dict[int, list[str]] = {}
        for contender, problem in zip(self.contenders, problems, strict=True):
            groups.setdefault(problems.index(problem), []).append(contender.label)
        return list(groups.values())

    def _problem(self, label: str) -> Hindsight:
        chosen = next(contender for contender in self.contenders if contender.label == label)
        return create_mechanism(chosen.mechanism, self.network, chosen.options).hindsight()

    def work(self, step: _Decide | _Measure, earlier: Sequence[list[Row]]) -> list[Row]:
        trace = self.traffic
        if isinstance(trace, Mapping):
            trace = generate(self.network, seed=step.seed, **trace)
        if isinstance(step, _Decide):
            return [self._decide(self.contenders[step.contender], trace, step.seed)]
        return list(self._measure(step.labels, trace, [dict(row) for (row,) in earlier]))

    def _decide(self, contender: Contender, trace: Sequence[Request], seed: int) -> Row:
        result = simulate(self.network, trace, contender.mechanism, contender.options, seed=seed)
        return {
            "mechanism": contender.label,
            "options": dict(result.options),
            "seed": seed,
            "requests": len(trace),
            "admitted": result.admitted,
            "welfare": result.welfare,
            "cost": result.cost,
            "revenue": result.revenue,
            "peak_utilization": result.peak_utilization,
            "benchmark": "",
            "bound": None,
            "gap": None,
            "share": None,
            "warnings": list(result.warnings),
        } | ({"decisions": pack_decisions(result.decisions)} if self.optimum else {})

    def _measure(
        self, labels: Sequence[str], trace: Sequence[Request], rows: Sequence[Row]
    ) -> Iterator[Row]:
        assert self.optimum
        known = [unpack_decisions(row.pop("decisions")) for row in rows]
        best = solve_in_sweep(self._problem(labels[0]), trace, self.optimum, self.time_limit, known)
        for row, decisions in zip(rows, known, strict=True):
            if row["mechanism"] in labels:
                yield row | {
                    "benchmark": best.label,
                    "bound": best.bound,
                    "gap": best.gap,
                    "share": best.share(row[best.objective]),
                    "warnings": [*row["warnings"], *caveats(trace, decisions, best)],
                }
