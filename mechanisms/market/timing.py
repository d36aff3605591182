"""When the next forecast is due. A steady market needs few, and one that has changed needs many."""

import math

from ..arrays import Flags

# The most requests between two forecasts: so many, or so many for each arc, because a forecast's
# work and the requests that it takes to fill the links both grow with the network.
_LONGEST_PAUSE, _PAUSE_PER_ARC = 600, 24
_HASTE = 5  # After a surprise, the pause is this many times shorter.
_MOST_SLOTS = 4  # Between two forecasts. At first it is a quarter of the history, or one slot.
_SURPRISE = 4.0  # In standard deviations of the number of requests that are priced out.
_USUAL = 4  # The usual share of those is taken over about this many pauses.


class Timing:
    """Counts the requests since the forecast at `last`, which saw the links in `usable`."""

    def __init__(self, usable: Flags, slot: float) -> None:
        self.last, self.usable, self._slot = -math.inf, usable, slot
        self._pause = max(_LONGEST_PAUSE, _PAUSE_PER_ARC * len(usable))
        self._count = self._priced_out = self._seen = 0
        self._usual = 0.0

    def due(self, now: float, usable: Flags, priced_out: bool, known: int, age: float) -> bool:
        """After one more request. The history has `known` requests, from `age` seconds."""
        self._count += 1
        self._priced_out += priced_out
        wait = min(max(age / 4, self._slot), _MOST_SLOTS * self._slot)
        # Fewer requests than arcs tell little but the scale of values.
        growth = known // (6 if known >= len(usable) else 2)
        if (
            self._count < min(growth, self._pause)
            and abs(now - self.last) < wait
            and usable.tobytes() == self.usable.tobytes()
            and not (self._count * _HASTE >= self._pause and self._surprised())
        ):
            return False
        self._seen = min(self._seen + self._count, _USUAL * self._pause)
        self._usual += (self._priced_out - self._usual * self._count) / self._seen
        self.last, self.usable, self._count, self._priced_out = now, usable.copy(), 0, 0
        return True

    def _surprised(self) -> bool:
        expected = self._usual * self._count
        variance = expected * (1 - self._usual) + 1
        return (self._priced_out - expected) ** 2 > _SURPRISE**2 * variance
