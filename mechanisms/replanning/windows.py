"""A time in which a link or a switch is out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .schedule import Stretch, Stretches, clipped, spliced
from .wiring import Hop, Port

# Flows leave this long before a window starts, so that they are gone when the work begins.
LEAD_SECONDS = 1.0


class MaintenanceWindow(NamedTuple):
    """It is for the `cable`, in both directions, or else for the switch with this `dpid`."""

    id: int
    start: float
    end: float
    cable: Hop | None = None
    dpid: int | None = None
    note: str | None = None

    @property
    def closes(self) -> float:
        return self.start - LEAD_SECONDS

    def what(self, names: Mapping[int, str]) -> str:
        """What it closes, given the switches' names by dpid."""
        if self.cable:
            return f"link {names.get(self.cable.out.dpid)} to {names.get(self.cable.into.dpid)}"
        return f"switch {names.get(self.dpid or 0)}"

    def covers(self, hop: Hop) -> bool:
        return self.cable in (hop, hop.reverse()) or self.dpid in (hop.out.dpid, hop.into.dpid)

    def hits(self, stretch: Stretch, ends: tuple[int, int]) -> bool:
        """Whether it stops a stretch of a flow between the switches with these dpids."""
        if not stretch.seconds_in(self.closes, self.end):
            return False
        return self.dpid in ends or any(map(self.covers, stretch.hops))

    def carved(self, schedule: Stretches, ends: tuple[int, int]) -> Stretches:
        """The schedule without the routes and the backups that it closes, for its time."""
        parts = []
        for one in clipped(schedule, self.closes, self.end):
            if one.routes and self.hits(one, ends):
                parts.append(one.without_routes)
            elif one.backup and any(map(self.covers, one.backup.hops)):
                parts.append(one.without_backup)
        return spliced(schedule, parts)

    @classmethod
    def recalled(cls, fact: list[Any]) -> "MaintenanceWindow":
        """From the list that JSON makes of it."""
        window = cls(*fact)
        return window._replace(cable=window.cable and Hop(*(Port(*end) for end in window.cable)))
