"""Finding the point in a history after which requests are no longer like those before."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints

_LEAST_RUN = 8


class Shift(NamedTuple):
    """The likeliest change: its strength in standard deviations, and where the new run starts."""

    strength: float = 0.0
    start: int = 0


def shift_in_level(series: Floats) -> Shift:
    """The Mann–Whitney statistic at its best split. Ranks make it blind to units and outliers."""
    count = len(series)
    if count < 2 * _LEAST_RUN:
        return Shift()
    # Equal numbers that were divided by different rates differ in their last bits.
    _, kinds, ties = np.unique(series.astype(np.float32), return_inverse=True, return_counts=True)
    ranks = (ties.cumsum() - (ties + count) / 2)[kinds]
    if not ranks.any():
        return Shift()
    before = np.arange(_LEAST_RUN, count - _LEAST_RUN + 1)
    # The added square keeps one or two odd values among equal ones from counting as a shift.
    variance = ranks.var() * before * (count - before) / count + (count / 4) ** 2
    strengths = np.abs(ranks.cumsum()[before - 1]) / np.sqrt(variance)
    return Shift(float(strengths.max()), int(before[strengths.argmax()]))


def shift_in_mix(labels: Ints) -> Shift:
    """Pearson's χ² of the latest labels against the earlier ones, for runs of many lengths."""
    count, totals = len(labels), np.bincount(labels)
    best, run = Shift(), 2 * _LEAST_RUN
    while run <= count * 0.8:
        expected = totals * run / count
        seen = np.bincount(labels[-run:], minlength=len(totals))
        # Labels too rare for the approximation count as one.
        common = expected * (1 - run / count) >= 2
        expected = np.append(expected[common], expected[~common].sum())
        seen = np.append(seen[common], seen[~common].sum())
        if freedom := np.count_nonzero(expected) - 1:
            chi = ((seen - expected) ** 2 / np.maximum(expected * (1 - run / count), 2)).sum()
            spread = 2 / (9 * freedom)  # Wilson and Hilferty's cube root makes χ² normal.
            strength = ((chi / freedom) ** (1 / 3) - 1 + spread) / spread**0.5
            best = max(best, Shift(float(strength), count - run))
        run += run // 4
    return best
