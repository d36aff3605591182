"""The room that is set aside for backups, which flows share unless one failure hits them both.

When a link is cut, each protected flow that crosses it needs room on its backup, and on the way
back from the cut to its first switch (crankback). At each moment, an arc sets aside the most that
any one cut would need of it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...topologies import Network
from ..arrays import Floats, Ints
from ..decision import Path
from ..loads import UNITS_PER_MBIT, to_units


class Needs(NamedTuple):
    """What cuts need of one arc. From `times[k]` on, cutting `cables[c]` needs `units[k, c]`."""

    times: Floats
    cables: Ints
    units: Ints

    def between(self, start: float, end: float) -> tuple[Floats, Ints]:
        """The edges of the steps in an interval, and a row of `units` for each step."""
        first, stop = self.times.searchsorted(start, "right"), self.times.searchsorted(end)
        edges = np.concatenate(([start], self.times[first:stop], [end]))
        return edges, self.units[first - 1 : stop]

    def plus(self, more: Mapping[int, int], start: float, end: float, now: float) -> "Needs":
        """With `more` units for some cables in an interval, and without the past."""
        later = (moment for moment in (start, end) if now < moment < math.inf)
        times = np.union1d(self.times[self.times > now], [now, *later])
        cables = np.union1d(self.cables, list(more))
        units = np.zeros((len(times), len(cables)), np.int64)
        units[:, cables.searchsorted(self.cables)] = self.at(times)
        steps = slice(*times.searchsorted([start, end]))
        units[steps, cables.searchsorted(list(more))] += list(more.values())
        changes, used = np.append(True, (units[1:] != units[:-1]).any(axis=1)), units.any(axis=0)
        return Needs(times[changes], cables[used], units[changes][:, used])

    def at(self, moments: Floats) -> Ints:
        rows: Ints = self.units[self.times.searchsorted(moments, "right") - 1]
        return rows

    def most(self, moments: Floats) -> Ints:
        """What the arc sets aside at each moment."""
        most: Ints = self.at(moments).max(axis=1, initial=0)
        return most


_NONE = Needs(np.array([-math.inf]), np.empty(0, np.int64), np.empty((1, 0), np.int64))


class Added(NamedTuple):
    """The units that arcs set aside for one flow from `start` to `end`, beyond what they share."""

    start: float
    end: float
    units: dict[int, int]


@dataclass(frozen=True)
class Cables:
    """A cut takes out an arc and its twin. `of` has the number of each arc's cable."""

    network: Network

    @cached_property
    def of(self) -> list[int]:
        arcs = self.network.arcs
        pairs = zip(arcs, self.network.twins, strict=True)
        return [arc.link if twin < 0 else min(arc.link, arcs[twin].link) for arc, twin in pairs]

    def needs(self, path: Path) -> Iterator[tuple[int, int, int]]:
        """Each arc that a path's protection uses, a cable whose cut makes it so, and the units.

        A packet that is turned back takes the place of one from the other end, which that cut
        keeps from coming. So crankback needs only what one direction has more than the other.
        """
        if path.backup is None:
            return
        forward, reverse = to_units(path.rate), to_units(path.reverse_rate)
        back = self.network.twins
        for step, cut in enumerate(self.of[arc] for arc in path.arcs):
            for arc in path.backup.arcs:
                yield arc, cut, forward
                if reverse:
                    yield back[arc], cut, reverse
            if forward > reverse:
                yield from ((back[arc], cut, forward - reverse) for arc in path.arcs[:step])
            elif reverse > forward:
                yield from ((arc, cut, reverse - forward) for arc in path.arcs[step + 1 :])


class Backups:
    """`needs` is by arc. The calendar books what is set aside as load, which mechanisms see."""

    def __init__(self, network: Network) -> None:
        self.cables = Cables(network)
        self.needs: dict[int, Needs] = {}

    def set_aside(self, moment: float) -> Floats:
        """Mbit/s on each arc, at a moment that is not in the past."""
        units = np.zeros(len(self.cables.network.arcs))
        for arc, needs in self.needs.items():
            units[arc] = needs.most(np.array([moment])).item()
        return units / UNITS_PER_MBIT

    def after(
        self, paths: Iterable[Path], sign: int, start: float, end: float, now: float
    ) -> dict[int, Needs] | None:
        """The arcs' needs with these paths booked, or released; None if they cannot be."""
        more: dict[int, Counter[int]] = defaultdict(Counter)
        for path in paths:
            for arc, cable, units in self.cables.needs(path):
                more[arc][cable] += sign * units
        after = {arc: self.needs.get(arc, _NONE).plus(more[arc], start, end, now) for arc in more}
        sound = all(arc >= 0 and needs.units.min(initial=0) >= 0 for arc, needs in after.items())
        return after if sound else None

    def difference(self, after: Mapping[int, Needs], start: float, end: float) -> list[Added]:
        """By how much what is set aside would differ, in steps that fill the interval."""
        before = [self.needs.get(arc, _NONE) for arc in after]
        times = np.concatenate([[start], *(needs.times for needs in (*before, *after.values()))])
        times = np.unique(times[(start <= times) & (times < end)])
        pairs = zip(before, after.values(), strict=True)
        table = np.abs([new.most(times) - old.most(times) for old, new in pairs]).T
        table = table.reshape(len(times), len(after))
        firsts = np.append(True, (table[1:] != table[:-1]).any(axis=1))
        edges = [*times[firsts].tolist(), end]
        return [
            Added(since, until, {a: n for a, n in zip(after, row, strict=True) if n})
            for (since, until), row in zip(pairwise(edges), table[firsts].tolist(), strict=True)
        ]

    def take(self, after: Mapping[int, Needs]) -> None:
        for arc, needs in after.items():
            if len(needs.cables):
                self.needs[arc] = needs
            else:
                self.needs.pop(arc, None)
