"""Taking note of requests as they are decided, and learning from them on another thread."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...topologies.errors import located
from ..adaptive.evidence import Widths, tenant_number
from ..adaptive.memory import arc_names
from ..arrays import Flags, Ints
from ..decision import Decision
from ..request import BYTES_PER_MBIT, Request
from ..search.graph import Graph
from .forecast import Forecast, Moment, forecast
from .history import (
    ADMITTED,
    GREATEST_LOG,
    LEAST_LOG,
    NO_ROOM,
    PRICED_OUT,
    RECORD,
    Records,
    believed,
    heard,
    pruned,
)
from .memory import Learned, recalled, stored
from .sample import SLOTS, WEEK
from .tariff import curves_of
from .timing import Timing

_OUTCOMES = {None: ADMITTED, "price": PRICED_OUT, "capacity": NO_ROOM}
_STUDIES = 2 * WEEK  # Forecasts from a past trace: enough to reach each day of the week twice.


class _Lesson(NamedTuple):
    """The requests since the last lesson, and those retracted, each with the share forgiven."""

    now: float
    usable: Flags
    rows: list[tuple[float, ...]]
    retracted: list[tuple[tuple[float, ...], float]]


class Learner:
    """The threads share `_waiting`, and `_learned` and `curves`, which are replaced whole."""

    def __init__(self, graph: Graph, period: float, term: float, max_density: float) -> None:
        network = graph.network
        self._graph, self._period, self._term, self._max_density = graph, period, term, max_density
        self._capacity = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        self._nodes, self._arcs = [node.name for node in network.nodes], arc_names(network)
        self._widths = Widths(graph)
        self._guess = Forecast.guess(self._capacity, max_density, period)
        self._waiting: deque[_Lesson] = deque()
        self._learned: Learned | None = None
        self._stored: tuple[Learned | None, Any] = (None, None)
        self._timing = Timing(np.ones(len(self._arcs), np.bool_), period / SLOTS)
        self._rows: list[tuple[float, ...]] = []  # Of the next lesson.
        self._retracted: list[tuple[tuple[float, ...], float]] = []
        self.now = 0.0  # Of the latest request.
        self.curves = curves_of(self._guess, self._capacity, period, max_density)

    def note(
        self, request: Request, decision: Decision, usable: Flags
    ) -> Callable[[], None] | None:
        """Returns the work of a new forecast, when one is due."""
        if decision.reason not in _OUTCOMES or request.src == request.dst:
            return None
        # A stay that was given a price has shown that it could be carried.
        priced = decision.reason != "capacity" and request.volume is None
        if not (priced or self._counts(request)):
            return None
        self.now = now = request.time or 0.0
        outcome, learned = _OUTCOMES[decision.reason], self._learned
        self._rows.append(self._row(request, outcome, decision.total or 0.0))
        known, age = (len(learned.records), now - learned.origin) if learned else (0, 0.0)
        if not self._timing.due(now, usable, outcome == PRICED_OUT, known, age):
            return None
        self._waiting.append(_Lesson(now, self._timing.usable, self._rows, self._retracted))
        self._rows, self._retracted = [], []
        return self._learn

    def _counts(self, request: Request) -> bool:
        return request.src != request.dst and self._widths.could_carry(request)

    def retract(self, request: Request, share: float) -> None:
        self._retracted.append((self._row(request, ADMITTED, 0.0), share))

    def _row(self, request: Request, outcome: int, paid: float) -> tuple[float, ...]:
        """The fields of a `RECORD`."""
        now, index = request.time or 0.0, self._graph.network.index
        start = now if request.start is None else max(request.start, now)
        length, worth = request.duration or self._term, request.worth
        if request.volume is not None:
            length = request.volume / BYTES_PER_MBIT / request.rate
        elif request.value is not None:
            worth = request.value * length
        slack = 0.0 if request.deadline is None else max(request.deadline - start - length, 0)
        mbit = request.rate * length
        logs = math.inf if worth is None else _bounded_log(worth / mbit), _bounded_log(paid / mbit)
        tenant = tenant_number(request)
        ends = index(request.src), index(request.dst)
        return (start, start - now, length, slack, request.rate, *logs, 1, tenant, *ends, outcome)

    def _learn(self) -> None:
        """Take every lesson that waits, so a backlog of these calls costs one forecast."""
        lessons = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not lessons:
            return
        now = lessons[-1].now
        news = np.array([row for lesson in lessons for row in lesson.rows], RECORD)
        learned = self._learned or self._beginning(float((news["start"] - news["lead"]).min()))
        if (back := learned.now - now) > self._period / SLOTS:
            # The clock was set back, or a new trace began: the past moves back by whole days.
            back, records = math.ceil(back / self._period) * self._period, learned.records.copy()
            records["start"] -= back
            learned = learned._replace(records=records, origin=learned.origin - back)
        records = np.concatenate([learned.records, news])
        for row, share in (entry for lesson in lessons for entry in lesson.retracted):
            _discount(records, np.array(row, RECORD), share)
        records = pruned(records, now, self._period)
        counts = heard(records, (now - learned.origin) / self._period * SLOTS)
        learned = learned._replace(records=records, now=now)
        self._adopt(self._taught(learned, lessons[-1].usable, counts))

    def _beginning(self, origin: float) -> Learned:
        nothing = np.empty(0, RECORD)
        return Learned(
            0, self._period, origin, origin, self._nodes, self._arcs, nothing, self._guess
        )

    def _taught(self, learned: Learned, usable: Flags, counts: Flags | bool = True) -> Learned:
        hops = self._hops(learned.records)
        if not (known := counts & (hops > 0) & (learned.records["weight"] > 0)).any():
            return learned
        demand = believed(learned.records[known], hops[known], self._period, self._max_density)
        origin = min(learned.origin, learned.now)
        begun = learned.records[known & (learned.records["start"] <= learned.now)]
        count = int(heard(begun, (learned.now - origin) / self._period * SLOTS).sum())
        at = Moment(
            learned.now, origin, self._period, self._capacity, usable, learned.lessons, count
        )
        found = forecast(self._graph, demand, at, learned.forecast)
        return learned._replace(lessons=learned.lessons + 1, forecast=found)

    def _hops(self, records: Records) -> Ints:
        """The fewest hops of each record; -1 if it has no path, or names a node that has gone."""
        src, dst = records["src"].astype(np.int64), records["dst"].astype(np.int64)
        hops, known = np.full(len(records), -1), np.maximum(src, dst) < self._graph.size
        hops[known] = self._graph.hops_between(src[known], dst[known])
        return hops

    def _adopt(self, learned: Learned) -> None:
        self.curves = curves_of(learned.forecast, self._capacity, self._period, self._max_density)
        self._learned = learned

    def study(self, past: Iterable[Request], now: float, origin: float) -> None:
        """See `Mechanism.study`. Each request is taken as one that was admitted."""
        rows = [self._row(r, ADMITTED, 0.0) for r in past if self._counts(r)]
        if not rows or self._learned:
            return
        records = np.array(rows, RECORD)
        first, last = np.quantile(records["start"], [0, 0.98])
        days = max(math.ceil((last - first) / self._period - 0.02), 1)
        span = (days - days % WEEK if days >= WEEK else days) * self._period
        records = records[records["start"] < first + days * self._period]
        records = records[records["start"] >= first + days * self._period - span]
        if last - first < self._period * 0.75:  # Too short to show a rhythm.
            records["start"] += now - records["start"].max()
        else:
            records["start"] = now - (now - origin - records["start"]) % span
        records = records[np.argsort(records["start"], kind="stable")]
        while len(fewer := pruned(records, now, self._period)) < len(records):
            records = fewer
        learned = self._beginning(float(records["start"][0]))._replace(records=records, now=now)
        for _ in range(_STUDIES):
            learned = self._taught(learned, self._timing.usable)
        self._adopt(learned)

    def memory(self) -> Any:
        learned = self._learned
        if learned is not self._stored[0]:
            self._stored = (learned, learned and stored(learned))
        return self._stored[1]

    def recall(self, memory: Any) -> None:
        with located("market: cannot read what was learned"):
            learned = recalled(memory)
        moved = learned.moved_to(self._nodes, self._arcs, self._guess)
        if learned.period != self._period:  # The requests still count, but not their old slots.
            moved = self._taught(
                moved._replace(period=self._period, forecast=self._guess), self._timing.usable
            )
        elif list(learned.arcs) == self._arcs:
            self._timing.last = learned.now
        self.now = learned.now
        self._adopt(moved)
        # It may know links that are only gone for now, so it is kept until it is outdated.
        self._stored = (moved, memory)


def _bounded_log(number: float) -> float:
    return min(max(math.log(number + 1e-300), LEAST_LOG), GREATEST_LOG)


def _discount(records: Records, booking: Records, share: float) -> None:
    """A booking that was given up counts for the share of it that was paid for."""
    same = np.flatnonzero(records["start"] == booking["start"])
    for name in ("src", "dst", "tenant", "rate", "outcome"):
        same = same[records[name][same] == booking[name]]
    if len(same):
        records["weight"][same[records["weight"][same].argmax()]] *= 1 - min(max(share, 0), 1)
