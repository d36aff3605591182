"""A social cost for each link, and the prices that users are shown for it."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import field_validator

from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.quantities import GREATEST_RATE, check_range
from ..arrays import Floats
from ..convex.curves import (
    KIND,
    POWER,
    QUEUE,
    SCALE,
    SHAPE,
    TABLE,
    CurveOptions,
    Curves,
    Name,
    Points,
    knots_through,
)

_KNOTS = 2**14  # Lines through this many points follow an average cost to about seven digits.


class PricingOptions(CurveOptions):
    """`target` is a utilization for every link, or Mbit/s by link, such as `a>b:5,b>c:2`."""

    curve: Name | Points = "mm1"
    pricing: Literal["marginal", "average", "flat"] = "marginal"
    target: float | dict[str, float] | None = None

    @field_validator("target", mode="before")
    @classmethod
    def _as_loads(cls, target: Any) -> Any:
        try:
            if isinstance(target, str) and ">" in target:
                entries = (entry.rpartition(":") for entry in re.split("[,;]", target))
                target = {link: load for link, _, load in entries}
            if isinstance(target, Mapping):
                return {str(link): float(load) for link, load in target.items()}
            if target is None or 0 <= float(target) <= 1:
                return target
        except (TypeError, ValueError):
            pass
        raise ValueError("a utilization from 0 to 1, or loads like a>b:5,b>c:2")


class Pricing(NamedTuple):
    """`social` is the derivative of each arc's social cost J, and `posted` what users pay."""

    social: Curves
    posted: Curves

    @classmethod
    def of(cls, network: Network, options: PricingOptions) -> "Pricing":
        """Marginal prices are J′(f), average ones J(f)/f, and flat ones J′(0) at any load."""
        social = Curves.of(network, options)
        if options.target is not None:
            with located("option target"):
                social = _toward(_target_loads(network, options.target), network, options.scale)
        if options.pricing == "marginal":
            return cls(social, social)
        return cls(social, _average(social) if options.pricing == "average" else _flat(social))


def lines(base: Floats, slope: Floats, top: Floats) -> Curves:
    """The prices base + slope · load."""
    ones = np.ones(len(top))
    return Curves(np.column_stack([POWER * ones, base, slope, ones, ones, top]), np.zeros((1, 3)))


def _toward(target: Floats, network: Network, scale: float) -> Curves:
    """The prices scale · (f − f*), which pay users to fill a link up to its target f*."""
    capacity = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
    return lines(-scale * target, np.full(len(target), scale), capacity)


def _target_loads(network: Network, target: float | Mapping[str, float]) -> Floats:
    if not isinstance(target, Mapping):
        loads = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        if np.isinf(loads).any():
            raise InputError("an unlimited link has no utilization; give loads like a>b:5,b>c:2")
        return loads * target
    arcs: dict[str, list[int]] = {}
    for number, arc in enumerate(network.arcs):
        arcs.setdefault(f"{arc.src}>{arc.dst}", []).append(number)
    loads = np.zeros(len(network.arcs))
    for link, load in target.items():
        if not (named := arcs.get(re.sub(r"\s*>\s*", ">", link.strip()))):
            raise InputError(f"there is no link {quoted(link)}")
        capacity = min(GREATEST_RATE, *(network.arcs[number].capacity for number in named))
        check_range(f"the load of {link}", load, 0, capacity)
        loads[named] = load
    return loads


def _flat(social: Curves) -> Curves:
    zeros = np.zeros(len(social.terms))
    return lines(social.prices(zeros), zeros, social.top)


def _average(social: Curves) -> Curves:
    """Powers average to powers. Every other link has the option's curve, which is tabulated."""
    terms = social.terms.copy()
    power = terms[:, KIND] == POWER
    terms[power, SCALE] /= terms[power, SHAPE] + 1
    if power.all():
        return Curves(terms, social.knots)
    kind, shape = terms[~power][0, [KIND, SHAPE]]
    at = np.linspace(0, 1, _KNOTS)
    if kind == QUEUE:
        at = 1 - np.geomspace(1, 1e-6, _KNOTS)
    unit = Curves(np.array([[kind, 0, 1, 1, shape, at[-1]]]), social.knots)
    mean = np.append(unit.prices(at[:1]), unit.integrals(at[1:]) / at[1:])
    terms[~power, KIND] = TABLE
    return Curves(terms, knots_through(at, mean))
