"""Which jobs of a sweep are left, and which may start. It runs nothing itself."""

import heapq
from collections.abc import Callable, Sequence

from .jobs import Job, Outcome


class Agenda:
    """A job that others need is a means to them: its outcome is dropped once they are finished.

    The rest are `results`. Jobs start in order as far as their needs allow, and after an error
    only earlier ones matter, so a sweep fails with the error that a plain loop would meet.
    """

    def __init__(self, jobs: Sequence[Job], saved: Callable[[int], Outcome | None]) -> None:
        self._jobs = jobs
        means = {need for job in jobs for need in job.needs}
        self.results = [number for number in range(len(jobs)) if number not in means]
        self.outcomes: dict[int, Outcome] = {}
        self.left: set[int] = set()
        self.running: set[int] = set()
        self.failed: int | None = None
        self._users: dict[int, set[int]] = {}
        for number in reversed(range(len(jobs))):
            if number in means and number not in self._users:
                continue
            if outcome := saved(number):
                self.outcomes[number] = outcome
                continue
            self.left.add(number)
            for need in jobs[number].needs:
                self._users.setdefault(need, set()).add(number)
        self._ready = sorted(filter(self._can_start, self.left))

    @property
    def done(self) -> int:
        return len(self._jobs) - len(self.left)

    @property
    def busy(self) -> bool:
        """Whether a job is running whose outcome still matters."""
        return any(map(self._matters, self.running))

    def take(self) -> int | None:
        """The next job to start, if one can."""
        if not (self._ready and self._matters(self._ready[0])):
            return None
        self.running.add(number := heapq.heappop(self._ready))
        return number

    def finish(self, number: int, outcome: Outcome) -> list[int]:
        """Record a job's outcome, and return the jobs whose outcomes are no longer needed."""
        self.running.remove(number)
        self.outcomes[number] = outcome
        if outcome.error:
            self.failed = number if self._matters(number) else self.failed
            return []
        self.left.remove(number)
        for user in filter(self._can_start, self._users.get(number, ())):
            heapq.heappush(self._ready, user)
        for need in self._jobs[number].needs:
            self._users[need].remove(number)
        spent = [need for need in self._jobs[number].needs if not self._users[need]]
        for need in spent:
            del self._users[need], self.outcomes[need]
        return spent

    def _can_start(self, number: int) -> bool:
        # Jobs end roughly in order, so the last need is the likeliest to be missing.
        return self.left.isdisjoint(reversed(self._jobs[number].needs))

    def _matters(self, number: int) -> bool:
        return self.failed is None or number < self.failed
