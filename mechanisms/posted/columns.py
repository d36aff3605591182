"""Requests and decisions by the column, which is how a million of them stay quick and small."""

import gc
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..decision import Charge, Decision, Path, Piece, Reason
from ..request import CALENDAR_FIELDS, RANGES, ROUTE_FIELDS, Request
from ..search.graph import Graph

_T = TypeVar("_T")

REASONS: tuple[Reason | None, ...] = (None, "price", "capacity", "unreachable")
ADMITTED, PRICE, CAPACITY, UNREACHABLE = range(len(REASONS))
BLOCK = 2048  # Rows that are worked on at a time, so that they stay in the processor's cache.


@contextmanager
def collector_paused() -> Iterator[None]:
    """For making many objects without cycles, which the collector would go over again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _assemble(kind: type[_T], count: int, columns: Mapping[str, Iterable[Any]]) -> list[_T]:
    """Instances of a dataclass with slots, unchecked. A field without a column has its default.

    A frozen class's `__init__` takes several times as long.
    """
    made = list(map(object.__new__, repeat(kind, count)))
    for field in fields(kind):  # type: ignore[arg-type]
        column = columns.get(field.name, repeat(field.default))
        deque(map(getattr(kind, field.name).__set__, made, column), maxlen=0)
    return made


def requests_from(columns: Mapping[str, Sequence[Any]]) -> list[Request]:
    """A request for each row of names, numbers and Nones. It raises what `Request` would."""
    count = len(columns["src"])
    if columns.keys() & {*CALENDAR_FIELDS, *ROUTE_FIELDS} or not _in_range(columns, count):
        rows = zip(*columns.values(), strict=True)
        return [Request(**dict(zip(columns, row, strict=True))) for row in rows]
    return _assemble(Request, count, columns)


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
        names = ("rate", "value", "time", "duration", "max_hops", "max_delay", "max_jitter")
        numbers = {name: np.full(count, np.nan) for name in names}
        for start in range(0, count, BLOCK):
            span = slice(start, start + BLOCK)
            block = requests[span]
            src[span] = [position[request.src] for request in block]
            dst[span] = [position[request.dst] for request in block]
            for name, row in numbers.items():
                column = list(map(attrgetter(name), block))
                if column[0] is not None or column.count(None) < len(column):
                    row[span] = column
        self.src: Ints = src
        self.dst: Ints = dst
        self.rate: Floats = numbers["rate"]
        self.value: Floats = numbers["value"]
        self.time: Floats = numbers["time"]
        self.duration: Floats = numbers["duration"]
        self.max_hops: Floats = numbers["max_hops"]
        self.delay_bounded: Flags = (numbers["max_delay"] > 0) | (numbers["max_jitter"] > 0)

    @cached_property
    def hops(self) -> Ints:
        """The fewest hops that could carry each request, or -1."""
        return self._graph.hops_between(self.src, self.dst)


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
                span = slice(start, start + BLOCK)
                requests, verdicts = self.requests[span], self.verdicts[span]
                arcs, parts = self.routes(span)
                steps, nodes = tuple(numbers[arcs].tolist()), tuple(ends[arcs].tolist())
                won = np.flatnonzero(verdicts == ADMITTED).tolist()
                paths: list[tuple[Path, ...]] = [()] * len(requests)
                for i, part in zip(won, parts, strict=True):
                    request = requests[i]
                    paths[i] = (Path((request.src, *nodes[part]), steps[part], request.rate),)
                asked = self.asked[span].astype(object)
                columns: dict[str, Iterable[Any]] = {
                    "paths": paths,
                    "payment": np.where(verdicts == ADMITTED, asked, np.array(0.0, object)),
                    "payouts": [{} for _ in requests],
                    "reason": np.array(REASONS, object)[verdicts],
                    "asking": np.where(verdicts == PRICE, asked, np.array(None)),
                }
                if self.stays:
                    stays = Stays(*(row[span] for row in self.stays))
                    columns |= _scheduled(stays, paths, self.asked[span])
                decisions += _assemble(Decision, len(requests), columns)
        return decisions


def _scheduled(
    stays: Stays, paths: list[tuple[Path, ...]], payments: Floats
) -> dict[str, Iterable[Any]]:
    """The columns that decisions on a calendar have besides."""
    times = {"start": stays.start.tolist(), "end": stays.end.tolist()}
    pieces = _assemble(Piece, len(paths), times | {"paths": paths})
    charges = _assemble(Charge, len(paths), times | {"price": payments.tolist()})
    totals = (payments * stays.seconds).tolist()
    return {
        "schedule": [(piece,) if piece.paths else () for piece in pieces],
        "charges": [(one,) if held else () for one, held in zip(charges, paths, strict=True)],
        "total": [total if held else None for total, held in zip(totals, paths, strict=True)],
    }
