"""When arcs are closed for maintenance."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats


class Closure(NamedTuple):
    arc: int
    start: float
    end: float


class Closures:
    """Closures are counted, so an arc opens only when each one that covers it is taken back."""

    def __init__(self) -> None:
        self._counts: Counter[Closure] = Counter()
        self._tabulate()

    def __bool__(self) -> bool:
        return len(self._arcs) > 0

    def add(self, closures: Iterable[Closure]) -> None:
        self._counts.update(closures)
        self._tabulate()

    def remove(self, closures: Iterable[Closure]) -> None:
        removed = Counter(closures)
        if not removed <= self._counts:
            raise ValueError("the arcs were not closed for that interval")
        self._counts -= removed
        self._tabulate()

    def forget_until(self, now: float) -> None:
        if now >= self._first_end:
            self._counts = Counter({c: n for c, n in self._counts.items() if c.end > now})
            self._tabulate()

    def _tabulate(self) -> None:
        self._arcs = np.array([closure.arc for closure in self._counts], np.int64)
        self.starts: Floats = np.array([closure.start for closure in self._counts], np.float64)
        self.ends: Floats = np.array([closure.end for closure in self._counts], np.float64)
        self._first_end = float(self.ends.min(initial=np.inf))

    def mark(self, usable: Flags, start: float, end: float) -> None:
        """Clear the flag of each arc that is closed at any moment of the interval."""
        usable[self._arcs[(self.starts < end) & (self.ends > start)]] = False

    def mark_steps(self, usable: Flags, edges: Floats) -> None:
        """`mark`, for a row of flags between each two edges."""
        within = (self.starts < edges[-1]) & (self.ends > edges[0])
        firsts = np.searchsorted(edges[1:], self.starts[within], "right")
        stops = np.searchsorted(edges, self.ends[within])
        for arc, first, stop in zip(self._arcs[within], firsts, stops, strict=True):
            usable[first:stop, arc] = False
