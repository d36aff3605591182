"""Times in the API: RFC 3339 text with an offset, or seconds since the epoch."""

import re
from datetime import datetime

from ...topologies.errors import InputError, quoted
from ...topologies.quantities import check_range
from ..model.problems import bad_input
from ..model.times import LAST_TIME

_RFC_3339 = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+ ]\d\d:\d\d)?")


def read_time(name: str, given: float | str | None) -> float | None:
    with bad_input():
        return None if given is None else _seconds(name, given)


def _seconds(name: str, given: float | str) -> float:
    try:
        if isinstance(given, str) and (found := _RFC_3339.fullmatch(given.upper())):
            if found[2] is None:
                raise InputError(f"{name} {quoted(given)} needs an offset, such as Z or +01:00")
            # In a query, a plus sign that was not escaped arrives as a space.
            moment = datetime.fromisoformat(found[1] + found[2].replace(" ", "+")).timestamp()
        else:
            moment = float(given)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} must be a time such as 2030-01-31T02:00:00Z, or seconds since the epoch, "
            f"not {quoted(given)}"
        ) from None
    check_range(name, moment, 0, LAST_TIME)
    return moment
