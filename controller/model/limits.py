"""What a tenant may spend and book in all."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

PERIODS = ("day", "week", "month", "year")


class Limits(NamedTuple):
    """`budget` is in millionths for each `period`: one of PERIODS, seconds, or None for all time.

    `max_rate` is the Mbit/s that all its bookings may add up to at any moment.
    """

    budget: int | None = None
    period: str | float | None = None
    max_rate: float | None = None

    def period_at(self, now: float) -> tuple[float, float]:
        """The start and end of the period that holds a moment. Days are UTC's; weeks ISO's."""
        if self.period is None:
            return -math.inf, math.inf
        if not isinstance(self.period, str):
            return now // self.period * self.period, (now // self.period + 1) * self.period
        day = datetime.fromtimestamp(now, UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        match self.period:
            case "day":
                start, end = day, day + timedelta(1)
            case "week":
                start = day - timedelta(day.weekday())
                end = start + timedelta(7)
            case "month":
                start = day.replace(day=1)
                end = (start + timedelta(31)).replace(day=1)
            case _:
                start = day.replace(month=1, day=1)
                end = start.replace(year=start.year + 1)
        return start.timestamp(), end.timestamp()
