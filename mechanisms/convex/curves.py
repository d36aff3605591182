"""Nondecreasing link prices, with their slopes and integrals, in a form that kernels can read."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field, field_validator

from ...topologies import InputError, Network
from ...topologies.errors import located
from ...topologies.model import Price
from ..arrays import Floats
from ..base import Options
from ..compiling import compiled, inlined

Name = Literal["constant", "affine", "power", "mm1", "exponential"]
Points = tuple[tuple[float, float], ...]  # (utilization, price), joined by straight lines.

POWER, QUEUE, EXPONENTIAL, TABLE = range(4)
KIND, BASE, SCALE, UNIT, SHAPE, TOP = range(6)  # The columns of `Curves.terms`.
_PRICE, _SLOPE, _INTEGRAL = range(3)  # What `curve_at` returns.
_SAMPLES = 1024  # The segments that stand in for a Python function.
_FULLEST_QUEUE = 1 - 1e-6
_DEAREST = 1e100  # A link counts as full at this price, so that no sum of prices overflows.


class CurveOptions(Options):
    """The price of a link that has none of its own: `base` + `scale` · `curve`(utilization)."""

    curve: Name | Points = "exponential"
    base: Annotated[float, Field(le=1e18)] = 0.0
    scale: Annotated[float, Field(le=1e18)] = 1.0
    exponent: Annotated[float, Field(le=100)] = 2.0
    gamma: Annotated[float, Field(le=100)] = math.log(7)

    @field_validator("curve", mode="before")
    @classmethod
    def _as_points(cls, curve: Any) -> Any:
        if curve in get_args(Name):
            return curve
        if callable(curve):
            curve = [(step / _SAMPLES, curve(step / _SAMPLES)) for step in range(_SAMPLES + 1)]
        elif isinstance(curve, str):
            curve = [point.split(":") for point in re.split(r"[,;\s]+", curve.strip())]
        try:
            points = tuple((float(at), float(price)) for at, price in curve)
        except (TypeError, ValueError):
            raise ValueError(f"{', '.join(get_args(Name))} or points like 0:1,0.8:2,1:9") from None
        ats = [at for at, _ in points]
        if ats[:1] != [0] or ats[-1] != 1 or not all(a < b for a, b in pairwise(ats)):
            raise ValueError("points whose utilizations rise from 0 to 1")
        if not all(abs(price) <= 1e18 for _, price in points):
            raise ValueError("points whose prices are at most 1e+18")
        return points

    def curve_only(self) -> "CurveOptions":
        """These options without those that a subclass adds."""
        return CurveOptions(**self.model_dump(include=set(CurveOptions.model_fields)))


class Curves(NamedTuple):
    """A price for each arc: base + scale · g(load · unit).

    A row of `terms` is (kind, base, scale, unit, shape, top). By kind, g(u) is u^shape,
    1/(1 − u)², e^(shape·u) − 1, or the line through `knots`, whose rows are (u, g, ∫g). No load
    may pass `top`. Beyond it the price stays level, so that a solver can start from an overload.
    """

    terms: Floats
    knots: Floats

    @classmethod
    def of(cls, network: Network, options: CurveOptions) -> "Curves":
        """Each link's own price, or else the options'. InputError if it is negative or falls."""
        unpriced = [link for link in network.links if link.price is None]
        with located(f"link {unpriced[0].src!r} to {unpriced[0].dst!r}" if unpriced else "curve"):
            _check(options)
        rows = [_row(network.links[arc.link].price, options, arc.capacity) for arc in network.arcs]
        at, price = np.array(options.curve if isinstance(options.curve, tuple) else [(0, 0)]).T
        return cls(np.array(rows, dtype=np.float64).reshape(-1, 6), knots_through(at, price))

    @property
    def top(self) -> Floats:
        return self.terms[:, TOP]

    def brims(self, capacity: Floats) -> Floats:
        """`top`, but the whole capacity of a queue, whose curve ends a millionth short of it."""
        return np.where(self.top < capacity * 0.999, self.top, capacity)

    def prices(self, loads: Floats) -> Floats:
        """At loads whose last axis is the arcs."""
        return self._at(loads, _PRICE)

    def asking(self, loads: Floats) -> Floats:
        """`prices`, but infinite past an arc's top."""
        return np.where(loads > self.top, np.inf, self.prices(loads))

    def slopes(self, loads: Floats) -> Floats:
        return self._at(loads, _SLOPE)

    def integrals(self, loads: Floats) -> Floats:
        """The price's integral from 0 to each load."""
        return self._at(loads, _INTEGRAL)

    def added(self, loads: Floats, more: Floats | float) -> Floats:
        """The price's integral from each load to `more` above it."""
        return np.maximum(self.integrals(loads + more) - self.integrals(loads), 0)

    def _at(self, loads: Floats, part: int) -> Floats:
        return _evaluate(self.terms, self.knots, loads.ravel(), part).reshape(loads.shape)


