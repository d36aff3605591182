"""Which past requests stand for the demand of a coming day.

A day is forecast from two parts. Earlier days give its rhythm, each weighted by how much it was
like today. The latest requests, spread evenly over the day, give the present level. They take over
where there is no earlier day to go by, or none that was alike, as after a surge.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .history import Demand

SLOTS = 24  # Prices in a day.
WEEK = 7
LATEST = 500  # How many requests show the present level, at least.
_FADE = 0.8  # A day counts this much beside the day after it.
_LEVEL = 0.15  # The present level's weight, where yesterday's is 1;
_PERSISTENCE = 1.0  # and its added weight in the hours just ahead.
_UNBOOKED = 1.7  # The least demand in the time just ahead, beside what has been asked for so far.
_OPENING = 5.0  # It is this much more at the very start, when those are still coming in.
_UNLIKE = 0.35  # The relative difference in demand at which a day's weight falls by e.


class Sample(NamedTuple):
    """How often each past request will recur in the day: at its own time, or at any time.

    `anytime` counts for the share `level[slot]` of each slot of the day.
    """

    on_time: Floats
    anytime: Floats
    level: Floats


def present_level(demand: Demand, now: float, origin: float, period: float) -> Floats:
    """Weights on the latest requests that add up to a day of demand at the present rate."""
    latest = np.arange(len(demand.start)) >= len(demand.start) - LATEST
    weights = demand.weight * latest
    stay = float(np.average(demand.length, weights=weights + 1e-300))
    # Requests that all come at once are not taken for a rate that will last.
    seconds = max(min(_reach(demand, now, LATEST), now - origin), stay * 0.6)
    begun = (demand.start <= now) & (demand.start >= now - seconds)
    volume = demand.rate * demand.length * demand.hops
    # Bookings made ahead show a level before any of them has begun.
    booked = (demand.start > now) & (demand.start <= now + 2 * stay)
    unbooked = _UNBOOKED + _OPENING * math.exp((origin - now) / stay)
    flow = volume @ (demand.weight * np.stack([begun / seconds, unbooked * booked / 2 / stay])).T
    level: Floats = weights * flow.max() * period / max(float(volume @ weights), 1e-300)
    return level


def sample_for(demand: Demand, now: float, origin: float, period: float, day: int) -> Sample:
    """For the day that begins `day` days from now. Nothing before `origin` was seen."""
    days = min(math.ceil((now - origin) / period), WEEK + 1)
    window = min(max(_reach(demand, now, LATEST // 2), period / 12), period / 2)
    alike = [1.0]
    for ago in range(1, days + 1):
        known = now - ago * period - window >= origin
        alike.append(_likeness(demand, now, now - ago * period, window) if known else alike[-1])
    weights = np.array([0.0, *alike[1:]])
    fade = _FADE ** np.arange(-1.0, days)
    if now - origin >= (WEEK - 0.01) * period:
        # The same day of last week says which days are like the coming one, if it is a guide.
        same, ends = WEEK - day, now - np.arange(-1, days) * period
        kin = np.array([_likeness(demand, ends[same], end, period) for end in ends[1:]])
        compared = now - WEEK * period - window >= origin
        weights[1:] += (alike[WEEK] if compared else max(alike[1:])) * (kin - weights[1:])
        fade[same] = 1.5
    weights *= fade

    # Each slot of the day, by how far after now it comes.
    ahead = ((np.arange(SLOTS) + 0.5) / SLOTS - now / period) % 1
    seen = now + (ahead - np.arange(days + 1)[:, None]) * period >= origin
    begun = (demand.start <= now) & (demand.start > now - period)
    level = _LEVEL + 30 / (begun.sum() + 1) + (day == 0) * _PERSISTENCE * np.exp(-8 * ahead)
    total = level + weights @ seen
    age = np.ceil((now - demand.start) / period).astype(np.int64)
    slot = (demand.start / period % 1 * SLOTS).astype(np.int64).clip(max=SLOTS - 1)
    on_time = np.append(weights, 0)[age.clip(0, days + 1)] / total[slot] * demand.weight
    return Sample(on_time, present_level(demand, now, origin, period), level / total)


def _reach(demand: Demand, now: float, count: int) -> float:
    """How many seconds back the last `count` requests began."""
    ages = now - demand.start[demand.start <= now]
    return float(np.partition(ages, count)[count]) if len(ages) > count else math.inf


def _likeness(demand: Demand, end: float, other_end: float, seconds: float) -> float:
    """From 0 to 1, of the demand in two intervals: by its ends, its amount and its values."""
    one, other = (
        demand.only(np.flatnonzero((demand.start <= at) & (demand.start > at - seconds)))
        for at in (end, other_end)
    )
    size = int(max(demand.src.max(), demand.dst.max())) + 1
    mine, theirs = (
        np.bincount(np.append(part.src, part.dst + size), np.tile(part.weight, 2), 2 * size)
        for part in (one, other)
    )
    counts = [part.weight.sum() for part in (one, other)]
    if sum(counts) <= 0:
        return 1.0
    # Pearson's χ², less what chance would give, is the square of a relative difference.
    noise = sum(float(part.weight @ part.weight) for part in (one, other)) / sum(counts)
    chi = ((mine - theirs) ** 2 / (mine + theirs + 1e-300)).sum()
    apart = max(chi - noise * np.count_nonzero(mine + theirs), 0) * 2 / sum(counts)
    if min(counts) > 0:
        means = [np.average(part.log_value, weights=part.weight) for part in (one, other)]
        chance = sum(part.log_value.var() / len(part.start) for part in (one, other))
        apart += max((means[0] - means[1]) ** 2 - 2 * chance, 0)
    return math.exp(-apart / _UNLIKE**2)
