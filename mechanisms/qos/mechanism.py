"""Delay and jitter bounds at the least cost, under prices that follow a social cost.

Korilis and Orda, Incentive Compatible Pricing Strategies for QoS Routing. Real-valued delays,
capacities and the limit on work are not in the paper.
"""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...topologies import InputError, Network
from ..arrays import Floats
from ..base import Mechanism, along
from ..decision import Decision, Piece, one_way
from ..loads import Loads
from ..optimum import Hindsight
from ..posted.posted_price import PostedOptions
from ..request import Request
from ..search.constraints import stops
from ..search.graph import Graph
from ..search.paths import path_along
from .bounded_search import MAX_STEPS, BoundedSearch, Found, compile_search
from .delay_bounds import needed_rate, promised
from .social_cost import Pricing, PricingOptions

_CUT_SHORT = "the search reached max_steps, so a better path may exist"


class QosOptions(PricingOptions, PostedOptions):
    epsilon: Annotated[float, Field(ge=0, le=100)] = 0.0
    max_steps: Annotated[int, Field(ge=1, le=10**12)] = MAX_STEPS

    def limited(self, request: Request) -> Request:
        """The request under the option's limit on hops as well as its own."""
        if self.max_hops is None or self.max_hops >= (request.max_hops or 1e9):
            return request
        return replace(request, max_hops=self.max_hops)


class Qos(Mechanism):
    """Reserves the path and rate that meet a request's bounds, at the least rate × price.

    That product, at the loads before admission, is the payment. A longer or slower path needs a
    higher rate, so neither the cheapest nor the quickest need win.

    >>> from pricepath.topologies import Link, Network
    >>> network = Network([Link("a", "b", 100, delay=10)])
    >>> request = Request("a", "b", 1, burst=8500, packet=1500, max_delay=30)
    >>> decision = Qos(network).decide(request, Loads(network))
    >>> decision.paths[0].rate, decision.delay_bound, decision.jitter_bound
    (4.0, 30.0, 20.0)
    """

    name = "qos"
    meets_delay_bounds = True
    meets_constraints = True
    options: QosOptions

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        self.pricing = Pricing.of(network, self.options)
        self._graph = Graph(network, seed)
        self._search = BoundedSearch(self._graph, self.options.max_steps)
        compile_search(self.options.target is not None)
        self.prices(Loads(network))  # Compiles the curves' kernel.

    def prices(self, loads: Loads) -> Floats:
        return self.pricing.posted.asking(loads.reserved)

    def cost(self, loads: Loads) -> float:
        return float(self.pricing.social.integrals(loads.reserved).sum())

    def hindsight(self) -> Hindsight:
        if self.options.target is not None:
            raise InputError("qos: a target has no hindsight optimum; use `pricepath equilibrium`")
        from ..hindsight.least_cost import (
            WithoutBounds,  # The solver is loaded only when it is wanted.
        )

        return WithoutBounds(self.network, self.options.curve_only(), split=False)

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        doubts = [_CUT_SHORT] if decision.note == _CUT_SHORT else []
        if request.delay_bounded and request.packet is None:
            doubts.append("without a packet size, the bounds leave out each hop's sending time")
        return doubts

    def decide(self, request: Request, loads: Loads) -> Decision:
        request = self.options.limited(request)
        prices = self.pricing.posted.prices(loads.reserved)
        room = self._room(request.rate, loads)
        if request.constrained:
            room *= self._graph.allowed(request)
        asked, back = prices, request.reverse_rate
        if back is not None:
            room *= self._room(back, loads)[self._graph.twins] > 0
            asked = self._graph.both_ways(request, prices, prices)
        if request.src == request.dst:  # Two hosts on one switch.
            found = Found((), needed_rate(request, 0, 0), True)
        elif request.delay_bounded or self.options.target is not None:
            found = self._bounded(request, asked, room, loads)
            if not found.arcs:
                return self._refusal(request, loads, room, None if found.complete else _CUT_SHORT)
        else:
            path = self._graph.cheapest(request, np.where(room > 0, asked, np.inf), loads)
            if isinstance(path, str):
                return Decision(reason=path)
            found = Found(path.arcs, request.rate, True)
        arcs, rate, complete = found
        note = None if complete else _CUT_SHORT
        payment = rate * math.fsum(map(prices.item, arcs))
        path = path_along(self.network, request.src, arcs, rate)
        if back is not None:
            path = replace(path, reverse_rate=back)
            payment = along(one_way([path], self.network.twins), prices)
        if request.value is not None and request.value < payment:
            return Decision(reason="price", asking=payment, note=note)
        if not request.delay_bounded:
            return Decision((path,), payment, note=note)
        bounds = promised(request, len(arcs), self._search.delay(arcs), rate)
        assert bounds  # The search has checked them.
        return Decision(
            (path,), payment, note=note, delay_bound=bounds.delay, jitter_bound=bounds.jitter
        )

    def _bounded(self, request: Request, prices: Floats, room: Floats, loads: Loads) -> Found:
        if not (request.via and stops(request)):
            return self._search.cheapest(request, prices, room, self.options.epsilon)
        rooms = self._by_way_of(request, prices, room, loads)
        each = (self._search.cheapest(request, prices, one) for one in rooms)
        return min(
            (found for found in each if found.arcs),
            key=lambda found: found.rate * math.fsum(map(prices.item, found.arcs)),
            default=Found((), 0.0, True),
        )

    def _by_way_of(
        self, request: Request, prices: Floats, room: Floats, loads: Loads
    ) -> list[Floats]:
        """The room on the cheapest, the quickest and the shortest path that keeps to `via`."""
        rooms = []
        for lengths in (np.maximum(prices, 0), self._search.delays, np.ones(len(room))):
            path = self._graph.cheapest(request, np.where(room > 0, lengths, np.inf), loads)
            if not isinstance(path, str):
                rooms.append(room * np.isin(np.arange(len(room)), path.arcs))
        return rooms

    def _price_piece(self, request: Request, piece: Piece, loads: Loads) -> float:
        return along(piece.paths, self.pricing.posted.prices(loads.reserved))

    def _room(self, rate: float, loads: Loads) -> Floats:
        """What each arc can take before it is full or its curve ends; 0 if that is below `rate`."""
        top = self.pricing.posted.brims(loads.capacity)
        left = np.where(top < loads.capacity, top - loads.reserved, np.inf)
        # Rates are booked to nine decimals, so an arc may take a rate a little above its room.
        fits = loads.room_for(rate) & (left >= rate)
        room = np.minimum(left, loads.room)
        room[room > 1e6] *= 1 - 1e-15  # A float this large has no ninth decimal, and may round up.
        return np.where(fits, np.maximum(room, rate), 0.0)

    def _refusal(self, request: Request, loads: Loads, room: Floats, note: str | None) -> Decision:
        path = self._graph.cheapest(request, np.where(room > 0, 0.0, np.inf), loads)
        if isinstance(path, str):
            return Decision(reason=path)
        if stops(request):
            rooms = self._by_way_of(request, np.ones(len(room)), room, loads)
            offers = (self._search.best_offer(request, one) for one in rooms)
            offer = min(filter(None, offers), default=None)
        else:
            offer = self._search.best_offer(request, room)
        assert offer  # The path of fewest hops is one, however few steps there are.
        return Decision(
            reason="delay", note=note, least_delay=offer.delay, least_jitter=offer.jitter
        )
