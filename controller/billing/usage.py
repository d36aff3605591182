"""A tenant's live flows, with running sums, so that checking a limit does not read them all."""

import heapq
import math
from collections.abc import Iterable, Iterator

from ...mechanisms.loads import to_units
from ...mechanisms.replanning.schedule import Stretch
from ...mechanisms.search.constraints import reverse_at
from ..model.flow import Flow
from ..model.money import millionths
from .timeline import Load, Timeline

ROUNDING = 4  # Millionths by which rounding can move a flow's dues while they stay the same.


class Usage:
    """Each sum is kept from when it is first asked for, so a tenant without limits has none."""

    def __init__(self) -> None:
        self.flows: dict[int, Flow] = {}
        self.holds = 0
        self._rates: Timeline | None = None
        self._dues: _Dues | None = None

    def add(self, flow: Flow) -> None:
        self.flows[flow.id] = flow
        self.holds += flow.state == "pending"
        if self._rates:
            _add_rates(self._rates, flow, 1)
        if self._dues:
            self._dues.unknown.add(flow.id)

    def remove(self, flow: Flow) -> None:
        del self.flows[flow.id]
        self.holds -= flow.state == "pending"
        if self._rates:
            _add_rates(self._rates, flow, -1)
        if self._dues:
            self._dues.forget(flow.id)

    def peak(self, during: Iterable[Stretch], now: float) -> int:
        """The most that the flows' rates, both ways, add up to during these stretches, in units."""
        spans = ((max(one.start, now), one.end) for one in during)
        rates = self._timeline()
        return max((rates.peak(start, end) for start, end in spans if start < end), default=0)

    def peak_with(self, flow: Flow, now: float) -> int:
        """The `peak` during a flow, were it booked in place of any that has its id."""
        rates, former = self._timeline(), self.flows.get(flow.id)
        if former:
            _add_rates(rates, former, -1)
        peaks = [self.peak([one], now) + units_of(flow, one) for one in flow.left(now)]
        if former:
            _add_rates(rates, former, 1)
        return max(peaks, default=0)

    def left(self, flow: Flow, limit: int) -> Iterator[Load]:
        """Steps of the units that a limit leaves a flow, both ways."""
        booked = self.flows.get(flow.id)
        return self._timeline().left(limit, _loads(booked) if booked else ())

    def dues(self, since: float, now: float, limit: int) -> int:
        """The sum of the flows' `dues_of`: within their rounding, and on its side of `limit`."""
        if self._dues and self._dues.since == since:
            total = self._dues.total(now)
            if abs(total - limit) > ROUNDING * len(self.flows):
                return total
        self._dues = _Dues(self.flows, since)
        return self._dues.total(now)

    def _timeline(self) -> Timeline:
        if self._rates is None:
            self._rates = Timeline()
            for flow in self.flows.values():
                _add_rates(self._rates, flow, 1)
        return self._rates


def dues_of(flow: Flow, since: float, now: float) -> tuple[int, int]:
    """The millionths that it has run up unbilled from `since` on, and that it will still cost."""
    unbilled = sum(entry.share(since, math.inf) for entry in flow.unbilled(now))
    return unbilled, millionths(flow.cost(now)) - millionths(flow.charge(now))


class _Dues:
    """A flow that keeps to its plan only moves money from one part of its dues to the other."""

    def __init__(self, flows: dict[int, Flow], since: float) -> None:
        self.since = since
        self.unknown = set(flows)
        self._flows = flows
        self._each: dict[int, tuple[int, float]] = {}  # A flow's dues, and until when they stand.
        self._total = 0
        self._steady: list[tuple[float, int]] = []  # A heap of those times, and of former ones.

    def forget(self, id: int) -> None:
        self._total -= self._each.pop(id, (0, 0))[0]
        self.unknown.discard(id)

    def total(self, now: float) -> int:
        if len(self._steady) > 2 * len(self._flows) + 100:
            self._steady = sorted((until, id) for id, (_, until) in self._each.items())
        while self._steady and self._steady[0][0] <= now:
            self.unknown.add(heapq.heappop(self._steady)[1])
        ids, self.unknown = self.unknown, set()
        for flow in filter(None, map(self._flows.get, ids)):
            self.forget(flow.id)
            dues, until = sum(dues_of(flow, self.since, now)), _steady_until(flow, now)
            self._each[flow.id] = dues, until
            self._total += dues
            if until <= now:
                self.unknown.add(flow.id)
            elif until < math.inf:
                heapq.heappush(self._steady, (until, flow.id))
        return self._total


def _steady_until(flow: Flow, now: float) -> float:
    """Its cost falls only while it is not up at a time that it has a price for."""
    if not flow.charges:
        return math.inf
    if flow.state == "up":
        return flow.schedule[0].end if flow.since <= now else now
    return min(flow.schedule[0].start, flow.charges[0].start)


def units_of(flow: Flow, stretch: Stretch) -> int:
    return to_units(stretch.rate) + to_units(reverse_at(flow.request, stretch.rate))


def _loads(flow: Flow) -> list[Load]:
    return [(stretch.start, stretch.end, units_of(flow, stretch)) for stretch in flow.schedule]


def _add_rates(rates: Timeline, flow: Flow, sign: int) -> None:
    for start, end, units in _loads(flow):
        rates.add(start, end, sign * units)
