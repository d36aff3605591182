"""The engine's one source of time, which a test or a trace can drive."""

import time
from typing import Any

from ..framework import hub

LEAST_STEP = 1.0  # A smaller jump of the system's clock is ignored until more have added up.


class Clock:
    """Time never jumps between two calls of `step`, whatever is done to the system's clock."""

    simulated = False  # Whether it stands still while work is done, so that none needs a thread.

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()

    def now(self) -> float:
        """Unix time, for what is stored or shown."""
        return self._origin + time.monotonic()

    def elapsed(self) -> float:
        """Seconds since an arbitrary moment, for timeouts and rounds."""
        return time.monotonic()

    def wall(self) -> float:
        """The system's clock, which may have been set since the last `step`."""
        return time.time()

    def wait(self, bell: Any, seconds: float | None = None) -> None:
        """Take an item from a queue, which raises its own error if none comes in time."""
        bell.get(timeout=seconds)

    def sleep(self, seconds: float) -> None:
        hub.sleep(seconds)

    def step(self) -> float:
        """Follow the system's clock if it has been set; by how many seconds."""
        before, wall, after = self.now(), self.wall(), self.now()
        # A thread can stall between two readings, so only what lies outside them is a step.
        step = wall - min(max(wall, before), after)
        if abs(step) < LEAST_STEP:
            return 0.0
        self._origin += step
        return step

    def wait_for(self, moment: float) -> float:
        """The seconds to sleep until `now` is this moment."""
        return moment - self.now()


SYSTEM_CLOCK = Clock()  # For what outlives an engine, and so never asks for `now`.


class TraceClock(Clock):
    """Stands at a trace's `time`, so that the controller decides as the simulator does."""

    def __init__(self, time: float = 0.0) -> None:
        self.time = time

    def now(self) -> float:
        return self.time

    def step(self) -> float:
        return 0.0

    def wait_for(self, moment: float) -> float:
        return float("inf")
