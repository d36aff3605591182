"""Carrying out a plan: handing its jobs to a crew, and saving what they find."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..progress import Progress, silent
from .agenda import Agenda
from .checkpoint import Checkpoint, prune, sweep_key
from .cluster import open_cluster
from .jobs import Crew, Outcome, Plan
from .pool import Here, Pool
from .threads import one_thread


@dataclass(kw_only=True)
class Runner:
    """Runs jobs on the Dask `scheduler`, or else on `workers` processes, or else in this one.

    With a `place` for checkpoints it takes up an earlier run, unless `fresh`. The checkpoint
    stays until `discard`, which is for when the results are safely out. `tell` gets notes for
    the user.
    """

    workers: int = 0
    scheduler: str | None = None
    place: Path | None = None
    fresh: bool = False
    tell: Callable[[str], None] = lambda note: None
    _checkpoint: Checkpoint | None = field(default=None, init=False)
    _agenda: Agenda | None = field(default=None, init=False)

    def sweep(self, plan: Plan, progress: Progress = silent) -> list[Any]:
        """The values of the jobs that no other needs, in order.

        >>> from pricepath.testbed.sweeps.jobs import Job
        >>> jobs = [Job(1), Job(2), Job(10, needs=[0, 1]), Job(4)]
        >>> Runner(workers=2).sweep(Plan(lambda step, earlier: step + sum(earlier), jobs))
        [13, 4]
        """
        agenda = self._agenda = self._take_up(plan)
        if agenda.left:
            with one_thread(), self._crew(plan) as crew:
                self._drive(plan, agenda, crew, progress)
        last = len(plan.jobs) if agenda.failed is None else agenda.failed
        ended = [outcome for number, outcome in sorted(agenda.outcomes.items()) if number <= last]
        for text in dict.fromkeys(text for outcome in ended for text in outcome.warnings):
            warnings.warn(text, stacklevel=2)
        if ended and ended[-1].error:
            raise ended[-1].error
        return [agenda.outcomes[number].value for number in agenda.results]

    @property
    def saved(self) -> int:
        """How many jobs another run would be spared, if that is certain."""
        if self._agenda and self._checkpoint and not self._checkpoint.failed:
            return self._agenda.done
        return 0

    def discard(self) -> None:
        if self._checkpoint:
            self._checkpoint.discard()

    def _take_up(self, plan: Plan) -> Agenda:
        if self.place is None or plan.inputs is None:
            return Agenda(plan.jobs, lambda number: None)
        prune(self.place)
        self._checkpoint = Checkpoint(self.place / sweep_key(plan))
        if self.fresh:
            self.discard()
        agenda = Agenda(plan.jobs, (lambda number: None) if self.fresh else self._checkpoint.load)
        if agenda.done:
            self.tell(
                f"resuming with {agenda.done} of {len(plan.jobs)} jobs done; --fresh starts over"
            )
        return agenda

    def _crew(self, plan: Plan) -> AbstractContextManager[Crew]:
        if self.scheduler is not None:
            return open_cluster(self.scheduler, plan, self.tell)
        # Even one worker is of use: Ctrl-C can kill it, but could not interrupt a solver here.
        if self.workers and len(plan.jobs) > 1:
            return closing(Pool(plan.work, self.workers))
        return nullcontext(Here(plan.work))

    def _drive(self, plan: Plan, agenda: Agenda, crew: Crew, progress: Progress) -> None:
        while agenda.left:
            progress("running", agenda.done, len(plan.jobs))
            while len(agenda.running) < crew.size and (number := agenda.take()) is not None:
                step, needs = plan.jobs[number]
                crew.start(number, step, [agenda.outcomes[need].value for need in needs])
            if not agenda.busy:
                return
            number, outcome = crew.collect()
            # A job takes over the warnings of those that it needs, since they will be dropped.
            heard = [*(agenda.outcomes[need] for need in plan.jobs[number].needs), outcome]
            texts = dict.fromkeys(text for each in heard for text in each.warnings)
            self._record(agenda, number, outcome._replace(warnings=list(texts)))

    def _record(self, agenda: Agenda, number: int, outcome: Outcome) -> None:
        if self._checkpoint and not outcome.error:
            self._checkpoint.save(number, outcome)
        for spent in agenda.finish(number, outcome):
            if self._checkpoint and not self._checkpoint.failed:
                self._checkpoint.forget(spent)
