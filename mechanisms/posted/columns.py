"""Requests and decisions by the column, which is how a million of them stay quick and small."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..decision import Decision, Reason, new_charge, new_decision, new_path, new_piece
from ..records import unchecked
from ..request import CALENDAR_FIELDS, RANGES, ROUTE_FIELDS, Request
from ..search.graph import Graph

REASONS: tuple[Reason | None, ...] = (None, "price", "capacity", "unreachable")
ADMITTED, PRICE, CAPACITY, UNREACHABLE = range(len(REASONS))
BLOCK = 2048  # Rows that are worked on at a time, so that they stay in the processor's cache.
_MANY = 5000


@contextmanager
def collector_paused() -> Iterator[None]:
    """For making many objects without cycles, which the collector would go over again and again.

    A great many are then put straight among its oldest, which spares it two passes over them.
    """
    if not gc.isenabled():
        yield
        return
    gc.collect(1)  # So that no garbage grows old with them.
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def requests_from(columns: Mapping[str, Sequence[Any]]) -> list[Request]:
    """A request for each row of names, numbers and Nones. It raises what `Request` would."""
    count = len(columns["src"])
    if columns.keys() & {*CALENDAR_FIELDS, *ROUTE_FIELDS} or not _in_range(columns, count):
        rows = zip(*columns.values(), strict=True)
        return [Request(**dict(zip(columns, row, strict=True))) for row in rows]
    every = (columns.get(field.name, repeat(field.default)) for field in fields(Request))
    return list(map(unchecked(Request), *every))


def _in_range(columns: Mapping[str, Sequence[Any]], count: int) -> bool:
    for name, least, most in RANGES:
        if name in columns:
            column = columns[name]
            numbers = np.array(column, np.float64)
            outside = count - np.count_nonzero((least <= numbers) & (numbers <= most))
            if outside and (name == "rate" or outside != column.count(None)):
                return False
    return True


class Trace:
    """The requests' fields as arrays: nodes by position, and NaN for what is not given."""

    def __init__(self, graph: Graph, requests: Sequence[Request]) -> None:
        self._graph, count = graph, len(requests)
        position = {node.name: number for number, node in enumerate(graph.network.nodes)}
        src, dst = np.empty((2, count), np.int64)
        rate, value, time, duration, max_hops, bound = np.full((6, count), np.nan)
        for start in range(0, count, BLOCK):
            span = slice(start, start + BLOCK)
            block = requests[span]
            src[span] = [position[request.src] for request in block]
            dst[span] = [position[request.dst] for request in block]
            rate[span] = [request.rate for request in block]
            _fill(value[span], [request.value for request in block])
            _fill(time[span], [request.time for request in block])
            _fill(duration[span], [request.duration for request in block])
            _fill(max_hops[span], [request.max_hops for request in block])
            _fill(bound[span], [request.max_delay or request.max_jitter for request in block])
        self._hops = np.zeros_like(src)
        self.src: Ints = src
        self.dst: Ints = dst
        self.rate: Floats = rate
        self.value: Floats = value
        self.time: Floats = time
        self.duration: Floats = duration
        self.max_hops: Floats = max_hops
        self.delay_bounded: Flags = bound > 0

    def hops(self, wanted: Flags) -> Ints:
        """The fewest hops that could carry each `wanted` request, or -1; and 0 for the others."""
        searched = np.zeros(self._graph.size, np.bool_)
        searched[self.src[wanted & (self._hops == 0)]] = True
        served = searched[self.src]  # One search serves all requests from a node.
        self._hops[served] = self._graph.hops_between(self.src[served], self.dst[served])
        return np.where(wanted, self._hops, 0)

    def with_unreachable(self, verdicts: Ints, max_hops: Ints) -> Ints:
        """The verdicts, in which a lack of room is told apart from a lack of any path."""
        hops = self.hops(verdicts == CAPACITY)
        return np.where((hops < 0) | (hops > max_hops), UNREACHABLE, verdicts)


def _fill(row: Floats, column: Sequence[float | None]) -> None:
    if column[0] is not None or column.count(None) < len(column):
        row[:] = column


class Stays(NamedTuple):
    """When each advance booking begins and ends, and the seconds that it pays for."""

    start: Floats
    end: Floats
    seconds: Floats


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Decisions on one path each. That of request i is `arcs[starts[i]:starts[i + 1]]`.

    `verdicts` index REASONS, `asked` is what a path cost or would have, and `ends` names the node
    that each arc of the network leads to.
    """

    requests: Sequence[Request]
    verdicts: Ints
    asked: Floats
    starts: Ints
    arcs: Indices
    ends: Sequence[str]
    stays: Stays | None = None

    def __len__(self) -> int:
        return len(self.verdicts)

    def routes(self, span: slice) -> tuple[Indices, list[slice]]:
        """The arcs of the requests in `span`, and each admitted one's part of them."""
        starts = self.starts[span.start : span.stop + 1]
        arcs, starts = self.arcs[starts[0] : starts[-1]], starts - starts[0]
        won = self.verdicts[span] == ADMITTED
        return arcs, list(map(slice, starts[:-1][won].tolist(), starts[1:][won].tolist()))

    def decisions(self) -> list[Decision]:
        # Indexing these shares one object for each arc among all the paths through it.
        numbers, ends = np.arange(len(self.ends)).astype(object), np.array(self.ends, object)
        decisions: list[Decision] = []
        with collector_paused():
            for start in range(0, len(self), BLOCK):
                decisions += self._decisions(slice(start, start + BLOCK), numbers, ends)
        return decisions

    def _decisions(self, span: slice, numbers: Any, ends: Any) -> Iterator[Decision]:
        starts = self.starts[span.start : span.stop + 1]
        arcs = self.arcs[starts[0] : starts[-1]]
        steps, nodes = tuple(numbers[arcs].tolist()), tuple(ends[arcs].tolist())
        stays = zip(*(row[span].data for row in self.stays), strict=True) if self.stays else None
        columns = (self.verdicts[span].data, self.asked[span].data, (starts[1:] - starts[0]).data)
        first = 0
        for request, verdict, asked, stop, stay in zip(
            self.requests[span], *columns, stays or repeat(None), strict=False
        ):
            if verdict != ADMITTED:
                asking = asked if verdict == PRICE else None
                yield new_decision(reason=REASONS[verdict], asking=asking)
                continue
            path = new_path((request.src,) + nodes[first:stop], steps[first:stop], request.rate)  # noqa: RUF005
            paths, first = (path,), stop
            if stay is None:
                yield new_decision(paths, asked)
                continue
            start, end, seconds = stay
            schedule, charges = (new_piece(start, end, paths),), (new_charge(start, end, asked),)
            yield new_decision(
                paths, asked, schedule=schedule, charges=charges, total=asked * seconds
            )
