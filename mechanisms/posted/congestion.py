"""Posted prices for links whose queues are a cost to everyone."""

import math
from abc import abstractmethod
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...topologies import InputError, Network
from ..arrays import Floats, Ints
from ..base import inherits
from ..calendar.steps import Steps
from ..decision import Decision
from ..loads import Loads, to_units
from ..optimum import Hindsight
from ..request import Request
from .posted_price import PostedOptions, PostedPrice

_HIGHEST_CEILING = 1e24  # Beyond it, ρ̄ cannot be told from 1.


class QueueingOptions(PostedOptions):
    max_density: Annotated[float, Field(gt=0, le=1e18)] = 6.0
    weight: Annotated[float, Field(ge=1e-18, le=1e18)] = 1.0


class QueueingPrice(PostedPrice):
    """A link costs `weight`·ρ/(1 − ρ), and no request is worth over `max_density` per Mbit/s.

    No link is loaded past its entry in `limits` (ρ̄), where the marginal cost is `max_density`.
    `ratio` is the competitive ratio for small requests: that of the network's worst link.

    Cao, Yu, Tan and Tsang, Competitive Online Path-Aware Path Selection.
    """

    options: QueueingOptions

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        capacity = np.array([arc.capacity for arc in network.arcs], dtype=np.float64)
        self._unit = self.options.weight / capacity
        ceilings = self.options.max_density * capacity / self.options.weight
        self._curved = (ceilings > 1 + 1e-9) & np.isfinite(capacity)
        distinct, self._curve_of = np.unique(ceilings[self._curved], return_inverse=True)
        if distinct.max(initial=0) > _HIGHEST_CEILING:
            raise InputError(
                f"{self.name}: max_density × capacity / weight must be at most "
                f"{_HIGHEST_CEILING:g}, not {distinct.max():g}"
            )
        self.limits: Floats = 1 - np.maximum(ceilings, 1) ** -0.5
        self._most_load = self.limits * capacity * (1 + 1e-14)
        most = np.minimum(self._most_load, capacity).tolist()
        self._most_units = np.array([to_units(load) for load in most], np.int64)
        self._largest_small_rate = capacity[self._curved].min(initial=math.inf) / 20
        self.ratio = float(self._fit(distinct).max()) if len(distinct) else None

    @abstractmethod
    def _fit(self, ceilings: Floats) -> Floats:
        """Work out a curve for each Y, and return their ratios."""

    @abstractmethod
    def _scaled(self, utilization: Floats) -> Floats:
        """y on each arc that has a curve."""

    def prices(self, loads: Loads) -> Floats:
        prices = self._unit.copy()
        if self.ratio is not None:
            within = np.minimum(loads.utilization, self.limits)
            prices[self._curved] *= self._scaled(within[self._curved])
        return prices

    def step_prices(self, steps: Steps, rate: float | Floats) -> Floats:
        if not inherits(self, QueueingPrice, "prices"):
            return super().step_prices(steps, rate)
        prices = np.tile(self._unit, (len(steps), 1))
        if self.ratio is not None:
            within = np.minimum(steps.utilization, self.limits)
            prices[:, self._curved] *= self._scaled(within[:, self._curved])
        return prices

    def most_load(self) -> Ints:
        return self._most_units

    def _prices_for(self, rate: float, loads: Loads) -> Floats:
        return np.where(loads.reserved + rate <= self._most_load, self.prices(loads), np.inf)

    def cost(self, loads: Loads) -> float:
        from ..convex.queue_cost import queue_length

        return self.options.weight * float(queue_length(loads.utilization).sum())

    def hindsight(self) -> Hindsight:
        from ..hindsight.most_welfare import MostWelfare

        return MostWelfare(self.network, queueing=self.options.weight)

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        doubts = super().doubts(request, decision)
        if request.value_per_second / request.rate > self.options.max_density * (1 + 1e-9):
            doubts.append(
                f"the value per Mbit/s is above max_density = {self.options.max_density:g}, "
                "so prices are too low to keep room for it"
            )
        if request.rate > self._largest_small_rate:
            doubts.append(
                f"the rate is above 5% of the least capacity, {self._largest_small_rate:.4g} "
                "Mbit/s, and the price curve's guarantee is for small requests"
            )
        return doubts


class Congestion(QueueingPrice):
    """The curve with the least competitive ratio α, from the paper's differential equation."""

    name = "congestion"

    def _fit(self, ceilings: Floats) -> Floats:
        # SciPy's solvers take half a second to import, which the other mechanisms need not pay.
        from .queueing import curve_table

        self._table = curve_table(tuple(ceilings.tolist()))
        return self._table.alphas

    def _scaled(self, utilization: Floats) -> Floats:
        return self._table.look_up(self._curve_of, utilization)


class Index(QueueingPrice):
    """Prices a link at its marginal cost at k times its load, with the best `k` for each curve."""

    name = "index"

    def _fit(self, ceilings: Floats) -> Floats:
        from .queueing import best_index

        self.k, ratios = best_index(ceilings)
        return ratios

    def _scaled(self, utilization: Floats) -> Floats:
        return (1 - self.k[self._curve_of] * utilization) ** -2.0
