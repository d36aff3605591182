"""What is booked on each arc at each moment from now on."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...topologies import Network
from ..arrays import Flags, Floats, Ints
from ..decision import Piece, one_way
from ..loads import UNITS_PER_MBIT, Loads, to_units
from . import growth, queries
from .backups import Backups
from .blocks import (
    ALL_RISES,
    BLOCKS,
    SPARE,
    WHOLE,
    Blocks,
    empty_blocks,
    enlarged,
    pass_until,
)
from .closures import Closure, Closures
from .steps import PeakLoads, Steps, thinned

MAX_STEPS = 2**14
MAX_CELLS = 2**22  # Steps × arcs.


class Calendar:
    """Exact loads in continuous time. An interval includes its start and not its end.

    `loads` are those at `now`. The owner clears `loads.usable` for links that are out, and these
    are avoided for `repair_time` seconds ahead. Whatever lies before `now` is ignored.
    Loads include the room that is set aside for `backups`.

    >>> from pricepath.mechanisms import Path
    >>> from pricepath.topologies import Link, Network
    >>> calendar = Calendar(Network([Link("a", "b", 10)]))
    >>> calendar.book([Piece(60, 120, (Path(("a", "b"), (0,), 4),))])
    >>> calendar.peak(0, 60).reserved.tolist(), calendar.peak(0, 61).reserved.tolist()
    ([0.0, 0.0], [4.0, 0.0])
    """

    def __init__(self, network: Network, now: float = 0.0) -> None:
        self.network = network
        self.now = float(now)
        self.loads = Loads(network)
        self.loads.now = self.now
        self.repair_time = math.inf
        self.backups = Backups(network)
        self._blocks = empty_blocks(self.loads)
        self._closures = Closures()
        self._next_change = math.inf  # Or earlier, after a release.
        self._gamma = math.nan
        self._curves = np.empty(0)

    def advance(self, now: float) -> None:
        """Move the present forward. An earlier time changes nothing."""
        if now > self.now:
            self.now = self.loads.now = float(now)
            if now >= self._next_change:
                self._next_change = pass_until(self._blocks, self.now)
            self._closures.forget_until(now)

    def fits(self, schedule: Iterable[Piece]) -> bool:
        """Whether there is room, on links that are out or closed too."""
        return all(self._add(piece, 1, keep=False) for piece in schedule)

    def book(self, schedule: Iterable[Piece]) -> None:
        """If any arc would lack room at any moment, raise ValueError and change nothing."""
        self._add_all(schedule, 1, "the schedule would overbook a link")

    def release(self, schedule: Iterable[Piece]) -> None:
        self._add_all(schedule, -1, "the schedule was not booked")

    def _add_all(self, schedule: Iterable[Piece], sign: int, complaint: str) -> None:
        done: list[Piece] = []
        for piece in schedule:
            if not self._add(piece, sign, keep=True):
                for earlier in reversed(done):
                    self._add(earlier, -sign, keep=True)
                raise ValueError(complaint)
            done.append(piece)

    def _add(self, piece: Piece, sign: int, *, keep: bool) -> bool:
        now = self.now
        start, end = float(max(piece.start, now)), float(piece.end)
        if not start < end:
            return start >= end  # Not so for NaN.
        paths: list[int] = []
        protected = False
        for path in one_way(piece.paths, self.network.twins):
            paths += (to_units(path.rate), len(path.arcs), *path.arcs)
            protected = protected or path.backup is not None
        if not protected:
            return self._add_units(paths, sign, start, end, keep)
        if (after := self.backups.after(piece.paths, sign, start, end, now)) is None:
            return False
        steps = [
            (paths + [n for arc, more in units.items() for n in (more, 1, arc)], sign, since, until)
            for since, until, units in self.backups.difference(after, start, end)
        ]
        if (fits := all(self._add_units(*step, False) for step in steps)) and keep:
            for step in steps:
                self._add_units(*step, True)
            self.backups.take(after)
        return fits

    def _add_units(self, paths: list[int], sign: int, start: float, end: float, keep: bool) -> bool:
        """`paths` has each path's units, its number of arcs, and those arcs."""
        blocks, now = self._with_spare_blocks(), self.now
        self._next_change = min(self._next_change, start if start > now else end)
        return queries.try_adding(blocks, np.array(paths, np.int64), sign, start, end, now, keep)

    def _with_spare_blocks(self) -> Blocks:
        """The blocks, with enough of them unused for one more booking."""
        blocks = self._blocks
        if blocks.headers.item(WHOLE, BLOCKS) + SPARE > len(blocks.firsts):
            blocks = self._blocks = enlarged(blocks, self.loads)
            self._gamma = math.nan  # The curves have a place for each block.
        return blocks

    def close(self, arcs: Iterable[int], start: float, end: float) -> None:
        """Plan nothing new on these arcs in the interval. What is booked there stays."""
        self._closures.add(self._closed(arcs, start, end))

    def reopen(self, arcs: Iterable[int], start: float, end: float) -> None:
        """Take back a `close` with the same times."""
        self._closures.remove(self._closed(arcs, start, end))

    @contextmanager
    def confined(self, allowed: Flags) -> Iterator[None]:
        """Plan nothing on the other arcs, at any time, within the block."""
        closed = self._closed(np.flatnonzero(~allowed).tolist(), self.now, math.inf)
        self._closures.add(closed)
        try:
            yield
        finally:
            self._closures.remove(closed)

    def _closed(self, arcs: Iterable[int], start: float, end: float) -> list[Closure]:
        closures = [Closure(arc, start, end) for arc in arcs]
        if not start < end or not all(0 <= c.arc < len(self.loads.usable) for c in closures):
            raise ValueError("a closure needs arcs of the network, and an end after its start")
        return closures if end > self.now else []

    def _ahead(self, start: float, end: float) -> tuple[float, float]:
        """The part of an interval from now on; a single moment if nothing else is left."""
        start = float(max(start, self.now))
        return start, float(end) if end > start else math.nextafter(start, math.inf)

    def peak(self, start: float, end: float) -> Loads:
        """Each arc's greatest load. An arc is not usable if it is out at any moment."""
        start, end = self._ahead(start, end)
        present, usable = self.loads, self._usable(start, end)
        if start == self.now and not self._blocks.headers.item(WHOLE, ALL_RISES):
            return present.copy(usable)
        booked = queries.peak(self._blocks, start, end)
        return PeakLoads(present, booked, usable, self._onward, start, end)

    def _usable(self, start: float, end: float) -> Flags:
        usable = self.loads.usable.copy()
        if start >= self.now + self.repair_time and start > self.now:
            usable.fill(True)
        if self._closures:
            self._closures.mark(usable, start, end)
        return usable

    def _onward(self, start: float, end: float) -> Ints:
        return queries.peak_onward(self._blocks, start, end)

    def moments(self, start: float, end: float, *, only_gains: bool = False) -> Floats:
        """The times strictly inside the interval at which room changes, or only those of gains."""
        start, end = self._ahead(start, end)
        found = queries.moments(self._blocks, start, end, only_gains)
        if not self._closures and self.repair_time == math.inf:
            return found
        others = [self._closures.ends] + ([] if only_gains else [self._closures.starts])
        if not self.loads.usable.all():
            others.append(np.array([self.now + self.repair_time]))
        return _union(found, np.concatenate(others), start, end)

    def edges(self, start: float, end: float, breaks: Sequence[float] | Floats = ()) -> Floats:
        """The interval's ends, and between them its `moments` and the `breaks`."""
        start, end = self._ahead(start, end)
        inside = self.moments(start, end)
        if len(breaks):
            inside = _union(inside, np.asarray(breaks, np.float64), start, end)
        return np.concatenate(([start], inside, [end]))

    def steps(self, start: float, end: float, breaks: Sequence[float] | Floats = ()) -> Steps:
        """The loads between each two `edges`, merged to within MAX_STEPS and MAX_CELLS."""
        edges = self.edges(start, end, breaks)
        most = min(MAX_STEPS, MAX_CELLS // max(len(self.loads.usable), 1))
        steps = self.peaks(thinned(edges, most))
        return replace(steps, merged=True) if len(steps.edges) < len(edges) else steps

    def peaks(self, edges: Sequence[float] | Floats) -> Steps:
        """`peak` between each two of some rising times."""
        edges = np.maximum(np.asarray(edges, np.float64), self.now)
        if len(edges) < 2:
            raise ValueError("a step needs two edges")
        booked = queries.peaks(self._blocks, edges)
        repaired = (edges[:-1] >= self.now + self.repair_time) & (edges[:-1] > self.now)
        usable = self.loads.usable | repaired[:, None]
        if self._closures:
            self._closures.mark_steps(usable, edges)
        return Steps(edges, booked, usable, self.loads, self._onward)

    def mean_exponential(self, gamma: float, start: float, end: float) -> tuple[Floats, Loads]:
        """Each arc's mean of e^(γ·utilization) − 1, and the `peak`, without reading every step."""
        start, end = self._ahead(start, end)
        usable = self._usable(start, end)
        mean, booked = np.empty(len(usable)), np.empty(len(usable), np.int64)
        growth.read_stay(self._blocks, self._curves_for(gamma), start, end, mean, booked)
        return mean, PeakLoads(self.loads, booked, usable, self._onward, start, end)

    def _curves_for(self, gamma: float) -> Floats:
        if gamma != self._gamma:
            slopes = gamma / UNITS_PER_MBIT / self.loads.capacity
            self._gamma, self._curves = gamma, growth.empty_curves(self._blocks, slopes)
        return self._curves


def _union(times: Floats, others: Floats, start: float, end: float) -> Floats:
    return np.union1d(times, others[(start < others) & (others < end)])


@contextmanager
def released(calendar: Calendar, schedule: Sequence[Piece]) -> Iterator[None]:
    """Take a schedule off the calendar, within the block."""
    calendar.release(schedule)
    try:
        yield
    finally:
        calendar.book(schedule)


@contextmanager
def holding(calendar: Calendar, schedule: Sequence[Piece]) -> Iterator[None]:
    """Book a schedule, within the block."""
    calendar.book(schedule)
    try:
        yield
    finally:
        calendar.release(schedule)
