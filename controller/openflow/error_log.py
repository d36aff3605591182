"""Logging switches' errors, which can come by the thousand."""

import logging
import time
from collections import Counter

log = logging.getLogger("pricepath")

QUIET_SECONDS = 300.0
_MOST_KINDS = 1000


class ErrorLog:
    """Each different error is logged at once. Its repeats are counted, and logged now and then."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    def add(self, error: str) -> None:
        now = time.monotonic()
        if error in self._logged_at and now - self._logged_at[error] < QUIET_SECONDS:
            self._repeats[error] += 1
            return
        repeats = self._repeats.pop(error, 0)
        if len(self._logged_at) >= _MOST_KINDS:
            self._logged_at.clear()
            self._repeats.clear()
        self._logged_at[error] = now
        log.warning("%s%s", error, f" (and {repeats} times since the last report)" * bool(repeats))
