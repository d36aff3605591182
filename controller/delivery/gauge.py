"""What successive readings of one route's counters show. No socket and no clock."""

import math
from collections import deque
from typing import NamedTuple

from ..openflow.tallies import Count

READINGS_KEPT = 6  # Rates span them all, since Open vSwitch updates counters only twice a second.
LEAST_STRIKES = 3  # Readings that found more packets gone in and none come out.
LEAST_PACKETS = 5
LAG_SECONDS = 0.75  # For a packet that has left to show in a counter.


class Reading(NamedTuple):
    """The counters were read between `asked` and `answered`, which a stall can set far apart.

    `between` has the packets that reached each switch on the way; None where that is unknown.
    """

    asked: float
    answered: float
    entered: Count
    left: Count
    between: tuple[int | None, ...] = ()


class Gauge:
    """Follows the packets behind one meter, of `rate` bytes a second and `depth` bytes.

    A stall begins at the last reading before packets go in and none come out. It is a `loss` once
    the meter must have passed one of them, and that one has had `delay` seconds to arrive.
    With `fresh`, the counters began at zero with this route.
    """

    def __init__(self, rate: float, depth: float, delay: float, *, fresh: bool = False) -> None:
        self._rate, self._depth, self._delay = rate, depth, delay
        self._readings: deque[Reading] = deque(maxlen=READINGS_KEPT)
        self._gap: int | None = 0 if fresh else None  # Entered less left, before any was counted.
        self._fresh = fresh
        self._dropped_before = 0
        self.busy = False  # Whether packets entered between the last two readings.
        self.has_delivered = False
        self._end_stall()

    def _end_stall(self) -> None:
        self.stall: Reading | None = None
        self.served_until = math.inf  # During a stall, a time before the first packet was lost.
        self.strikes = 0
        self._due: float | None = None
        self._first_between: tuple[int | None, ...] = ()

    def forget(self) -> None:
        """Begin anew, as the counters are unknown or have been reset."""
        self._dropped_before = self.dropped or 0
        self._readings.clear()
        self._gap, self._fresh, self.busy = None, False, False
        self._end_stall()

    def take(self, reading: Reading) -> None:
        last = self._readings[-1] if self._readings else None
        if (
            last
            and min(*_since(last.entered, reading.entered), *_since(last.left, reading.left)) < 0
        ):
            self.forget()
            last = None
        self._readings.append(reading)
        if self._gap is None:
            self._gap = reading.entered.packets - reading.left.packets
        if last is None:
            self.busy = reading.entered.packets > 0
            return
        entered = _since(last.entered, reading.entered)
        self.busy = entered.packets > 0
        if reading.left.packets > last.left.packets:
            self.has_delivered = True
            self._end_stall()
        elif self.busy:
            self._strike(last, reading, entered.bytes / entered.packets)

    def _strike(self, last: Reading, reading: Reading, frame: float) -> None:
        if self.stall is None:
            self.stall, self.served_until = last, self._before_loss()
        self.strikes += 1
        if self.strikes > 1:  # By now, what was on its way when the stall began has been counted.
            self._first_between = self._first_between or reading.between
        refilled = (last.asked - self.stall.answered) * self._rate
        if self._due is None and frame <= min(refilled / 2, self._depth):
            self._due = reading.answered + self._delay + LAG_SECONDS

    def _before_loss(self) -> float:
        """A stall's first packets can be among those that its first reading already counted."""
        *earlier, first, _ = self._readings
        if not earlier:
            return -math.inf if self._fresh and first.entered.packets else first.asked
        return (earlier[-1] if first.entered != earlier[-1].entered else first).asked

    @property
    def loss(self) -> bool:
        if self.stall is None or self._due is None or self.strikes < LEAST_STRIKES:
            return False
        last = self._readings[-1]
        lost = last.entered.packets - self.stall.entered.packets
        return last.asked >= self._due and lost >= LEAST_PACKETS

    def lossy_hops(self, hops: int) -> range:
        """Of so many hops, those after the last switch that is known to get the packets."""
        start = 0
        pairs = zip(self._first_between, self._readings[-1].between, strict=False)
        for hop, (before, after) in enumerate(pairs):
            if before is not None and after is not None:
                if after == before:
                    return range(start, hop + 1)
                start = hop + 1
        return range(start, hops)

    @property
    def bytes_out(self) -> int:
        """The count at its last switch, as last read."""
        return self._readings[-1].left.bytes if self._readings else 0

    @property
    def rates(self) -> tuple[float, float] | None:
        """The bytes a second that entered, and that left."""
        if len(self._readings) < 2:
            return None
        first, last = self._readings[0], self._readings[-1]
        seconds = last.asked - first.asked
        entered, left = _since(first.entered, last.entered), _since(first.left, last.left)
        return entered.bytes / seconds, left.bytes / seconds

    @property
    def dropped(self) -> int | None:
        """Packets that entered and did not leave: the lesser of two readings, as counters lag."""
        if self._gap is None or not self._readings:
            return self._dropped_before or None
        gap = min(r.entered.packets - r.left.packets for r in list(self._readings)[-2:])
        return self._dropped_before + max(gap - self._gap, 0)


def _since(earlier: Count, later: Count) -> Count:
    return Count(later.packets - earlier.packets, later.bytes - earlier.bytes)
