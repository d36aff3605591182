"""The calls that wait for the engine, and when there are too many to take another."""

import time
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..admission.orders import Order, Release
from ..framework import native
from ..model.problems import Problem
from ..runtime.clock import SYSTEM_CLOCK, Clock

MAX_CALLS = 500
MAX_ORDERS = 16_000

Work = Callable[[], Any] | list[Order] | Release


@dataclass(eq=False)
class Job:
    """`notify` is called once it is `done`, and `preview` may see its likely answer before."""

    work: Work
    notify: Callable[[], None]
    preview: Callable[[Any], None] | None = None
    since: float = field(default_factory=time.monotonic)
    done: bool = False
    answer: Any = None

    @property
    def orders(self) -> int:
        return len(self.work) if isinstance(self.work, list) else 0

    def result(self) -> Any:
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


class Backlog:
    """A job is refused at once or else answered, so a 503 always means that nothing was done.

    Besides the counts, the oldest job's wait is held to `patience` seconds: mechanisms differ a
    thousandfold in what a decision costs.
    """

    def __init__(
        self, enqueue: Callable[[Job], None], patience: float, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._enqueue = enqueue
        self._patience = patience
        self._clock = clock
        # Nothing waits while it is held, so it suits green threads too.
        self._lock = native("threading").Lock()
        self._jobs: dict[Job, None] = {}
        self.orders = 0
        self.closed = False
        self.why_closed = "the controller is shutting down"

    def __len__(self) -> int:
        return len(self._jobs)

    def check(self) -> None:
        """Raise the Problem that `add` would, before any work goes into a request."""
        with self._lock:
            self._check()

    def add(self, job: Job) -> None:
        with self._lock:
            self._check()
            self._put(job)

    def close(self, last: Job) -> bool:
        """Take one last job, however many wait; False if that has been done before."""
        with self._lock:
            was_open, self.closed = not self.closed, True
            if was_open:
                self._put(last)
        return was_open

    def abandon(self, begun: Container[Job], why: str) -> None:
        """Take no more jobs, and fail those that wait. One that was `begun` may have had effect."""
        with self._lock:
            self.closed, self.why_closed = True, f"this controller is no longer active: {why}"
            jobs = list(self._jobs)
        unknown = f"{self.why_closed}; the call may or may not have taken effect"
        problems = [
            Problem(504, unknown, role="standby", outcome="unknown")
            if job in begun
            else Problem(503, self.why_closed, role="standby")
            for job in jobs
        ]
        self.answer(jobs, problems)

    def answer(self, jobs: Sequence[Job], answers: Sequence[Any]) -> None:
        with self._lock:
            for job, answer in zip(jobs, answers, strict=True):
                job.answer, job.done = answer, True
                del self._jobs[job]
                self.orders -= job.orders
        for job in jobs:
            job.notify()

    def _put(self, job: Job) -> None:
        self._jobs[job] = None
        self.orders += job.orders
        self._enqueue(job)

    def _check(self) -> None:
        if self.closed:
            raise Problem(503, self.why_closed)
        oldest = next(iter(self._jobs), None)
        late = oldest is not None and self._clock.elapsed() - oldest.since > self._patience
        if late or len(self._jobs) >= MAX_CALLS or self.orders >= MAX_ORDERS:
            raise Problem(503, "the controller is overloaded; try again")
