"""A short history of the controller's totals, so that a chart has a past when it is opened."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.flow import Flow
from ..model.money import MILLIONTHS
from ..model.ports import Port
from .parts import Parts

FINE_SECONDS, FINE_SPAN = 10, 3600
COARSE_SECONDS, COARSE_SPAN = 300, 86_400  # These outlive a restart.
FLOWS_PER_ROUND = 2000
ENTRIES_PER_STEP = 20_000


class Figures(NamedTuple):
    """Of one tenant's flows, or of everyone's. `rate` is the Mbit/s of those that are up."""

    flows: int = 0
    up: int = 0
    down: int = 0
    rate: float = 0.0
    revenue: float = 0.0


class Sample(NamedTuple):
    """Only tenants with a token have figures of their own, which bounds its size."""

    time: float
    links: dict[str, float | None]
    everyone: Figures
    tenants: dict[str, Figures]

    def to_dict(self, tenant: str | None) -> dict[str, Any]:
        figures = self.everyone if tenant is None else self.tenants.get(tenant, Figures())
        return {"time": self.time, **figures._asdict(), **self.links}


@dataclass
class Count:
    """A sample in the making, from a snapshot that any task may work through."""

    time: float
    links: dict[str, float | None]
    billed: dict[str, float]
    known: set[str]
    waiting: list[Flow]
    sums: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(lambda: [*Figures()]))

    def advance(self, most: int | None = None) -> None:
        for flow in self.waiting[:most]:
            sums = self.sums[flow.tenant]
            sums[0] += 1
            if flow.state == "up":
                sums[1] += 1
                sums[3] += flow.schedule[0].rate
                sums[4] += flow.charge(self.time) - flow.spent
            elif flow.state == "down":
                sums[2] += 1
        del self.waiting[:most]

    def sample(self) -> Sample:
        self.advance()
        each = {}
        for name in self.sums.keys() | self.billed.keys():
            live = Figures(*self.sums[name])
            each[name] = live._replace(revenue=live.revenue + self.billed.get(name, 0.0))
        everyone = Figures(*map(sum, zip(*each.values(), strict=True)))
        return Sample(self.time, self.links, everyone, {n: each[n] for n in self.known & {*each}})


class Totals:
    """Each round does a bounded share of the work, so with very many flows samples are rarer."""

    def __init__(self, parts: Parts, measured: Callable[[Port], float]) -> None:
        self._parts = parts
        self._measured = measured
        self._billed: dict[str, float] = defaultdict(float)
        self._last_entry = 0
        self._count: Count | None = None
        self._fine: deque[Sample] = deque(maxlen=FINE_SPAN // FINE_SECONDS)
        stored = sorted(map(_recalled, parts.ledger.facts("totals").values()), key=lambda s: s.time)
        self._coarse = deque(stored, maxlen=COARSE_SPAN // COARSE_SECONDS)
        self.next_round()

    def history(self) -> list[Sample]:
        now = self._parts.clock.now()
        fine = [sample for sample in self._fine if now - FINE_SPAN <= sample.time < now]
        until = fine[0].time if fine else now
        return [s for s in self._coarse if now - COARSE_SPAN <= s.time < until] + fine

    def next_round(self) -> None:
        now = self._parts.clock.now()
        if self._count is None and not _within(self._fine, now, FINE_SECONDS):
            self._count = self.begin()
        if count := self._count:
            count.advance(FLOWS_PER_ROUND)
            if not count.waiting:
                self._count = None
                self._keep(count.sample())

    def begin(self) -> Count | None:
        """A snapshot of this moment; None if more of the ledger must be added up first."""
        if not self._add_up_entries():
            return None
        parts = self._parts
        now, flows = parts.store.tick(), list(parts.store.reservations.flows.values())
        return Count(now, self._links(), dict(self._billed), set(parts.accounts.limits), flows)

    def _keep(self, sample: Sample) -> None:
        if self._fine and not _within(self._fine, sample.time, COARSE_SECONDS):
            _append(self._coarse, sample)
            slot = int(sample.time % COARSE_SPAN // COARSE_SECONDS)
            self._parts.ledger.stage_fact("totals", str(slot), sample)
        _append(self._fine, sample)

    def _add_up_entries(self) -> bool:
        ledger = self._parts.ledger
        newest = ledger.last_entry()
        last = min(self._last_entry + ENTRIES_PER_STEP, newest)
        if last > self._last_entry:
            statement = (
                "SELECT tenant, sum(CAST(amount AS DOUBLE PRECISION)) FROM entries "
                "WHERE rowid > ? AND rowid <= ? GROUP BY tenant"
            )
            for tenant, amount in ledger.query(statement, (self._last_entry, last)):
                self._billed[tenant] += amount / MILLIONTHS
            self._last_entry = last
        return last == newest

    def _links(self) -> dict[str, float | None]:
        book = self._parts.store.reservations
        prices = np.empty(0)
        with suppress(Exception):  # A mechanism's fault fails requests, and must not stop rounds.
            prices = np.asarray(self._parts.learner.mechanism.prices(book.loads), np.float64)
        prices = prices[np.isfinite(prices)]
        working = book.loads.reserved - book.calendar.backups.set_aside(book.calendar.now)
        return {
            "reserved": float(working.sum()),
            "measured": sum((self._measured(hop.out) for hop in book.topology.arcs), 0.0),
            "utilization": float(book.loads.utilization.max(initial=0)),
            "mean_price": float(prices.mean()) if len(prices) else None,
            "max_price": float(prices.max()) if len(prices) else None,
        }


def _within(samples: deque[Sample], moment: float, seconds: float) -> bool:
    """Whether the last sample is from the same step of so many seconds."""
    return bool(samples) and samples[-1].time // seconds == moment // seconds


def _append(samples: deque[Sample], sample: Sample) -> None:
    while samples and samples[-1].time >= sample.time:  # The clock has been set back.
        samples.pop()
    samples.append(sample)


def _recalled(fact: Iterable[Any]) -> Sample:
    time, links, everyone, tenants = fact
    return Sample(time, links, Figures(*everyone), {n: Figures(*f) for n, f in tenants.items()})
