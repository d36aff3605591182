"""Times in messages."""

from datetime import UTC, datetime

LAST_TIME = 253_402_300_799  # The end of the year 9999.


def stamp(moment: float) -> str:
    """RFC 3339 in UTC, to the second. The commands turn these into local time."""
    return f"{datetime.fromtimestamp(min(moment, LAST_TIME), UTC):%Y-%m-%dT%H:%M:%SZ}"
