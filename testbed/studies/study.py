"""What a study is, and what the studies share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ...mechanisms import Request, create_mechanism
from ...mechanisms.optimum import Kind, Optimum
from ...topologies import Network
from ..hindsight import solve_in_sweep
from ..progress import Progress, silent
from ..results.summaries import Row, summarise
from ..sweeps.jobs import Job, Plan
from ..sweeps.runner import Runner

VERSION = 1
_TIME_LIMIT = 300.0  # Far more than any study needs, so that a busy machine finds the same.


class Finding(NamedTuple):
    """A paper's claim, and whether it holds in each setting that was tried."""

    claim: str
    holds: Mapping[str, bool]


@dataclass(frozen=True, kw_only=True)
class Study:
    """`jobs` lists the work, less of it if asked to be quick. `run` turns one job into rows.

    Rows that agree in their `keys` are repeats, and each of their `measures` is averaged.
    `draw` is given those averages, and so is `findings` after a full run. A study that is
    `emulated` needs the machine to itself.
    """

    name: str
    summary: str
    jobs: Callable[[bool], Sequence[Any]]
    run: Callable[[Any], list[Row]]
    keys: Sequence[str]
    measures: Sequence[str]
    draw: Callable[[list[Row]], Figure]
    emulated: bool = False
    findings: Callable[[list[Row]], list[Finding]] | None = None

    def carry_out(self, *, quick: bool = False, progress: Progress = silent) -> list[Row]:
        """The averages, from running one job after another in this process."""
        jobs = self.jobs(quick)
        rows: list[Row] = []
        for done, job in enumerate(jobs):
            progress("running", done, len(jobs))
            rows += self.run(job)
        return summarise(rows, self.measures, self.keys)


def sweep_study(study: Study, runner: Runner, quick: bool, progress: Progress) -> list[Row]:
    """What `carry_out` gives, from the runner's workers and with its checkpoint."""
    # Only the project's own code is fingerprinted, so other studies' results are never saved.
    own = getattr(study.run, "__module__", "").startswith(f"{__package__}.")
    jobs = [Job(each) for each in study.jobs(quick)]
    plan = Plan(partial(_work, study.run), jobs, inputs=[study.name] if own else None)
    found = runner.sweep(plan, progress)
    return summarise((row for rows in found for row in rows), study.measures, study.keys)


def _work(run: Callable[[Any], list[Row]], job: Any, _: Sequence[Any]) -> list[Row]:
    return list(run(job))


def best_in_hindsight(
    network: Network,
    trace: Sequence[Request],
    kind: Kind,
    mechanism: str = "first-come",
    options: Mapping[str, Any] | None = None,
) -> Optimum:
    problem = create_mechanism(mechanism, network, options).hindsight()
    return solve_in_sweep(problem, trace, kind, _TIME_LIMIT, ())
