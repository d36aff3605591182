"""What the text of Competitive Analysis of Online Path Selection says of its Figures 2 to 5.

Each finding is a test of the rows at one rate. One mean is `_above` another only when their
confidence intervals do not overlap.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..results.summaries import Row
from .study import Finding

GAMMAS = (0.5, 2, 4)

Test = Callable[[Sequence[Row]], bool]


class _Point(NamedTuple):
    hops: int
    mean: float
    margin: float


def _curve(rows: Sequence[Row], varied: str, gamma: float, measure: str = "ratio") -> list[_Point]:
    return [
        _Point(row[varied], row[measure], row[f"{measure}_margin"] or 0)
        for row in rows
        if (row["varied"], row["gamma"]) == (varied, gamma)
    ]


def _above(high: _Point, low: _Point) -> bool:
    return high.mean - high.margin > low.mean + low.margin + 1e-9


def _grows(curve: Sequence[_Point]) -> bool:
    """It ends above where it began, and no step goes clearly down."""
    return _above(curve[-1], curve[0]) and not any(_above(a, b) for a, b in pairwise(curve))


def _falls(curve: Sequence[_Point]) -> bool:
    return _grows(curve[::-1])


def _grows_with(varied: str, gamma: float, rows: Sequence[Row], *, skip: int = 0) -> bool:
    return _grows(_curve(rows, varied, gamma)[skip:])


def _falls_with(varied: str, gamma: float, rows: Sequence[Row]) -> bool:
    return _falls(_curve(rows, varied, gamma))


def _logarithmic(gamma: float, rows: Sequence[Row]) -> bool:
    """It grows, and a straight line in ln M fits it better than one in M."""
    curve = _curve(rows, "M", gamma)
    hops, means, _ = np.array(curve).T
    return _grows(curve) and bool(
        np.corrcoef(np.log(hops), means)[0, 1] > np.corrcoef(hops, means)[0, 1]
    )


def _acceptance_falls_most_when_steep(rows: Sequence[Row]) -> bool:
    curves = [_curve(rows, "M", gamma, "acceptance") for gamma in GAMMAS]
    drops = [curve[0].mean - curve[-1].mean for curve in curves]
    return all(map(_falls, curves)) and drops[-1] == max(drops)


def _grows_to_a_peak(gamma: float, rows: Sequence[Row]) -> bool:
    curve = _curve(rows, "m", gamma)
    return _grows(curve[: curve.index(max(curve, key=lambda point: point.mean)) + 1])


def _drops_at_the_end(gamma: float, rows: Sequence[Row]) -> bool:
    *before, last = _curve(rows, "m", gamma)
    return any(_above(point, last) for point in before[-3:])


def _dips(varied: str, gamma: float, rows: Sequence[Row]) -> bool:
    curve = _curve(rows, varied, gamma)
    lowest = curve.index(min(curve, key=lambda point: point.mean))
    return _falls(curve[: lowest + 1]) and _grows(curve[lowest:])


def _far_from_full(rows: Sequence[Row]) -> bool:
    return all(point.mean < 0.75 for point in _curve(rows, "M", 4, "peak_utilization"))


def _middle_is_best(rows: Sequence[Row]) -> bool:
    """At every M."""
    curves = (_curve(rows, "M", gamma) for gamma in GAMMAS)
    return all(
        _above(flat, middle) and _above(steep, middle)
        for flat, middle, steep in zip(*curves, strict=True)
    )


def _admits_as_the_optimum(rows: Sequence[Row]) -> bool:
    flat = (row for row in rows if (row["varied"], row["gamma"]) == ("m", 0.5))
    return all(abs(row["acceptance"] / row["optimum_acceptance"] - 1) < 0.05 for row in flat)


def _for_each_gamma(claim: str, test: Callable[[float, Sequence[Row]], bool]) -> dict[str, Test]:
    return {f"γ = {gamma}: {claim}": partial(test, gamma) for gamma in GAMMAS}


CLAIMS: dict[str, dict[str, Test]] = {
    "line": {
        **_for_each_gamma("the ratio grows with M", partial(_grows_with, "M")),
        **_for_each_gamma("it grows logarithmically", _logarithmic),
        "acceptance falls with M, most for γ = 4": _acceptance_falls_most_when_steep,
        **_for_each_gamma("the ratio grows with m", _grows_to_a_peak),
        **_for_each_gamma("it drops as m nears M", _drops_at_the_end),
    },
    "tree": {
        "γ = 0.5: the ratio grows with M": partial(_grows_with, "M", 0.5),
        "γ = 2: the ratio grows with M, from M = 2": partial(_grows_with, "M", 2, skip=1),
        "γ = 2: it drops first": partial(_dips, "M", 2),
        "γ = 4: the ratio falls with M": partial(_falls_with, "M", 4),
        "γ = 4: no link is 75% full": _far_from_full,
        "γ = 2 is the best at every M": _middle_is_best,
        "γ = 0.5: the ratio falls with m": partial(_falls_with, "m", 0.5),
        "γ = 2: the ratio falls and then grows with m": partial(_dips, "m", 2),
        "γ = 4: the ratio grows with m": partial(_grows_to_a_peak, 4),
        "γ = 4: it drops at m = 8": partial(_drops_at_the_end, 4),
        "γ = 0.5 admits within 5% as many as the optimum": _admits_as_the_optimum,
    },
}


def findings(shape: str, rows: Sequence[Row]) -> list[Finding]:
    """Each claim, and whether it holds at each rate among the rows."""
    rates = dict.fromkeys(row["rate"] for row in rows)
    at = {f"rate {rate:g}": [row for row in rows if row["rate"] == rate] for rate in rates}
    return [
        Finding(claim, {setting: test(chosen) for setting, chosen in at.items()})
        for claim, test in CLAIMS[shape].items()
    ]
