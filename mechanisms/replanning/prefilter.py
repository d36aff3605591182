"""Telling cheaply when a gap has no hope of a path, and when given routes have room."""

from collections import Counter
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..base import Mechanism
from ..calendar.steps import thinned
from ..decision import MAX_PATHS, one_way
from ..loads import to_units
from ..search.widths import widths_from
from .book import Book
from .booking import Booking
from .schedule import Stretch, Stretches, joined

MOST_STEPS = 64  # Of one gap. On a busier calendar, nearby moments are treated as one.
_SLACK = 1e-6  # In Mbit/s: more than rounding can take off a rate.


class FitPrefilter:
    """Every release tries all waiting flows, and asking the mechanism about each takes seconds.

    Many of them wait for the same times, so what it reads of the calendar is kept until `forget`.
    """

    def __init__(self, book: Book[Any], mechanism: Mechanism) -> None:
        self._book, self._mechanism = book, mechanism
        self._rooms: dict[tuple[float, float, bool], tuple[list[float], Ints]] = {}
        self._widths: dict[tuple[str, float, float], Floats] = {}

    def forget(self) -> None:
        """Call it when the calendar has changed."""
        self._rooms.clear()
        self._widths.clear()

    def may_fit(self, flow: Booking, gap: Stretch, partly: bool) -> bool:
        """False if no path is wide enough throughout the gap, or `partly` even at its start."""
        graph, src, mechanism = self._book.graph, flow.request.src, self._mechanism
        key = src, gap.start, gap.start if partly else gap.end
        if key not in self._widths:
            room = self._book.calendar.peak(*key[1:]).room
            self._widths[key] = widths_from(graph, room, src, graph.size)
        width: float = self._widths[key].item(graph.network.index(flow.request.dst))
        paths = 1 if mechanism.on_one_path() is mechanism else MAX_PATHS
        return gap.rate <= paths * width + _SLACK

    def with_room(self, stretch: Stretch) -> Stretches:
        """The parts of a stretch in which its routes are open, and have room for it."""
        needs = Counter[int]()
        for path in one_way(self._book.pieces([stretch])[0].paths, self._book.wiring.network.twins):
            needs.update(dict.fromkeys(path.arcs, to_units(path.rate)))
        for finely in (False, True):
            edges, room = self._room(stretch.start, stretch.end, finely)
            if (fits := (room[:, list(needs)] >= list(needs.values())).all(axis=1)).all():
                return (stretch,)
        steps = np.flatnonzero(fits).tolist()
        return joined(stretch._replace(start=edges[k], end=edges[k + 1]) for k in steps)

    def _room(self, start: float, end: float, finely: bool) -> tuple[list[float], Ints]:
        if (key := (start, end, finely)) not in self._rooms:
            calendar = self._book.calendar
            edges = thinned(calendar.edges(start, end), MOST_STEPS) if finely else np.array(key[:2])
            room = calendar.peaks(edges).room(self._mechanism.most_load())
            self._rooms[key] = edges.tolist(), room
        return self._rooms[key]
