"""The time of a World, which passes only when the World or the engine's own waits let it."""

import math

from pricepath.controller.runtime.clock import LEAST_STEP, Clock

_GRAIN = 2.0**-20  # Sums of these are exact, so a round is never due an instant later than it is.


class SimulatedClock(Clock):
    """`true` is the seconds that have really passed, whatever the other readings were told.

    `due` is the next moment on the calendar that the engine has said it waits for. A task other
    than the engine's waits by `run`, which lets the engine work for so many seconds.
    """

    simulated = True

    def __init__(self, now, run):
        self.true = self._elapsed = self._set_by = 0.0
        self.due = math.inf
        self._now = now
        self._run = run

    def now(self):
        return self._now

    def elapsed(self):
        return self._elapsed

    def wall(self):
        return self._now + self._set_by

    def set_by(self, seconds):
        """Set the system's clock. The controller follows it at its next `step`."""
        self._set_by += seconds

    def step(self, least=LEAST_STEP):
        if abs(step := self._set_by) < least:
            return 0.0
        self._now, self._set_by = self._now + step, 0.0
        return step

    def move_to(self, moment, *, elapsing=True):
        """Let time pass. Without `elapsing`, the engine's rounds and timeouts see none of it."""
        seconds, self._now = moment - self._now, moment
        self.true += seconds
        if elapsing:
            self.elapse(seconds)

    def elapse(self, seconds):
        """Let time pass for the engine's rounds and timeouts alone."""
        self._elapsed += math.ceil(seconds / _GRAIN) * _GRAIN

    def wait_for(self, moment):
        self.due = moment
        return moment - self._now

    def wait(self, bell, seconds=None):
        if seconds is None:  # A call waits for the engine.
            self._run(0)
        elif bell.empty():  # The engine waits for a switch, which answers at once or not at all.
            self.move_to(self._now + max(seconds, _GRAIN))
            return
        bell.get_nowait()

    def sleep(self, seconds):
        self._run(seconds)
