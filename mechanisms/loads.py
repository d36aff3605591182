"""What is booked on each direction of each link."""

import math
from collections.abc import Iterable

import numpy as np

from ..topologies import Network
from .arrays import Flags, Floats, Ints
from .compiling import brief
from .decision import Path, one_way

UNITS_PER_MBIT = 1e9
_UNLIMITED = 2**62


def to_units(rate: float) -> int:
    """Mbit/s as whole thousandths of a bit per second, so that sums are exact.

    Nine decimals are kept as written, and further ones are cut: 0.1 + 0.2 fills 0.3, and so
    do six sixths of it.
    """
    if rate == math.inf:
        return _UNLIMITED
    units = round(rate * UNITS_PER_MBIT)
    return units - 1 if units / UNITS_PER_MBIT > rate else units


def to_rate(units: int) -> float:
    """Mbit/s that book as `units`, or as a little less where a float cannot hold them all."""
    rate = units / UNITS_PER_MBIT
    while to_units(rate) > units:
        rate = math.nextafter(rate, 0)
    return rate


def all_to_units(rates: Floats) -> Ints:
    """`to_units` of each finite rate."""
    units = np.rint(rates * UNITS_PER_MBIT).astype(np.int64)
    return units - (units / UNITS_PER_MBIT > rates)


@brief
def _shares(booked: Ints, capacity: Floats, factor: float) -> Floats:
    """Every decision needs it, and this loop takes half the time of an array expression."""
    assert len(booked) == len(capacity)
    shares = np.empty(len(booked))
    for arc in range(len(booked)):
        shares[arc] = factor * np.divide(booked[arc] / UNITS_PER_MBIT, capacity[arc])
    return shares


class Loads:
    """Arrays in the order of `network.arcs`. Releasing every booking leaves exactly zero.

    `capacity` is in Mbit/s, and nothing new is routed where `usable` is false.
    """

    now: float | None = None  # The time, if they are a calendar's present loads.

    def __init__(self, network: Network) -> None:
        self.capacity: Floats = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        self.usable = np.ones(len(network.arcs), dtype=np.bool_)
        self._limit = np.array([to_units(arc.capacity) for arc in network.arcs], dtype=np.int64)
        self._twins = network.twins
        self._booked = np.zeros_like(self._limit)
        self._ending = np.zeros_like(self._limit)  # The part that goes no further than the arc.

    def copy(self, usable: Flags | None = None) -> "Loads":
        """The same loads, to change apart from these; with other arcs usable if those are given."""
        other = Loads.__new__(Loads)
        other.capacity, other._limit, other._twins = self.capacity, self._limit, self._twins
        other._booked, other._ending = self._booked.copy(), self._ending.copy()
        other.usable = self.usable.copy() if usable is None else usable
        return other

    @property
    def reserved(self) -> Floats:
        """Mbit/s booked on each arc."""
        return self._booked / UNITS_PER_MBIT

    @property
    def onward(self) -> Floats:
        """The part of `reserved` that the node at each arc's end passes on."""
        return (self._booked - self._ending) / UNITS_PER_MBIT

    @property
    def utilization(self) -> Floats:
        """The booked share of each arc, ρ; 0 on an unlimited one."""
        return self._utilization_times(1.0)

    def _utilization_times(self, factor: float) -> Floats:
        return _shares(self._booked, self.capacity, factor)

    @property
    def room(self) -> Floats:
        """Mbit/s that each arc can still take; 0 where it is not usable."""
        return self.usable * (self._limit - self._booked) / UNITS_PER_MBIT

    def room_for(self, rate: float) -> Flags:
        """Which arcs are usable and can take `rate` more."""
        return self.usable & (self._limit - self._booked >= to_units(rate))

    def fits(self, paths: Iterable[Path]) -> bool:
        return self._after(one_way(paths, self._twins), 1) is not None

    def book(self, paths: Iterable[Path]) -> None:
        """Add the paths' rates. If any arc lacks room, raise ValueError and change nothing."""
        self._apply(tuple(paths), 1, "the paths would overbook a link")

    def release(self, paths: Iterable[Path]) -> None:
        self._apply(tuple(paths), -1, "the paths were not booked")

    def _after(self, paths: Iterable[Path], sign: int) -> dict[int, int] | None:
        """The units that each of the paths' arcs would hold, or None if one could not."""
        # A memoryview reads and writes one element several times faster than its array does.
        booked, limit = self._booked.data, self._limit.data
        after: dict[int, int] = {}
        for path in paths:
            units = sign * to_units(path.rate)
            for arc in path.arcs:
                after[arc] = (after[arc] if arc in after else booked[arc]) + units
        for arc, units in after.items():
            if not 0 <= units <= limit[arc]:
                return None
        return after

    def _apply(self, paths: tuple[Path, ...], sign: int, complaint: str) -> None:
        if not paths:
            return
        for path in paths:
            if path.reverse_rate:
                paths = one_way(paths, self._twins)
                break
        if (after := self._after(paths, sign)) is None:
            raise ValueError(complaint)
        booked = self._booked.data
        for arc, units in after.items():
            booked[arc] = units
        for path in paths:
            if path.arcs:
                self._ending[path.arcs[-1]] += sign * to_units(path.rate)
