"""Loads over an interval, as a table of steps within which nothing changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..loads import UNITS_PER_MBIT, Loads

OnwardPeak = Callable[[float, float], Ints]


class PeakLoads(Loads):
    """Each arc's greatest load between two times. It is to be read before the calendar changes."""

    def __init__(
        self,
        present: Loads,
        booked: Ints,
        usable: Flags,
        onward: OnwardPeak,
        start: float,
        end: float,
    ) -> None:
        self.capacity, self._limit = present.capacity, present._limit
        self._booked, self.usable, self._twins = booked, usable, present._twins
        self._ending = np.zeros(len(booked), np.int64)
        self._onward, self._start, self._end = onward, start, end

    @cached_property
    def onward(self) -> Floats:
        """Worked out on demand, since it is slow and only relays' capacities depend on it."""
        return self._onward(self._start, self._end) / UNITS_PER_MBIT


@dataclass(frozen=True, eq=False)
class Steps:
    """Step k lasts from `edges[k]` to `edges[k + 1]`. Tables have a row for each, by the arc.

    If there were too many, neighbours are `merged`, and have the greatest of their loads.
    """

    edges: Floats
    booked: Ints
    usable: Flags
    present: Loads
    onward: OnwardPeak
    merged: bool = False

    def __len__(self) -> int:
        return len(self.booked)

    @property
    def starts(self) -> Floats:
        return self.edges[:-1]

    @property
    def seconds(self) -> Floats:
        return self.edges[1:] - self.edges[:-1]

    @property
    def capacity(self) -> Floats:
        return self.present.capacity

    @property
    def reserved(self) -> Floats:
        return self.booked / UNITS_PER_MBIT

    @property
    def utilization(self) -> Floats:
        return self.reserved / self.capacity

    def room(self, most: Ints | None = None) -> Ints:
        """The units that each arc can take, up to its capacity or `most`; 0 if it is out."""
        limit = self.present._limit if most is None else most
        return np.where(self.usable, np.maximum(limit - self.booked, 0), 0)

    def loads(self, step: int) -> Loads:
        start, end = self.edges.item(step), self.edges.item(step + 1)
        booked, usable = self.booked[step], self.usable[step]
        return PeakLoads(self.present, booked, usable, self.onward, start, end)


def thinned(edges: Floats, most: int) -> Floats:
    """The edges of at most `most` steps over the same interval, each of as many as the next."""
    if len(edges) <= most + 1:
        return edges
    return edges[np.linspace(0, len(edges) - 1, most + 1).round().astype(np.int64)]
