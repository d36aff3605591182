"""Times as people type them, and as commands print them: in the local zone, which is named."""

import re
from datetime import date, datetime, time, timedelta, tzinfo

from dateutil import tz

from ...topologies.errors import InputError, quoted
from ...topologies.quantities import parse_duration

_EXAMPLES = "such as 08:00, 'tomorrow 02:00', 'fri 6pm', 'in 2h' or '2030-01-31 02:00 UTC'"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NEAR_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_NAMED_HOURS = {"noon": "12:00", "midnight": "00:00"}
_TYPED = re.compile(
    r"(?:(?P<day>\d{4}-\d\d?-\d\d?|[a-z]{3,9}\b)(?:t|,? at |,? |$))?"
    r"(?:(?P<hour>\d\d?)(?=:| ?[ap]m)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r" ?(?P<half>[ap]m\b)?)? ?(?P<zone>(?:utc)?[-+]\d\d(?::?\d\d)?|[a-z][-+\w/]*)?",
    re.IGNORECASE,
)


def parse_time(flag: str, text: str, now: float, after: float | None = None) -> float:
    """Unix time. A bare hour or weekday is the next one after `after`, which defaults to `now`."""
    typed = " ".join(text.split())
    if typed.lower() == "now":
        return now
    if ahead := re.fullmatch(r"(?:in |\+|now ?\+ ?)(.+)", typed, re.IGNORECASE):
        return now + parse_duration(flag, ahead[1])
    if past := re.fullmatch(r"(.+) ago", typed, re.IGNORECASE):
        return now - parse_duration(flag, past[1])
    if re.fullmatch(r"\d{9,11}(\.\d+)?", typed):
        return float(typed)
    for word, hour in _NAMED_HOURS.items():
        typed = re.sub(rf"\b{word}\b", hour, typed, flags=re.IGNORECASE)
    found = _TYPED.fullmatch(typed)
    try:
        if not (found and (found["day"] or found["hour"])):
            raise ValueError
        zone = _zone(flag, found["zone"])
        moment = _moment(found, zone, now, now if after is None else after)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{flag} must be a time {_EXAMPLES}, not {quoted(text)}") from None
    shown = f"{flag} {moment:%Y-%m-%d %H:%M}"
    if not tz.datetime_exists(moment):
        raise InputError(f"{shown} does not exist, because the clocks go forward then")
    if tz.datetime_ambiguous(moment):
        first, second = (f"{moment.replace(fold=fold):%Y-%m-%d %H:%M %z}" for fold in (0, 1))
        raise InputError(
            f"{shown} happens twice, because the clocks go back; write '{first}' or '{second}'"
        )
    return moment.timestamp()


def parse_past(flag: str, text: str, now: float) -> float:
    """As `parse_time`, but a bare hour or weekday is the last one."""
    for days in (1, 7):
        if (moment := parse_time(flag, text, now, now - days * 86_400)) <= now:
            break
    return moment


def _zone(flag: str, name: str | None) -> tzinfo:
    if name is None:
        return tz.tzlocal()
    if name.lower() in ("z", "utc", "gmt"):
        return tz.UTC
    if offset := re.search(r"([-+])(\d\d):?(\d\d)?$", name if "/" not in name else ""):
        seconds = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
        return tz.tzoffset(None, -seconds if offset[1] == "-" else seconds)
    # Abbreviations are refused, since several zones share some, unless one is the local zone's.
    year = date.today().year
    for local in (datetime(year, month, 1).astimezone() for month in (1, 7)):
        if name.upper() == local.tzname():
            return local.tzinfo or tz.UTC
    if "/" in name and (zone := tz.gettz(name)):
        return zone
    raise InputError(f"{flag}: unknown zone {quoted(name)}; write UTC, +01:00 or Europe/Paris")


def _moment(found: re.Match[str], zone: tzinfo, now: float, after: float) -> datetime:
    hour, half = int(found["hour"] or 0), (found["half"] or "").lower()
    if half:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (half == "pm")
    seconds = float(found["second"] or 0)
    clock = time(hour, int(found["minute"] or 0), int(seconds), round(seconds % 1 * 1e6))
    day, today = (found["day"] or "").lower(), datetime.fromtimestamp(now, zone).date()
    if day[:1].isdigit():
        return datetime.combine(date(*map(int, day.split("-"))), clock, zone)
    if day in _NEAR_DAYS:
        return datetime.combine(today + timedelta(_NEAR_DAYS[day]), clock, zone)
    first = datetime.fromtimestamp(after, zone).date()
    for moment in (datetime.combine(first + timedelta(days), clock, zone) for days in range(8)):
        named = day == "tonight" or _WEEKDAYS[moment.weekday()].startswith(day)
        if named and moment.replace(fold=1).timestamp() > after:
            return moment
    raise ValueError


def parse_month(text: str, now: float) -> tuple[float, float]:
    """The start and end, in UTC, of `2030-01`, `this` or `last`."""
    first = datetime.fromtimestamp(now, tz.UTC).date().replace(day=1)
    try:
        if text.lower() == "last":
            first = (first - timedelta(1)).replace(day=1)
        elif text.lower() != "this":
            first = datetime.strptime(text, "%Y-%m").date()
        days = first, (first + timedelta(31)).replace(day=1)
    except (ValueError, OverflowError):
        raise InputError(f"--month must be YYYY-MM, this or last, not {quoted(text)}") from None
    start, end = (datetime.combine(day, time(), tz.UTC).timestamp() for day in days)
    return start, end


def show_time(moment: float | None, zone: tzinfo | None = None) -> str:
    if moment is None:
        return "-"
    try:
        return f"{datetime.fromtimestamp(moment, tz.UTC).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
    except (ValueError, OverflowError):
        return "after the year 9999"


def in_local_time(message: str) -> str:
    """A controller's message, with the UTC times in it given in the local zone."""
    stamp = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ"
    return re.sub(stamp, lambda m: show_time(datetime.fromisoformat(m[0]).timestamp()), message)
