"""How much of the room that is set aside during a stay a new backup could share."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..calendar.calendar import Calendar
from ..calendar.terms import Span
from ..loads import UNITS_PER_MBIT


class Spare(NamedTuple):
    """What each arc offers to the backup of a flow that certain cuts would hit.

    `room` is the units that fit throughout the stay. Of those, `shared` Mbit/s are already set
    aside on average, for other cuts.
    """

    room: Ints
    shared: Floats

    def least(self, other: "Spare") -> "Spare":
        return Spare(np.minimum(self.room, other.room), np.minimum(self.shared, other.shared))


class Sharing:
    """`free` is the units that nothing holds, and `unhit` what is spare for a cut that hits none.

    No load may pass `most`, and no backup is to be faster than `rate`.
    """

    def __init__(self, calendar: Calendar, span: Span, rate: float, most: Ints | None) -> None:
        peak = calendar.peak(*span)
        limit = peak._limit if most is None else np.minimum(most, peak._limit)
        self.usable = peak.usable
        self.free: Ints = limit - peak._booked
        self.unhit = Spare(self.free.copy(), np.zeros(len(limit)))
        self._by_cable: dict[int, Spare] = {}
        rows = [(np.empty(0, np.int64),) * 3 + (np.empty(0),)]
        for arc, needs in calendar.backups.needs.items():
            edges, units = needs.between(*span)
            aside = units.max(axis=1, keepdims=True)
            # The last column is for the cuts that need nothing of this arc.
            idle = np.concatenate((aside - units, aside), axis=1)
            if self.free[arc] >= rate * UNITS_PER_MBIT + 1 or len(idle) == 1:
                room = self.free[arc] + idle.min(axis=0)
            else:  # The least room and the least that is shared may not come at one time.
                room = (limit[arc] - calendar.peaks(edges).booked[:, [arc]] + idle).min(axis=0)
            shared = np.minimum(idle / UNITS_PER_MBIT, rate)
            if span.end == math.inf or len(idle) == 1:
                shared = shared.min(axis=0)
            else:
                shared = (edges[1:] - edges[:-1]) @ shared / span.seconds
            self.unhit.room[arc], self.unhit.shared[arc] = room[-1], shared[-1]
            rows.append((needs.cables, np.full(len(needs.cables), arc), room[:-1], shared[:-1]))
        self._cables, self._arcs, self._room, self._shared = map(
            np.concatenate, zip(*rows, strict=True)
        )

    def spare(self, cable: int) -> Spare:
        """For a flow that crosses this cable."""
        if (spare := self._by_cable.get(cable)) is None:
            spare = self._by_cable[cable] = Spare(self.unhit.room.copy(), self.unhit.shared.copy())
            needed = self._cables == cable
            spare.room[self._arcs[needed]] = self._room[needed]
            spare.shared[self._arcs[needed]] = self._shared[needed]
        return spare
