"""The requests that `adaptive` remembers, and what they say of the demand to come."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..search.graph import Graph
from .changepoints import shift_in_level, shift_in_mix
from .evidence import unpaid_weights, usual_top

_ALARM = 4.5  # A shift of this many standard deviations makes earlier requests obsolete.
# A refused request is not believed if its rate or its duration is this many times the median.
_ODD_RATE, _ODD_DURATION = 6, 30
_FEW = 60  # Bounds are twice as wide with this many requests as with very many.


class Seen(NamedTuple):
    """A past request. `held` is the Mbit/s × hops it got, and `total` all that was then booked.

    `tenant` is a checksum of the name, or 0.
    """

    src: str
    dst: str
    rate: float
    value: float | None
    time: float
    duration: float | None
    held: float
    total: float
    tenant: int = 0


class Sample(NamedTuple):
    """The remembered requests that this network could carry, as columns.

    `per_hop` is the value per Mbit/s per hop. It and `duration` are infinite where none is given.
    """

    number: Ints
    src: Ints
    dst: Ints
    hops: Ints
    rate: Floats
    per_hop: Floats
    time: Floats
    duration: Floats
    held: Floats
    total: Floats
    tenant: Floats

    @classmethod
    def of(cls, graph: Graph, history: Sequence[Seen], since: int) -> "Sample":
        index = {node.name: number for number, node in enumerate(graph.network.nodes)}
        reach = {src: graph.hops_from(src).tolist() for src in {s.src for s in history} & {*index}}
        rows = [
            (number, index[seen.src], index[seen.dst], hops, *seen[2:])
            for number, seen in enumerate(history, since)
            if seen.src in index and seen.dst in index
            if (hops := reach[seen.src][index[seen.dst]]) > 0
        ]
        table = np.array(rows, dtype=np.float64).reshape(-1, len(cls._fields)).T
        table[np.isnan(table)] = np.inf  # NumPy reads None as NaN.
        whole = table[:4].astype(np.int64)
        found = cls(*whole, *table[4:])
        return found._replace(per_hop=found.per_hop / (found.hops * found.rate))._without_bluffs()

    def _without_bluffs(self) -> "Sample":
        """A refusal costs nothing, so one that is far larger than the rest says nothing."""
        if not len(self.rate):
            return self
        leeway, timed = 1 + _FEW / len(self.rate), np.isfinite(self.duration)
        odd = self.rate > _ODD_RATE * leeway * np.median(self.rate)
        if timed.any():
            odd |= timed & (
                self.duration > _ODD_DURATION * leeway * np.median(self.duration[timed])
            )
        return self.only(~odd | (self.held > 0))

    def believed(self, max_density: float) -> tuple["Sample", Floats]:
        """With values that stand far above the rest cut down to them; and each request's weight.

        If tenants are named, none counts for much more than the others, beyond what it pays for.
        """
        valued, weights = self.valued, np.ones(len(self.rate))
        per_hop = self.per_hop[valued]
        low, middle = np.log(np.quantile(per_hop, [0.1, 0.6]))
        reach = max(1.5 * (middle - low), math.log(3)) * (1 + _FEW / len(per_hop))
        fence = max(math.exp(min(middle + reach, 700)), 2 * max_density)
        top, tenants = per_hop[per_hop <= fence].max(), self.tenant.astype(np.int64)
        if np.ptp(tenants):
            top = min(top, 1.5 * usual_top(per_hop, tenants[valued], 0.98))
            paid, uses = self.held > 0, self.rate * self.hops
            weights[~paid] = unpaid_weights(uses * paid, uses * ~paid, tenants, 1.5)[~paid]
        return self._replace(
            per_hop=np.where(valued, self.per_hop.clip(max=top), self.per_hop)
        ), weights

    @property
    def valued(self) -> Flags:
        return (self.per_hop > 1e-30) & (self.per_hop < np.inf)

    def only(self, chosen: slice | Flags) -> "Sample":
        return Sample(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def latest_shift(self) -> tuple[int, bool]:
        """Where the present kind of demand starts, and whether values changed there."""
        values = max(shift_in_level(self.per_hop), shift_in_level(self.per_hop * self.hops))
        shifts = [values, shift_in_level(self.rate), shift_in_mix(self.src), shift_in_mix(self.dst)]
        if np.isfinite(self.duration).any():
            gaps = np.diff(self.time, prepend=self.time[0])
            shifts += [shift_in_level(gaps.round(6)), shift_in_level(self.duration)]
        strongest = max(shifts)
        return strongest.start * (strongest.strength > _ALARM), values.strength > _ALARM

    def demand(self, to_come: float, arrivals: int) -> tuple[Floats, float]:
        """The Mbit/s of future load that each request stands for, and the turnover.

        By Little's law, a kind of request holds its arrival rate × its stay; but it cannot hold
        more than is still to come.
        """
        repeats = np.full(len(self.rate), to_come / arrivals)
        timed = np.isfinite(self.duration)
        if not timed.any():
            # A controller's flows can be released, which shows only in the total.
            released = self.held[1:].sum() - (self.total[-1] - self.total[0])
            stays = to_come * max(released, 0) / max(self.total.sum(), 1e-9)
            return self.rate * repeats / max(stays, 1), min(stays, 1)
        mean_stay = self.duration[timed].mean()
        # A pause that empties the network, such as a night or a restart, says no more if longer.
        span = max(np.clip(np.diff(self.time), 0, 3 * mean_stay).sum(), 1e-9)
        repeats = np.minimum(repeats, (self.duration + mean_stay) / 2 / span)
        passing = 1.0
        if not timed.all():
            there = timed & (self.time + self.duration > self.time[-1])
            passing = min(self.held[there].sum() / max(self.total[-1], 1e-9), 1)
        return self.rate * repeats, passing * min(to_come / arrivals * span / mean_stay, 1)
