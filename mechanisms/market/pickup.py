"""What the bookings made so far say about the hours ahead.

If a fifth of the demand is usually booked nine hours ahead, five times what has been asked for by
now is a forecast of the demand in nine hours. Airlines and hotels call this pickup. It shows the
first day's rhythm, a holiday or a surge before any of it has begun.
"""

import numpy as np

from ..arrays import Floats, Ints
from .history import Demand
from .sample import SLOTS, Sample

_REACH = 2.0  # Bookings tell of the demand within about this many slots of them.
_DOUBT = 40  # The sample counts for as much as this many bookings of the mean size,
_FIRST_DOUBT = 8  # or this many, where it has no earlier day to go by.
_ENOUGH = 30  # Requests of the mean size that tell how early demand is booked.
_LEAST, _MOST = 0.7, 4.0  # The sample is scaled by no less, and no more.


def picked_up(sample: Sample, demand: Demand, now: float, origin: float, period: float) -> Sample:
    """The sample of the coming day, with each slot scaled to the bookings that it has so far."""
    volume = demand.rate * demand.length * demand.hops
    volume /= np.average(volume, weights=demand.weight + 1e-300)
    booked = (demand.start > now) & (demand.start <= now + period)
    slot = (demand.start / period % 1 * SLOTS).astype(np.int64).clip(max=SLOTS - 1)
    ahead = ((np.arange(SLOTS) + 0.5) / SLOTS - now / period) % 1 * period
    early = _share_booked(demand, demand.weight * volume, now, origin, ahead)
    # The present slot is partly today's and partly tomorrow's.
    known = np.isfinite(early) & (np.arange(SLOTS) != int(now / period % 1 * SLOTS))
    if not (booked.any() and known.any()):
        return sample
    foreseen = _by_slot(slot, sample.on_time * volume)
    foreseen += sample.level * (sample.anytime @ volume) / SLOTS
    expected = (foreseen * early)[known]
    found = _by_slot(slot, demand.weight * volume * booked)[known]
    # Hours too far ahead to tell go by the last that can be told.
    apart = (np.minimum(ahead, ahead[known].max())[:, None] - ahead[known]) / period * SLOTS
    near = np.exp(-((apart / _REACH) ** 2) / 2)
    doubt = np.where(now + ahead - period >= origin, _DOUBT, _FIRST_DOUBT)
    scale = ((near @ found + doubt) / (near @ expected + doubt)).clip(_LEAST, _MOST)
    return Sample(sample.on_time * scale[slot], sample.anytime, sample.level * scale)


def _by_slot(slot: Ints, amounts: Floats) -> Floats:
    return np.bincount(slot, amounts, SLOTS).astype(np.float64)


def _share_booked(
    demand: Demand, amounts: Floats, now: float, origin: float, ahead: Floats
) -> Floats:
    """The share of the demand that is booked so many seconds `ahead`; NaN if too few tell.

    A request tells only if it began in the last two days, and could have been made that early.
    """
    begun = (demand.start <= now) & (demand.start > now - 2 * ahead.max())
    could, amounts = demand.start[begun] - origin, amounts[begun]
    total, early = (
        (seconds >= ahead[:, None]) @ amounts
        for seconds in (could, np.minimum(could, demand.lead[begun]))
    )
    return np.where(total > _ENOUGH, early / np.maximum(total, _ENOUGH), np.nan)
