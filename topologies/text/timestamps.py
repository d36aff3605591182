"""Dates and times as logs, databases and spreadsheets export them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property

from ..errors import InputError, quoted

DATE_ORDERS = ("day-first", "month-first")

_YEAR_LAST = re.compile(r"(?<![\d./-])(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?![\d./-])")
_YEAR_FIRST = re.compile(r"\d{4}[./-]\d\d?[./-]\d|\d{8}[T -]\d{4}")
_NAMED_MONTH = re.compile(
    r"(?=.*\d{4}|\d\d?-[a-z]{3}-\d\d\b).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.I
)


class Timestamps:
    """Reads the timestamps of one file, whose `text` may show whether the day comes first."""

    def __init__(self, text: str, options: Mapping[str, str]) -> None:
        self._text = text
        self._order = options.get("dates")
        self._zoned: bool | None = None
        if self._order not in (None, *DATE_ORDERS):
            raise InputError(f"dates must be {' or '.join(DATE_ORDERS)}, not {quoted(self._order)}")

    def parse(self, name: str, cell: str) -> datetime | None:
        """The moment, in UTC if it names no zone. None for text that is not meant as a date."""
        text = cell[:100].strip()
        if found := _YEAR_LAST.match(text):
            text = self._iso_date(name, found) + text[found.end() :]
        elif not (_YEAR_FIRST.match(text) or _NAMED_MONTH.match(text)):
            return None
        moment = _moment(name, text, cell)
        zoned = moment.tzinfo is not None
        if self._zoned is None:
            self._zoned = zoned
        elif self._zoned != zoned:
            raise InputError(
                f"{name} {quoted(cell)} has {'a' if zoned else 'no'} time zone, unlike the "
                "timestamps before it; give all or none of them one"
            )
        return moment if zoned else moment.replace(tzinfo=UTC)

    @cached_property
    def _orders(self) -> set[str]:
        """The orders that no date in the file rules out."""
        orders = set(DATE_ORDERS)
        for found in _YEAR_LAST.finditer(self._text):
            if int(found[1]) > 12:
                orders.discard("month-first")
            if int(found[3]) > 12:
                orders.discard("day-first")
        return {self._order} if self._order else orders

    def _iso_date(self, name: str, found: re.Match[str]) -> str:
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if self._order or found[2] != ".":  # Dates with points always begin with the day.
            if len(self._orders) != 1 and day != month:
                raise InputError(
                    f"{name} {quoted(found[0])} may begin with the day or the month; write it as "
                    "2024-03-01, or put :dates=day-first or :dates=month-first after the "
                    "file's name"
                )
            if self._orders == {"month-first"}:
                day, month = month, day
        return f"{year + 2000 * (year < 100):04}-{month:02}-{day:02}"


def day_number_note(place: str, time: float) -> list[str]:
    """A warning if a file's first time looks like a spreadsheet's count of days since 1900."""
    if 36_526 < time < 55_000 and round(time, 3) != time:
        return [
            f"{place}: time {time:.15g} is read as seconds; "
            "if it is a spreadsheet's date, format the column as dates"
        ]
    return []


def _moment(name: str, text: str, cell: str) -> datetime:
    text = re.sub(r"^(\d{8})-(?=\d{4})", r"\1T", text) if text[8:9] == "-" else text  # SNDlib's.
    with suppress(ValueError):
        return datetime.fromisoformat(text.removesuffix(" UTC") + "Z" * text.endswith(" UTC"))
    from dateutil import parser

    def zone(abbreviation: str | None, offset: int | None) -> tzinfo | None:
        if abbreviation and offset is None:  # CST alone is three different zones.
            raise InputError(
                f"{name} {quoted(cell)} names its time zone; give an offset such as +01:00"
            )
        return None if offset is None else timezone(timedelta(seconds=offset))

    text = re.sub(r"(?<=/\d{4}):", " ", text)  # As web servers log it.
    text = re.sub(r"(UTC|GMT)(?=[-+])|\[.*\]$|\(.*\)$", "", text)  # dateutil turns UTC+1 round.
    try:
        # dateutil would take a 13th month for a day.
        if (numbers := re.match(r"\d{4}[./-](\d+)", text)) and int(numbers[1]) > 12:
            raise ValueError
        moment: datetime = parser.parse(text, default=datetime(2000, 1, 1), tzinfos=zone)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{name} {quoted(cell)} is not a valid date and time") from None
    return moment
