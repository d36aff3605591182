"""The room that a schedule's backups add to a calendar, as paths that a mechanism can price."""

from dataclasses import replace

from ..calendar.calendar import Calendar
from ..decision import Path, Piece, Schedule
from ..loads import to_rate


def added_room(schedule: Schedule, calendar: Calendar) -> Schedule:
    """Each arc's part is a path of its own, with no nodes. The schedule must not be booked."""
    return tuple(part for piece in schedule for part in _parts(piece, calendar) if part.paths)


def with_room(schedule: Schedule, calendar: Calendar) -> Schedule:
    """The working paths together with their `added_room`."""
    return tuple(
        replace(part, paths=piece.paths + part.paths)
        for piece in schedule
        for part in _parts(piece, calendar)
    )


def _parts(piece: Piece, calendar: Calendar) -> list[Piece]:
    backups, start = calendar.backups, max(piece.start, calendar.now)
    after = start < piece.end and backups.after(piece.paths, 1, start, piece.end, calendar.now)
    if not after:
        return [replace(piece, paths=())]
    return [
        Piece(start, end, tuple(Path((), (arc,), to_rate(more)) for arc, more in units.items()))
        for start, end, units in backups.difference(after, start, piece.end)
    ]
