"""Two price curves for links that queue, with their competitive ratios.

Everything is in the scaled terms of Cao, Yu, Tan and Tsang, Competitive Online Path-Aware Path
Selection: y is capacity · price / weight, and its `ceiling` Y is max_density · capacity / weight.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize.elementwise import find_root

from ..arrays import Floats

_LEAST_ALPHA = 4.0
_START = 1e-9  # The share of the way to ρ̄ that is covered along the tangent at the origin.


def _least_alpha(ceilings: Floats) -> Floats:
    """For each Y above 1, the least α ≥ 4 whose curve is still at or above Y at ρ̄."""

    def surplus(alpha: Floats, end: Floats) -> Floats:
        return _integrate(alpha, end, np.ones(1))[:, 0] - end

    ends = np.log(ceilings) / 2
    alphas = np.full(len(ends), _LEAST_ALPHA)
    short = surplus(alphas, ends) < 0
    if short.any():
        bracket = (alphas[short], alphas[short] + 2 * ends[short])
        found = find_root(surplus, bracket, args=(ends[short],), tolerances={"xatol": 1e-8})
        alphas[short] = found.x
    return alphas


class CurveTable:
    """The solutions of (1 − y^(−1/2))·y′ = α·(y − 1/(1 − ρ)²), one for each ceiling."""

    _STEPS = 2048

    def __init__(self, ceilings: Floats) -> None:
        self.alphas = _least_alpha(ceilings)
        self._ends = np.log(ceilings) / 2
        # Squares crowd the samples near the origin, where the curve bends most.
        self._shares = np.linspace(0, 1, self._STEPS + 1) ** 2
        self._table = np.zeros((len(ceilings), self._STEPS + 1))
        self._table[:, 1:] = _integrate(self.alphas, self._ends, self._shares[1:])

    def look_up(self, curves: Any, utilization: Floats) -> Floats:
        """y on each of the numbered curves, at a utilization of at most its ρ̄."""
        share = -np.log1p(-utilization) / self._ends[curves]
        step = np.minimum((np.sqrt(share) * self._STEPS).astype(np.int64), self._STEPS - 1)
        part = (share - self._shares[step]) / (self._shares[step + 1] - self._shares[step])
        below, above = self._table[curves, step], self._table[curves, step + 1]
        y: Floats = np.exp(2 * (below + part * (above - below)))
        return y


@lru_cache(maxsize=16)
def curve_table(ceilings: tuple[float, ...]) -> CurveTable:
    """Tabulate once: a controller makes a new mechanism each time that it discovers a link."""
    return CurveTable(np.array(ceilings))


def _integrate(alphas: Floats, ends: Floats, shares: Floats) -> Floats:
    """w = ln √y at t = share · end, where t = −ln(1 − ρ); a row for each α.

    In these terms the marginal cost is the line w = t, and nothing overflows. Integrating over
    ln t takes the singularity out of the origin. A curve that meets the line is held level.
    """

    def slope(log_share: float, w: Floats) -> Any:
        t = ends * np.exp(log_share)
        ahead = np.maximum(w - t, 0)
        return t * np.exp(-t) * alphas * np.expm1(-2 * ahead) / (2 * np.expm1(-w))

    steeper = (alphas + np.sqrt(alphas * (alphas - 4))) / 2
    solution = solve_ivp(
        slope,
        (np.log(_START), 0),
        steeper * ends * _START,
        method="DOP853",
        t_eval=np.log(shares),
        rtol=1e-10,
        atol=0,
    )
    return np.asarray(solution.y)


def best_index(ceilings: Floats) -> tuple[Floats, Floats]:
    """For each Y above 1, the best k for y = 1/(1 − kρ)², and its ratio (Theorem 5).

    The cubic is solved for z = (k − 1)/(1 − ρ̄), which keeps its digits as ρ̄ nears 1. The
    middle root is the one with z between 0 and 1.
    """

    def cubic(z: Floats, top: Floats) -> Any:
        return top**2 * z**2 * ((1 - top) * z + 3) - 2 * (2 * top + 1) * z + 2

    gap = ceilings**-0.5
    top = 1 - gap
    z = find_root(cubic, (0.0, 1.0), args=(top,)).x
    k = 1 + gap * z
    return k, 2 * k**2 / (gap * z * (1 - z * top) * (2 - z * top))
