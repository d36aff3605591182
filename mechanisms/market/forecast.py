"""From past requests to the demand that each link will meet in each slot of the days ahead."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..adaptive.evidence import weighted_quantiles
from ..arrays import Flags, Floats
from ..search.graph import Graph
from ..search.trees import graph_arrays
from .clearing import Cleared, Draws, Supply, clear
from .history import Demand
from .pickup import picked_up
from .sample import LATEST, SLOTS, WEEK, Sample, present_level, sample_for


class Fitted(NamedTuple):
    """Constants that were chosen for the welfare that they win. None of them has a unit."""

    give: float = 1.25  # The room that raises a price by e, in standard deviations of the load.
    kept: float = 0.7  # The share of the demand to come for which room is kept, beside the margin.
    settled: float = 0.6  # The share of the load's variance that counts when nothing is to come.


FITTED = Fitted()
_NOTICES = 10
_FIRST_RHYTHM = 2 / SLOTS  # For so many days, one price serves all slots.
_UNKNOWN_LOAD = 0.6  # The share of each link that is expected to be asked for, before any is.
_TRUST = 12  # That share falls by e with every this many requests that have begun.


@dataclass(frozen=True, eq=False)
class Forecast:
    """`cells` has 1, `SLOTS` or a week of slots, which repeat for ever from time 0.

    `typical` is a middling value per Mbit per hop. The forecast rests on `days` days of requests.
    Prices step at multiples of `tick` seconds. Of the load at a moment `leads[k]` seconds away or
    more, the share `to_come[k]` is still to be booked.
    """

    cells: Cleared
    typical: float
    mean_rate: float
    days: float
    tick: float
    leads: Floats
    to_come: Floats

    @classmethod
    def guess(cls, capacity: Floats, max_density: float, period: float) -> "Forecast":
        """Before any request: links will be fairly busy, with values of up to `max_density`."""
        limited = np.where(np.isfinite(capacity), capacity, 0)[:, None]
        flat = np.full(limited.shape, max_density)
        cells = Cleared(flat * 0.05, limited * _UNKNOWN_LOAD, flat * 0.8)
        small = float(min(capacity.min(initial=math.inf), 1e9)) / 20
        return cls(cells, max_density / 2, small, 0.0, period / SLOTS, np.zeros(1), np.ones(1))


class Moment(NamedTuple):
    """When a forecast is made, and on what links. Requests were first seen at `origin`.

    `begun` counts the requests that have begun, as far as they are heard.
    """

    now: float
    origin: float
    period: float
    capacity: Floats
    usable: Flags
    lesson: int
    begun: int


def forecast(graph: Graph, demand: Demand, at: Moment, last: Forecast) -> Forecast:
    latest = demand.only(slice(-LATEST, None))
    weights = latest.weight + 1e-12
    typical = math.exp(weighted_quantiles(latest.log_value, weights, [0.5])[0])
    mean_rate = float(np.average(latest.rate, weights=weights))
    room = np.where(at.usable, at.capacity, 0)
    supply = Supply(room, FITTED.give * math.sqrt(mean_rate), typical, mean_rate)
    days = (at.now - at.origin) / at.period
    slots = 1 if days < _FIRST_RHYTHM else SLOTS if days < WEEK - 0.01 else SLOTS * WEEK
    before = last.cells.price.shape[1]
    cells = Cleared(*(part[:, np.arange(slots) % before] for part in last.cells))
    # Prices from values on another scale would take many rounds to forget.
    rescale = typical / last.typical if not 0.7 < typical / last.typical < 1.4 else 1.0
    cells.price[:] *= rescale
    cells.surplus[:] *= rescale

    # Later days change slowly, so they take turns, once each has had a first forecast.
    later = [1 + at.lesson % (WEEK - 1)] if before == slots else list(range(1, WEEK))
    for day in [0, *later] if slots > SLOTS else [0]:
        if slots == 1:
            anytime = present_level(demand, at.now, at.origin, at.period)
            sample, columns = Sample(anytime * 0, anytime, np.ones(1)), np.zeros(1, np.int64)
        else:
            sample = sample_for(demand, at.now, at.origin, at.period, day)
            if day == 0:
                sample = picked_up(sample, demand, at.now, at.origin, at.period)
            first = math.floor(at.now / at.period * SLOTS) + day * SLOTS
            columns = (first + (np.arange(SLOTS) - first) % SLOTS) % slots
        start = np.ascontiguousarray(cells.price[:, columns])
        draws = _draws(demand, sample, at.period)
        found = clear(graph_arrays(graph), draws, sample.level, supply, start, at.lesson)
        for part, new in zip(cells, found, strict=True):
            # Neighbouring slots are alike, so their mean has less of the sample's noise.
            part[:, columns] = (np.roll(new, 1, 1) + 2 * new + np.roll(new, -1, 1)) / 4

    unknown = _UNKNOWN_LOAD * math.exp(-at.begun / _TRUST) * np.nan_to_num(at.capacity, posinf=0)
    unseen = np.maximum(unknown[:, None] - cells.flow, 0)
    cells.flow[:] += unseen
    cells.surplus[:] += (typical - cells.surplus) * unseen / (cells.flow + 1e-300)
    # Stored prices have single precision, and a restart must not change a quote.
    cells = Cleared(*(np.array(part, np.float32, order="C").astype(np.float64) for part in cells))
    return Forecast(cells, typical, mean_rate, days, *_pace(latest, at.period))


def _draws(demand: Demand, sample: Sample, period: float) -> Draws:
    slot = period / len(sample.level)
    weights = np.concatenate([sample.on_time, sample.anytime * sample.level.max()])
    chosen = np.flatnonzero(weights)
    chosen = chosen[np.argsort(np.tile(demand.src, 2)[chosen].astype(np.uint16), kind="stable")]
    kinds = demand.only(chosen % len(demand.src))
    anytime = chosen >= len(demand.src)
    volume = weights[chosen] * kinds.rate * kinds.length / slot
    return Draws(
        src=kinds.src,
        dst=kinds.dst,
        hops=kinds.hops,
        start=np.where(anytime, np.nan, kinds.start % period / slot),
        length=kinds.length / slot,
        slack=kinds.slack / slot,
        value=np.exp(kinds.log_value) * kinds.hops,
        volume=np.where(anytime, volume / sample.level.max(), volume),
    )


def _pace(latest: Demand, period: float) -> tuple[float, Floats, Floats]:
    """`tick`, `leads` and `to_come`, from how long before each moment its load was booked."""
    volume = latest.weight * latest.rate * latest.length + 1e-300
    stay = float(np.average(latest.length, weights=latest.weight + 1e-12))
    tick = period / SLOTS / 2 ** min(max(math.ceil(math.log2(period / SLOTS / stay * 5)), 0), 20)
    parts = np.array([1, 3, 5])[:, None] / 6
    notice = (latest.lead + parts * (latest.length + latest.slack)).ravel()
    volumes = np.tile(volume, len(parts))
    steps = weighted_quantiles(notice, volumes, np.arange(_NOTICES + 1) / (_NOTICES + 0.3))
    leads = np.unique(np.append(0, np.ceil(steps[1:] / tick))) * tick
    middles = np.append((leads[1:] + leads[:-1]) / 2, np.inf)
    return tick, leads, (notice <= middles[:, None]) @ volumes / volumes.sum()
