"""From the requests seen so far to the prices for those to come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..search.graph import Graph
from ..search.trees import graph_arrays
from .clearing import clearing_prices
from .sample import Sample, Seen

WINDOW = 3000  # The most requests that are remembered.
_UNKNOWN_HORIZON = 0.5  # Without a horizon, this share of the remembered requests is to come.
_ENOUGH = 60  # With fewer values than this, a shift in them might not show yet.
_ROUNDS = 24
# Chance moves a link's future load by about √(room · mean rate). In units of that:
_GIVE = 1.1  # how much more a link is meant to carry when its price is e times as high;
_SLOPE = 0.25  # how fast its log price rises, between two forecasts, as load runs ahead of plan.
_PIVOT = 1.15  # The price, in mean values, of a link that is meant to be filled exactly.


class Snapshot(NamedTuple):
    """Everything that one forecast is made from. `count` requests have been seen in all."""

    count: int  # type: ignore[assignment]
    history: Sequence[Seen]
    capacity: Floats
    reserved: Floats
    usable: Flags


class ArcPlans(NamedTuple):
    """What a forecast expects of each arc."""

    price: Floats  # While its load is on plan.
    planned: Floats  # Its load now.
    growth: Floats  # Of the planned load, with each request.
    slope: Floats  # Of the log price, with each Mbit/s over plan.
    before_surprises: Floats  # Its load when they began.


@dataclass(frozen=True)
class Forecast:
    """Made after `count` requests, from those after the first `since`.

    `surprises` counts the recent shifts in values, and `unsure` says that they are too few or too
    alike to go by. `turnover` is the share of the load that will leave in time to matter. `low` is
    a low value per Mbit/s per hop, and `reach` the most hops that the sources seen could need.
    """

    count: int
    since: int
    surprises: float
    unsure: bool
    turnover: float
    low: float
    reach: int
    arcs: ArcPlans

    def prices(self, reserved: Floats, count: int) -> Floats:
        arcs = self.arcs
        ahead = reserved - arcs.planned - arcs.growth * (count - self.count)
        prices: Floats = arcs.price * np.exp(np.clip(ahead * arcs.slope, -3, 3))
        return prices


def forecast(
    graph: Graph, now: Snapshot, last: Forecast | None, horizon: int | None, max_density: float
) -> Forecast | None:
    """The next forecast; `last` if the history has nothing to say about this network."""
    since = max(last.since if last else 0, now.count - len(now.history))
    sample = Sample.of(graph, now.history[since - now.count :], since)
    if not sample.valued.any():
        return last
    surprises = 0.0
    if last:
        half_life = min(2 * now.count, WINDOW / 2)
        surprises = last.surprises * 0.5 ** ((now.count - last.count) / half_life)
    start, in_values = sample.latest_shift()
    if start:
        sample, surprises = sample.only(slice(start, None)), min(surprises + in_values, 4)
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
    believed, weights = sample.believed(max_density)
    prices, flow, chance = _clear(
        graph, believed, volume * weights, room, now.usable, turnover, last
    )
    surprised = last and last.surprises > 1
    arcs = ArcPlans(
        price=prices * np.isfinite(room),
        planned=kept + flow * turnover,
        growth=flow * (1 - turnover) / to_come,
        slope=_SLOPE / chance,
        before_surprises=np.minimum(last.arcs.before_surprises, kept)
        if last and surprised
        else kept,
    )
    sources = (graph.network.nodes[src].name for src in np.unique(sample.src))
    reach = max(int(graph.hops_from(src).max()) for src in sources)
    traits = (float(surprises), unsure, float(turnover), float(np.quantile(per_hop, 0.1)), reach)
    return Forecast(now.count, since, *traits, arcs)


def _clear(
    graph: Graph,
    sample: Sample,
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
        np.clip(last.arcs.price, pivot * 1e-3, pivot * 10)
        if last
        else np.full(len(room), pivot / 3),
        pivot,
        blur,
        _ROUNDS,
    )
    return prices, flow, chance