def knots_through(at: Floats, price: Floats) -> Floats:
    area = np.append(0, (np.diff(at) * (price[1:] + price[:-1]) / 2).cumsum())
    return np.ascontiguousarray(np.column_stack([at, price, area]), dtype=np.float64)


def _check(options: CurveOptions) -> None:
    for name in ("base", "scale", "exponent", "gamma"):
        if (given := getattr(options, name)) < 0:
            raise InputError(
                f"its price must not be negative or fall with load, but option {name} is {given:g}"
            )
    if isinstance(options.curve, tuple):
        _, first = options.curve[0]
        if first < 0:
            raise InputError(f"its price must not be negative, but the curve starts at {first:g}")
        for (_, before), (at, price) in pairwise(options.curve):
            if price < before:
                raise InputError(
                    f"its price must not fall with load, but the curve falls from {before:g} "
                    f"to {price:g} at utilization {at:g}"
                )


def _row(own: Price | None, options: CurveOptions, capacity: float) -> tuple[float, ...]:
    if own is not None:
        rises = own.scale > 0 and own.exponent > 0
        top = min(capacity, _DEAREST ** (1 / own.exponent)) if own.exponent > 1 else capacity
        if rises:
            return POWER, own.base, own.scale, 1, own.exponent, top
        return POWER, own.base + own.scale, 0, 1, 0, capacity
    curve, base, scale, unit = options.curve, options.base, options.scale, 1 / capacity
    if isinstance(curve, tuple):
        return TABLE, base, scale, unit, 0, capacity
    if curve == "mm1":
        return QUEUE, base, scale * unit, unit, 0, capacity * _FULLEST_QUEUE
    if curve == "exponential":
        return EXPONENTIAL, base, scale, unit, options.gamma, capacity
    exponent = {"constant": 0, "affine": 1, "power": options.exponent}[curve]
    return POWER, base, scale, unit, exponent, capacity


@inlined
def curve_at(terms: Floats, knots: Floats, arc: int, load: float) -> tuple[float, float, float]:
    """An arc's price, the price's slope, and its integral from 0."""
    kind, base, scale = terms[arc, KIND], terms[arc, BASE], terms[arc, SCALE]
    unit, shape, top = terms[arc, UNIT], terms[arc, SHAPE], terms[arc, TOP]
    within = min(max(load, 0.0), top)
    u = within * unit
    # `mean` is g's mean over [0, u], which stays finite where `unit` is 0.
    if kind == POWER:
        g = u**shape
        slope = shape * g / u if u > 0 else 1.0 * (shape == 1)
        mean = g / (shape + 1)
    elif kind == QUEUE:
        mean = 1 / (1 - u)
        g, slope = mean * mean, 2 * mean * mean * mean
    elif kind == EXPONENTIAL:
        z = shape * u
        g = math.expm1(z)
        slope = shape * (g + 1)
        mean = g / z - 1 if z > 1e-3 else z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z / 120)))
    else:
        low, high = 0, len(knots) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if knots[middle, 0] <= u else (low, middle)
        past = u - knots[low, 0]
        slope = (knots[high, 1] - knots[low, 1]) / (knots[high, 0] - knots[low, 0])
        g = knots[low, 1] + slope * past
        mean = (knots[low, 2] + past * (knots[low, 1] + g) / 2) / u if u > 0 else g
    price = base + scale * g
    integral = within * (base + scale * mean)
    if load > top:
        return price, 0.0, integral + price * (load - top)
    return price, scale * unit * slope, integral


@compiled
def _evaluate(terms: Floats, knots: Floats, loads: Floats, part: int) -> Floats:
    values = np.empty(len(loads))
    for cell in range(len(loads)):
        values[cell] = curve_at(terms, knots, cell % len(terms), loads[cell])[part]
    return values
