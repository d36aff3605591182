"""When the requests of a trace come and go."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..topologies import InputError
from .arrays import Floats, Ints
from .request import Request


class Event(NamedTuple):
    time: float
    number: int  # The request's position in the trace.
    arrives: bool


def timeline(requests: Sequence[Request]) -> Iterator[Event]:
    """Every arrival and departure, in order.

    A request without a `time` arrives with the one before it. One that leaves at the moment
    another arrives leaves first.
    """
    times = np.array([request.time for request in requests], np.float64)
    durations = np.array([request.duration for request in requests], np.float64)
    moments, events = schedule(times, durations)
    for moment, event in zip(moments.data, events.data, strict=True):
        yield Event(moment, event, True) if event >= 0 else Event(moment, ~event, False)


def arrival_times(requests: Sequence[Request]) -> Floats:
    """When each request is asked, as in `timeline`."""
    return in_order(np.array([request.time for request in requests], np.float64))


def in_order(times: Floats) -> Floats:
    now = np.maximum.accumulate(np.nan_to_num(times))
    if len(early := np.flatnonzero(times < now)):
        raise InputError(
            f"request {early[0] + 1}: time {times[early[0]]:g} is before {now[early[0]]:g}; "
            "requests must be in arrival order"
        )
    return now


def schedule(times: Floats, durations: Floats) -> tuple[Floats, Ints]:
    """`timeline` as arrays: when, and the request's number, or ~number as it leaves.

    A time or a duration that is not given is NaN.
    """
    now = in_order(times)
    leaving = np.flatnonzero(durations > 0)
    ends = now[leaving] + durations[leaving]
    order = np.argsort(ends, kind="stable")
    leaving, ends = leaving[order], ends[order]
    ahead_of = np.searchsorted(now, ends)
    # Rounded, so that a stay from 0.1 for 0.2 is over at 0.3. Only near misses can be affected.
    earliest = np.searchsorted(now, ends - 4e-9)
    for i in np.flatnonzero(earliest < ahead_of).tolist():
        end, span = round(ends.item(i), 9), (earliest.item(i), ahead_of.item(i))
        ahead_of[i] = bisect_left(now.data, end, *span, key=lambda time: round(time, 9))
    # A stay can be too short to show in a large time, but still ends after it begins.
    ahead_of = np.maximum(ahead_of, leaving + 1)
    return np.insert(now, ahead_of, ends), np.insert(np.arange(len(now)), ahead_of, ~leaving)
