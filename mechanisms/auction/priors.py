"""What is believed of a relay's cost, and the virtual cost ξ(c) = c + F(c)/f(c) under it."""

import math
import statistics
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...topologies import InputError
from ...topologies.errors import located, quoted, unknown
from ...topologies.quantities import check_range


class Prior(ABC):
    """A distribution of costs from `bottom` to `top`, the paper's v and w."""

    bottom: float
    top: float
    median: float

    @abstractmethod
    def virtual_cost(self, cost: float) -> float:
        """ξ(cost), which is infinite where the density is 0."""

    @abstractmethod
    def cost_at(self, virtual: float) -> float:
        """ξ⁻¹(virtual), or `top` if no cost has so high a virtual cost."""

    def check_regular(self) -> None:  # noqa: B027
        """Refuse a prior whose ξ does not rise: a relay could then win by asking for more."""


@dataclass
class Uniform(Prior):
    bottom: float
    top: float

    def __post_init__(self) -> None:
        if not 0 <= self.bottom < self.top <= 1e18:
            raise InputError(f"uniform needs 0 ≤ low < high, not [{self.bottom:g}, {self.top:g}]")
        self.median = (self.bottom + self.top) / 2

    def virtual_cost(self, cost: float) -> float:
        return 2 * cost - self.bottom

    def cost_at(self, virtual: float) -> float:
        return min((virtual + self.bottom) / 2, self.top)


@dataclass
class Exponential(Prior):
    mean: float
    bottom = 0.0
    top = math.inf

    def __post_init__(self) -> None:
        from scipy.special import wrightomega  # Now, so that no request waits for the import.

        self._omega = wrightomega
        check_range("the mean", self.mean, 1e-18, 1e18)
        self.median = self.mean * math.log(2)

    def virtual_cost(self, cost: float) -> float:
        return (
            cost + self.mean * math.expm1(cost / self.mean) if cost < 600 * self.mean else math.inf
        )

    def cost_at(self, virtual: float) -> float:
        # With u = cost/mean, e^u + u = virtual/mean + 1, so e^u is Wright's ω of the right side.
        return self.mean * math.log(self._omega(virtual / self.mean + 1))


