"""Mechanisms side by side on the same traces, over several seeds."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import product
from typing import Any, NamedTuple

from ..mechanisms import Request, create_mechanism
from ..mechanisms.optimum import Hindsight, Kind
from ..topologies import InputError, Network
from .contenders import Contender
from .hindsight import TIME_LIMIT, caveats, check_solver, solve_in_sweep
from .progress import Progress, silent
from .results.packing import pack_decisions, unpack_decisions
from .results.summaries import CONFIDENCE, Row, summarise
from .simulator import simulate
from .sweeps.jobs import Job, Plan
from .sweeps.runner import Runner
from .traffic.matrices import MatrixSeries
from .traffic.workloads import generate

VERSION = 1
MEASURES = ("welfare", "share", "admitted", "revenue", "cost", "peak_utilization", "bound", "gap")


@dataclass(frozen=True)
class Comparison:
    """`runs` has a row for each contender and seed."""

    network: str
    seeds: Sequence[int]
    optimum: Kind | None
    runs: Sequence[Row]

    @property
    def summary(self) -> list[Row]:
        """A row for each contender, with the mean and the margin of each of `MEASURES`."""
        return [
            {"network": self.network, "optimum": self.optimum} | row
            for row in summarise(self.runs, MEASURES, ["mechanism"])
        ]

    @property
    def benchmark(self) -> str:
        """What the shares are shares of. If one exact optimum is unproven, they are of bounds."""
        return max((str(run["benchmark"]) for run in self.runs), key=len)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "network": self.network,
            "seeds": list(self.seeds),
            "optimum": self.optimum,
            "confidence": CONFIDENCE,
            "summary": self.summary,
            "runs": list(self.runs),
        }


def compare(
    network: Network,
    traffic: Sequence[Request] | Mapping[str, Any],
    contenders: Sequence[Contender],
    seeds: Sequence[int],
    *,
    optimum: Kind | None = "bound",
    time_limit: float = TIME_LIMIT,
    progress: Progress = silent,
    runner: Runner | None = None,
) -> Comparison:
    """`traffic` is a trace, or the arguments of `generate` to draw one for each seed."""
    check_solver(optimum or "bound", time_limit)
    labels = [contender.label for contender in contenders]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"mechanism {twice[0]} is listed twice")
    contest = _Contest(network, traffic, contenders, optimum, time_limit)
    plan = Plan(
        contest.work,
        contest.jobs(seeds),
        inputs=contest.inputs(),
        mechanisms=[each.mechanism for each in contenders if isinstance(each.mechanism, str)],
    )
    found = (runner or Runner()).sweep(plan, progress)
    rows = {(row["seed"], row["mechanism"]): row for rows in found for row in rows}
    return Comparison(network.name, seeds, optimum, [rows[run] for run in product(seeds, labels)])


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
        groups = self._sharing_a_problem() if self.optimum else []
        jobs: list[Job] = []
        for batch in batches:
            runs = [Job(_Decide(c, seed)) for seed in batch for c in range(len(self.contenders))]
            needs = range(len(jobs), len(jobs) + len(runs))
            jobs += [*runs, *(Job(_Measure(labels, batch[0]), needs) for labels in groups)]
        return jobs

    def _sharing_a_problem(self) -> list[list[str]]:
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
