"""Link prices that grow exponentially with utilization."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from ..arrays import Flags, Floats
from ..base import inherits
from ..calendar.calendar import Calendar
from ..calendar.terms import Span
from ..decision import Decision
from ..loads import Loads
from ..request import Request
from .columns import Trace
from .posted_price import PostedOptions, UtilizationPrice


class ExponentialOptions(PostedOptions):
    max_density: Annotated[float, Field(gt=0, le=1e18)] = 6.0
    min_hops: PositiveInt = 1
    gamma: Annotated[float, Field(gt=0, le=200)] | Literal["theory"] | None = None

    @model_validator(mode="after")
    def _hops_in_order(self) -> Self:
        if self.max_hops is not None and self.min_hops > self.max_hops:
            raise ValueError(f"min_hops {self.min_hops} is above max_hops {self.max_hops}")
        return self


class Exponential(UtilizationPrice):
    """Prices a link at e^(γ·utilization) − 1.

    The default γ, ln(1 + p̄), makes a full link cost `max_density` (p̄), the most that a request
    is worth per Mbit/s per hop. `gamma="theory"` is the worst-case choice for paths of
    `min_hops` (m) to `max_hops` (M) links, 2·ln((e − 1)·M·p̄/m + 1).

    Cao, Yu, Tan and Tsang, Competitive Analysis of Online Path Selection.
    """

    name = "exponential"
    options: ExponentialOptions

    @cached_property
    def gamma(self) -> float:
        options = self.options
        if options.gamma is None:
            return math.log1p(options.max_density)
        if options.gamma == "theory":
            longest = options.max_hops or max(len(self.network.nodes) - 1, options.min_hops)
            return 2 * math.log1p((math.e - 1) * longest * options.max_density / options.min_hops)
        return options.gamma

    def _price_at(self, utilization: Floats) -> Floats:
        return np.expm1(self.gamma * utilization)

    def prices(self, loads: Loads) -> Floats:
        """The curve at each arc, to the last bit, with two arrays fewer."""
        exponents = loads._utilization_times(float(self.gamma))
        np.expm1(exponents, exponents)
        return exponents

    @cached_property
    def _by_curve(self) -> bool:
        return inherits(self, Exponential, "prices", "_price_at")

    @cached_property
    def _by_blocks(self) -> bool:
        return self._as_built(Exponential)

    def _mean_prices(self, calendar: Calendar, span: Span) -> tuple[Floats, Loads] | None:
        return calendar.mean_exponential(self.gamma, *span) if self._by_blocks else None

    @cached_property
    def _largest_small_rate(self) -> float:
        return min((arc.capacity for arc in self.network.arcs), default=math.inf) / self.gamma

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        doubts = super().doubts(request, decision)
        options = self.options
        if request.rate > self._largest_small_rate:
            doubts.append(
                f"the rate is above the least capacity / γ = {self._largest_small_rate:.4g} "
                "Mbit/s, too large for the price curve's guarantee"
            )
        density = request.value_per_second / request.rate / (1 + 1e-9)
        if density > options.max_density or options.min_hops > 1:
            hops = self._graph.fewest_hops(request)
            if hops > 0 and density / hops > options.max_density:
                doubts.append(
                    f"the value per Mbit/s per hop is above max_density = {options.max_density:g}"
                    ", so prices are too low to keep room for it"
                )
            if 0 < hops < options.min_hops:
                doubts.append(f"the shortest path is shorter than min_hops = {options.min_hops}")
        return doubts

    def _grounds_for_doubt(self, trace: Trace) -> list[Flags]:
        options = self.options
        density = np.nan_to_num(trace.value) / trace.rate / (1 + 1e-9)
        hops = trace.hops((density > options.max_density) | (options.min_hops > 1))
        return [
            *super()._grounds_for_doubt(trace),
            trace.rate > self._largest_small_rate,
            (hops > 0) & (density / np.maximum(hops, 1) > options.max_density),
            (hops > 0) & (hops < options.min_hops),
        ]
