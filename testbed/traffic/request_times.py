"""A trace's times: seconds or timestamps, end times, and the order of arrival."""

import math
import re
from datetime import datetime
from typing import Any

from ...topologies import InputError
from ...topologies.errors import quoted
from ...topologies.quantities import TIME, parse_number
from ...topologies.text.columns import Block
from ...topologies.text.headings import with_unit
from ...topologies.text.sources import Source
from ...topologies.text.timestamps import Timestamps, day_number_note

MOMENTS = ("time", "start", "end", "deadline")
_EPOCH_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?(?: ?([ap])m)?", re.I)

Fields = dict[str, list[Any]]


class Clock:
    """Turns the moments of one trace into seconds. Timestamps count from the first of them."""

    def __init__(self, source: Source, notes: dict[str, str]) -> None:
        self._timestamps = Timestamps(source.text, source.options)
        self._notes = notes
        self._origin: datetime | None = None
        self._counted = False  # Whether any moment so far was a number.
        self._now = 0.0

    def parse(self, name: str, cell: Any, unit: str) -> float | datetime:
        if isinstance(cell, str):
            if moment := self._timestamps.parse(name, cell):
                return moment
            if found := _TIME_OF_DAY.fullmatch(cell):
                hour = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
                cell = f"{hour}:{found[2]}{found[3] or ':00'}"
        return parse_number(name, with_unit(cell, unit), TIME)

    def to_seconds(self, block: Block, fields: Fields) -> None:
        moments = {name: fields[name] for name in MOMENTS if name in fields}
        kinds = {name: set(map(type, column)) for name, column in moments.items()}
        for column in () if self._counted else moments.values():
            if type(column[0]) is float and (notes := day_number_note(block.place(0), column[0])):
                self._notes.setdefault("days", notes[0])
        self._counted |= any(float in found for found in kinds.values())
        if self._origin is None and any(datetime in found for found in kinds.values()):
            self._origin, row = min(
                (moment, row)
                for column in moments.values()
                for row, moment in enumerate(column)
                if type(moment) is datetime
            )
            first = self._origin.isoformat(" ").removesuffix("+00:00")
            self._notes["origin"] = f"{block.place(row)}: times are seconds from {first}"
        for name, column in moments.items():
            if self._origin is None:
                fields[name] = self._from_epoch(block, name, column)
            elif self._counted:
                raise self._mixed(block, moments)
            else:
                fields[name] = [m and (m - self._origin).total_seconds() for m in column]

    def _mixed(self, block: Block, moments: Fields) -> InputError:
        rows = enumerate(zip(*moments.values(), strict=True))
        cells = [(row, type(m)) for row, found in rows for m in found if m is not None]
        row = next((row for row, kind in cells if kind is not cells[0][1]), 0)
        return InputError(f"{block.place(row)}: times must be all timestamps or all seconds")

    def _from_epoch(self, block: Block, name: str, column: list[Any]) -> list[Any]:
        """A time is at most 1e12 s, so one that is today's date in a finer unit is read in that."""
        latest = max(filter(None, column), default=0)
        for scale, unit in _EPOCH_UNITS.items():
            if 1e9 * scale < latest < 5e9 * scale:
                place = block.place(column.index(next(filter(None, column))))
                self._notes.setdefault(unit, f"{place}: {name} is read as {unit} since 1970")
                return [moment and moment / scale for moment in column]
        return column

    def settle(self, block: Block, fields: Fields) -> None:
        """Check the order of arrival, and turn each `end` into a duration or a deadline."""
        count = len(block.numbers)
        times = fields.get("time") or [None] * count
        stated = [self._now, *(times if all(times) else (t for t in times if t is not None))]
        if "end" not in fields and stated == sorted(stated):
            self._now = stated[-1]
            return
        ends, nothing = fields.pop("end", None), [None] * count
        for row, time in enumerate(times):
            if time is not None and 0 <= time < self._now:
                written = block.columns.get("time", block.columns.get("start", times))[row]
                shown, before = f"{time:.15g}", f"{self._now:.15g}"
                if self._origin:
                    shown, before = quoted(written), "the one above"
                raise InputError(
                    f"{block.place(row)}: time {shown} is before {before}; "
                    "requests must be in arrival order"
                )
            self._now = time or self._now
            if not ends or ends[row] is None:
                continue
            start = fields.get("start", nothing)[row]
            begin = self._now if start is None else start
            if not ends[row] > begin:
                raise InputError(
                    f"{block.place(row)}: end {quoted(block.columns['end'][row])} "
                    "is not after the request begins"
                )
            transfer = fields.get("volume", nothing)[row] is not None
            name = "deadline" if transfer else "duration"
            if name not in fields:
                fields[name] = nothing.copy()
            if fields[name][row] is None:
                fields[name][row] = ends[row] if transfer else _stay(begin, ends[row])
            elif abs(fields[name][row] + begin * (not transfer) - ends[row]) > 1:
                self._notes.setdefault(
                    "end", f"{block.place(row)}: the end is ignored where it contradicts the {name}"
                )


def _stay(begin: float, end: float) -> float:
    """Rounding must not keep a request past its end, into the stay of the next."""
    duration = end - begin
    while begin + duration > end:
        duration = math.nextafter(duration, 0)
    return duration
