"""From the requests seen so far to the prices for those to come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..search.graph import Graph
from ..search.trees import graph_arrays
from .changepoints import shift_in_level, shift_in_mix
from .clearing import clearing_prices

WINDOW = 3000  # The most requests that are remembered.
_ALARM = 4.5  # A shift of this many standard deviations makes earlier requests obsolete.
_UNKNOWN_HORIZON = 0.5  # Without a horizon, this share of the remembered requests is to come.
_ENOUGH = 60  # With fewer values than this, a shift in them might not show yet.
_ROUNDS = 24
# Chance moves a link's future load by about √(room · mean rate). In units of that:
_GIVE = 1.1  # how much more a link is meant to carry when its price is e times as high;
_SLOPE = 0.25  # how fast its log price rises, between two forecasts, as load runs ahead of plan.
_PIVOT = 1.15  # The price, in mean values, of a link that is meant to be filled exactly.


class Seen(NamedTuple):
    """A past request. `held` is the Mbit/s × hops it got, and `total` all that was then booked."""

    src: str
    dst: str
    rate: float
    value: float | None
    time: float
    duration: float | None
    held: float
    total: float


class Snapshot(NamedTuple):
    """Everything that one forecast is made from. `count` requests have been seen in all."""

    count: int  # type: ignore[assignment]
    history: Sequence[Seen]
    capacity: Floats
    reserved: Floats
    usable: Flags


@dataclass(frozen=True)
class Forecast:
    """Made after `count` requests, from those after the first `since`.

    `arcs` has a column for each arc, and these rows: its price on plan; its planned load now; the
    plan's growth with each request; the log price's growth with each Mbit/s over plan; and its
    load before `surprises` began. `surprises` counts the recent shifts in values, and `unsure`
    says that they are too few or too alike to go by. `turnover` is the share of the load that
    will leave in time to matter. `low` is a low value per Mbit/s per hop, and `reach` the most
    hops that the sources seen could need.
    """

    count: int
    since: int
    surprises: float
    unsure: bool
    turnover: float
    low: float
    reach: int
    arcs: Floats

    def prices(self, reserved: Floats, count: int) -> Floats:
        price, planned, growth, slope, _ = self.arcs
        ahead = reserved - planned - growth * (count - self.count)
        prices: Floats = price * np.exp(np.clip(ahead * slope, -3, 3))
        return prices


def forecast(
    graph: Graph, now: Snapshot, last: Forecast | None, horizon: int | None
) -> Forecast | None:
    """The next forecast; `last` if the history has nothing to say about this network."""
    since = max(last.since if last else 0, now.count - len(now.history))
    sample = _Sample.of(graph, now.history[since - now.count :], since)
    if not sample.valued.any():
        return last
    surprises = 0.0
    if last:
        half_life = min(2 * now.count, WINDOW / 2)
        surprises = last.surprises * 0.5 ** ((now.count - last.count) / half_life)
    start, in_values = sample.latest_shift()
    if start:
        sample, surprises = sample.after(start), min(surprises + in_values, 4)
        since = int(sample.number[0])
        if not sample.valued.any():
            return last and replace(last, since=since)
    to_come = _UNKNOWN_HORIZON * min(now.count, WINDOW)
    if bounded := bool(horizon and now.count < horizon):
        to_come = (horizon or 0) - now.count
    volume, turnover = sample.demand(to_come, now.count - since)
    per_hop = sample.per_hop[sample.valued]
    # With no horizon to pace by and no departures, a link given away cheaply is lost for good.
    exposed = not bounded and bool(turnover < 0.5)
    unsure = exposed and len(per_hop) < _ENOUGH
    steps = np.diff(np.log(per_hop))
    if exposed and (steps > -1e-6).all():
        # Values that have never fallen say nothing of how high they go.
        unsure, surprises = True, max(surprises, 3 if (steps > 1e-6).sum() >= 5 else 1)

    kept = now.reserved * (1 - turnover)
    room = now.capacity - kept
    prices, flow, chance = _clear(graph, sample, volume, room, now.usable, turnover, last)
    arcs = (
        prices * np.isfinite(room),
        kept + flow * turnover,
        flow * (1 - turnover) / to_come,
        _SLOPE / chance,
        np.minimum(last.arcs[4], kept) if last and last.surprises > 1 else kept,
    )
    sources = (graph.network.nodes[src].name for src in np.unique(sample.src))
    reach = max(int(graph.hops_from(src).max()) for src in sources)
    traits = (float(surprises), unsure, float(turnover), float(np.quantile(per_hop, 0.1)), reach)
    return Forecast(now.count, since, *traits, np.array(arcs))


def _clear(
    graph: Graph,
    sample: "_Sample",
    volume: Floats,
    room: Floats,
    usable: Flags,
    turnover: float,
    last: Forecast | None,
) -> tuple[Floats, Floats, Floats]:
    """Each arc's price and flow where this volume meets this room, and how far chance moves it."""
    mean_rate, per_hop = sample.rate.mean(), sample.per_hop[sample.valued]
    chance = np.sqrt(np.maximum(room, mean_rate) * mean_rate)
    # Whole requests leave part of one unused, the more so as they come and go.
    fillable = np.maximum(room - mean_rate * (0.15 + turnover / 2), 1e-9)
    fillable[~usable | (room < sample.rate.min())] = 0
    lower, upper, high = np.quantile(per_hop, [0.25, 0.75, 0.95])
    uses = (sample.rate * sample.hops)[sample.valued]
    pivot = _PIVOT * float(np.average(np.minimum(per_hop, high), weights=uses))
    # A kernel's width: it narrows with the fifth root of the sample's size.
    blur = 0.01 + math.log(upper / lower) * len(per_hop) ** -0.2
    order = np.lexsort((sample.dst, sample.src))
    log_density = np.log(np.clip(sample.per_hop * sample.hops, 1e-300, 1e300))
    prices, flow = clearing_prices(
        graph_arrays(graph),
        (sample.src[order], sample.dst[order], volume[order], log_density[order]),
        (fillable, _GIVE * chance),
        np.clip(last.arcs[0], pivot * 1e-3, pivot * 10) if last else np.full(len(room), pivot / 3),
        pivot,
        blur,
        _ROUNDS,
    )
    return prices, flow, chance


class _Sample(NamedTuple):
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

    @classmethod
    def of(cls, graph: Graph, history: Sequence[Seen], since: int) -> "_Sample":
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
        table[5] /= table[3] * table[4]
        return cls(*table[:4].astype(np.int64), *table[4:])

    @property
    def valued(self) -> Flags:
        return (self.per_hop > 1e-30) & (self.per_hop < np.inf)

    def after(self, start: int) -> "_Sample":
        return _Sample(*(column[start:] for column in self))  # type: ignore[arg-type]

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
