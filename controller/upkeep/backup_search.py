"""Pacing the search for backups, so that it never holds up requests and events."""

import math
from typing import NamedTuple

from ...mechanisms.replanning.booking import by_priority
from ...mechanisms.replanning.planner import Planner
from ..model.flow import Flow
from ..runtime.clock import Clock

FLOWS_PER_TURN = 10
LONGEST_WAIT_SECONDS = 30.0  # Between two searches for one flow.


class Retry(NamedTuple):
    due: float = -math.inf
    wait: float = 0.5


class BackupSearch:
    def __init__(self, planner: Planner[Flow], clock: Clock) -> None:
        self._planner = planner
        self._clock = clock
        self._retries: dict[int, Retry] = {}
        self.next_due = math.inf  # By the clock's `elapsed`.

    def hurry(self) -> None:
        """Call it when the network has changed, which may have opened a way for a backup."""
        self._retries.clear()

    def postpone(self, id: int) -> None:
        self._retries[id] = Retry(
            self._clock.elapsed() + LONGEST_WAIT_SECONDS, LONGEST_WAIT_SECONDS
        )
        self.next_due = min(self.next_due, self._retries[id].due)

    def run(self) -> bool:
        """Seek backups for a few of the flows whose turn it is; whether any was found."""
        book, now = self._planner.book, self._clock.elapsed()
        if now < self.next_due and self._retries.keys() == book.exposed:
            return False
        self._retries = {id: self._retries.get(id, Retry()) for id in book.exposed}
        due = (book.flows[id] for id, retry in self._retries.items() if retry.due <= now)
        ids = [flow.id for flow in by_priority(due)[:FLOWS_PER_TURN]]
        for id in ids:
            wait = min(2 * self._retries[id].wait, LONGEST_WAIT_SECONDS)
            self._retries[id] = Retry(now + wait, wait)
        self.next_due = min((retry.due for retry in self._retries.values()), default=math.inf)
        return self._planner.seek_backups(ids)