class Continuous(Prior):
    """Any of SciPy's continuous distributions, frozen."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        with np.errstate(all="ignore"):
            self.bottom, self.top = map(float, distribution.support())
            self.median = float(distribution.median())
        if not self.bottom < self.top:
            raise InputError("SciPy does not accept these parameters")
        if self.bottom < 0:
            raise InputError(f"it allows costs down to {self.bottom:g}, and none may be negative")

    def _virtual_costs(self, costs: Any) -> Any:
        with np.errstate(all="ignore"):
            below = self._distribution.logcdf(costs)
            rent = np.exp(below - self._distribution.logpdf(costs))
        return costs + np.where(below == -np.inf, 0, rent)

    def virtual_cost(self, cost: float) -> float:
        return float(self._virtual_costs(cost))

    def cost_at(self, virtual: float) -> float:
        from scipy.optimize import brentq  # It was loaded with the distribution.

        most = min(virtual, self.top)  # Since ξ(c) ≥ c.
        if most <= self.bottom or self.virtual_cost(most) <= virtual:
            return max(most, self.bottom)

        def excess(cost: float) -> float:
            return math.log1p(min(self.virtual_cost(cost), 1e300) / virtual) - math.log(2)

        return float(brentq(excess, self.bottom, most, xtol=1e-14 * self.median, maxiter=500))

    @cached_property
    def _first_fall(self) -> float | None:
        tail = np.geomspace(1e-9, 1e-3, 40, endpoint=False)
        costs = self._distribution.ppf([*tail, *np.linspace(1e-3, 0.999, 999), *(1 - tail[::-1])])
        virtual = self._virtual_costs(costs)
        falls = np.flatnonzero(~(virtual[1:] >= virtual[:-1] * (1 - 1e-9)))
        return float(costs[falls[0]]) if len(falls) else None

    def check_regular(self) -> None:
        if self._first_fall is not None:
            raise InputError(
                f"its virtual cost falls near a cost of {self._first_fall:.4g}, "
                "so the auction would not be truthful"
            )


def read_prior(stated: Mapping[str, Any]) -> Prior:
    """The prior that a node's `prior` describes.

    >>> read_prior({"uniform": [2, 10]}).virtual_cost(4)
    6.0
    >>> read_prior({"fitted": {"exponential": [1, 2, 6]}})
    Exponential(mean=3.0)
    """
    name, given = _only_entry(stated)
    if name == "fitted":
        family, reports = _only_entry(given) if isinstance(given, Mapping) else (None, given)
        with located("fitted"):
            return _fit(family, _numbers(reports))
    if name == "uniform":
        if isinstance(given, Mapping) or len(ends := _numbers(given)) != 2:
            raise InputError(f"uniform takes [low, high], not {quoted(given)}")
        return Uniform(*ends)
    if name == "exponential":
        key, value = _only_entry(given) if isinstance(given, Mapping) else ("mean", given)
        numbers = _numbers(value)
        if key not in ("mean", "rate") or len(numbers) != 1 or numbers[0] <= 0:
            raise InputError(f"exponential takes a mean or a rate above 0, not {quoted(given)}")
        return Exponential(numbers[0] if key == "mean" else 1 / numbers[0])
    kind = _scipy_family(name)
    with located(name):
        try:
            if isinstance(given, Mapping):
                return Continuous(
                    kind(**dict(zip(given, _numbers([*given.values()]), strict=True)))
                )
            return Continuous(kind(*_numbers(given)))
        except TypeError:
            takes = ", ".join(filter(None, (kind.shapes, "loc", "scale")))
            raise InputError(f"it takes {takes}, not {quoted(given)}") from None


def _only_entry(stated: Mapping[str, Any]) -> tuple[str, Any]:
    if len(stated) != 1:
        raise InputError(f"{quoted(stated)} must have one key, as {{uniform: [0, 10]}} has")
    return next(iter(stated.items()))


def _numbers(given: Any) -> list[float]:
    values = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(value, int | float) and math.isfinite(value) for value in values):
        raise InputError(f"expected numbers, not {quoted(given)}")
    return [float(value) for value in values]


def _scipy_family(name: str) -> Any:
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if name not in families:
        raise unknown("distribution", name, ["exponential", "fitted", *families])
    return families[name]


def _fit(family: str | None, reports: Sequence[float]) -> Prior:
    """Fit the family to past reports. Without one, take the best of three by Akaike's criterion."""
    if len(set(reports)) < 2 or min(reports) < 0:
        raise InputError("it needs at least two different past reports, none of them negative")
    count, least, most = len(reports), min(reports), max(reports)
    if family == "uniform":
        # The sample's range is too narrow, by one mean gap at each end on average.
        gap = (most - least) / (count - 1)
        return Uniform(max(least - gap, 0), most + gap)
    if family == "exponential":
        return Exponential(statistics.fmean(reports))
    if family is not None:
        return Continuous(_likeliest(family, reports))
    flat, falling = _fit("uniform", reports), _fit("exponential", reports)
    scored = [
        (2 + count * math.log(flat.top - flat.bottom), flat),
        (1 + count * (math.log(statistics.fmean(reports)) + 1), falling),
    ]
    if least > 0 and most > least * (1 + 1e-6):
        gamma = _likeliest("gamma", reports)
        scored.append((2 - gamma.logpdf(reports).sum(), Continuous(gamma)))
    _, best = min(scored, key=lambda entry: entry[0])
    return best


def _likeliest(family: str, reports: Sequence[float]) -> Any:
    kind = _scipy_family(family)
    try:
        with np.errstate(all="ignore"):
            return kind(*kind.fit(reports, floc=0))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{family} does not fit these reports: {error}") from None
