"""Posted prices: each link shows a price, and a request takes the cheapest path or leaves."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from pydantic import PositiveInt

from ..arrays import Flags, Floats
from ..base import Mechanism, Options
from ..decision import Decision
from ..loads import Loads
from ..request import Request
from ..search.graph import Graph
from .columns import Trace


class PostedOptions(Options):
    max_hops: PositiveInt | None = None


class PostedPrice(Mechanism):
    """Charges rate × the sum of the path's link prices, at the loads before admission.

    Neither path nor payment depends on the request's value, so no false value gains anything.
    A subclass writes only `prices`:

    >>> class Quadratic(PostedPrice):
    ...     def prices(self, loads):
    ...         return 6 * loads.utilization**2

    Cao, Yu, Tan and Tsang, Competitive Analysis of Online Path Selection, Algorithm 1. The
    paper searches all links and then checks for room; here only links with room are searched.
    """

    options: PostedOptions

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self.network, self.seed)

    @abstractmethod
    def prices(self, loads: Loads) -> Floats:
        """Each arc's price per Mbit/s: 0 or more, and infinite to close the arc."""

    def _prices_for(self, rate: float, loads: Loads) -> Floats:
        """`prices`, with any arcs closed that the mechanism will not load by `rate` more."""
        return self.prices(loads)

    def decide(self, request: Request, loads: Loads) -> Decision:
        prices = np.asarray(self._prices_for(request.rate, loads))
        graph, price = self._graph, math.nan
        if prices.shape == loads.capacity.shape:
            arcs, price = graph.offer(request, prices, loads, self.options.max_hops)
        if math.isnan(price):
            raise ValueError(f"{type(self).__name__}.prices must give each arc a price ≥ 0")
        if isinstance(arcs, str):
            return Decision(reason=arcs)
        payment = request.rate * price
        if request.value is not None and request.value < payment:
            return Decision(reason="price", asking=payment)
        return Decision((graph.path(request, arcs),), payment)


class UtilizationPrice(PostedPrice):
    """Prices every arc by one curve of its own utilization, which lets a trace replay quickly."""

    @abstractmethod
    def _price_at(self, utilization: Floats) -> Floats:
        """The curve, element by element."""

    def prices(self, loads: Loads) -> Floats:
        return self._price_at(loads.utilization)

    def _grounds_for_doubt(self, trace: Trace) -> list[Flags]:
        """All that `doubts` depends on: requests that agree in these raise the same doubts."""
        return [trace.delay_bounded]


class FirstCome(UtilizationPrice):
    """The baseline that operators run today: the fewest hops with room, at no price."""

    name = "first-come"

    def _price_at(self, utilization: Floats) -> Floats:
        return np.zeros(len(utilization))
