"""Logging switches' errors, which can come by the thousand."""

import logging
from collections import Counter

from ..runtime.clock import SYSTEM_CLOCK, Clock

log = logging.getLogger("pricepath")

QUIET_SECONDS = 300.0
_MOST_KINDS = 1000


class ErrorLog:
    """Each different error is logged at once. Its repeats are counted, and logged now and then."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._logged_at: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    def add(self, error: str) -> None:
        now = self._clock.elapsed()
        if error in self._logged_at and now - self._logged_at[error] < QUIET_SECONDS:
            self._repeats[error] += 1
            return
        repeats = self._repeats.pop(error, 0)
        if len(self._logged_at) >= _MOST_KINDS:
            self._logged_at.clear()
            self._repeats.clear()
        self._logged_at[error] = now
        log.warning("%s%s", error, f" (and {repeats} times since the last report)" * bool(repeats))
