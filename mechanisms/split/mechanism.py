"""Routing at the least price integral, over several paths or on one.

Harks, Heinz and Pfetsch, Competitive Online Multicommodity Routing. Capacities, departures,
values and the limits on paths are not in the paper.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ...topologies import Network
from ..arrays import Floats
from ..base import Mechanism
from ..convex.curves import CurveOptions, Curves
from ..convex.solver import Demand, compile_solver
from ..decision import MAX_PATHS, Decision, Path, Piece, Reason, one_way
from ..loads import Loads
from ..optimum import Hindsight
from ..posted.posted_price import PostedOptions
from ..request import Request
from ..search.constraints import why_unsplit
from ..search.graph import Graph
from ..search.paths import Flows, arc_loads, hop_limit, path_along
from .path_shares import Sharing


class UnsplitOptions(CurveOptions, PostedOptions):
    pass


class SplitOptions(UnsplitOptions):
    max_paths: Annotated[int, Field(ge=1, le=MAX_PATHS)] = 16
    min_share: Annotated[float, Field(ge=0, le=1)] = 0.01


class Unsplit(Mechanism):
    """Takes the one path on which the prices' integrals, from the old load to the new, are least.

    Their sum is the payment. Neither it nor the path depends on the request's value.
    """

    name = "unsplit"
    options: UnsplitOptions
    meets_constraints = True
    _splits: ClassVar[bool] = False

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        self._curves = Curves.of(network, self.options)
        self._graph = Graph(network, seed)
        compile_solver()

    def prices(self, loads: Loads) -> Floats:
        return self._curves.asking(loads.reserved)

    def cost(self, loads: Loads) -> float:
        return float(self._curves.integrals(loads.reserved).sum())

    def hindsight(self) -> Hindsight:
        from ..hindsight.least_cost import LeastCost  # The solver is loaded only when it is wanted.

        return LeastCost(self.network, self.options.curve_only(), split=self._splits)

    def decide(self, request: Request, loads: Loads) -> Decision:
        paths = self._route(request, loads)
        if isinstance(paths, str):
            return Decision(reason=paths)
        ways = one_way(paths, self.network.twins)
        payment = self._payment({path.arcs: path.rate for path in ways}, loads)
        # A value that equals the integral on paper must not lose to its rounding.
        if request.value is not None and request.value < payment * (1 - 1e-12):
            return Decision(reason="price", asking=payment)
        return Decision(paths, payment if request.value is None else min(payment, request.value))

    def _payment(self, flows: Flows, loads: Loads) -> float:
        return float(self._curves.added(loads.reserved, arc_loads(flows, len(loads.usable))).sum())

    def _price_piece(self, request: Request, piece: Piece, loads: Loads) -> float:
        return self._payment({path.arcs: path.rate for path in piece.paths}, loads)

    def _room(self, loads: Loads) -> Floats:
        """What each arc can take, which is less than its free capacity where its curve ends."""
        top = self._curves.top
        return np.clip(np.where(top < loads.capacity, top - loads.reserved, np.inf), 0, loads.room)

    def _added(self, rate: float, loads: Loads) -> Floats:
        added = self._curves.added(loads.reserved, rate)
        # Rates are booked to nine decimals, and the search checks those.
        added[self._room(loads) < rate - 1e-9] = np.inf
        return added

    def _route(self, request: Request, loads: Loads) -> tuple[Path, ...] | Reason:
        added = self._added(request.rate, loads)
        if request.reverse_rate is not None:
            added += self._added(request.reverse_rate, loads)[self._graph.twins]
        path = self._graph.cheapest(request, added, loads, self.options.max_hops)
        return path if isinstance(path, str) else (path,)


class Split(Unsplit):
    """The paper's SEQ: spreads a request so that the sum of the prices' integrals is least.

    Its paths then have one price, and no other with room is cheaper. If they are more than
    `max_paths`, or one has less than `min_share` of the rate, it is spread again over fewer.

    >>> from pricepath.topologies import Link, Network
    >>> network = Network([Link("a", "b", 70), Link("a", "b", 30)])
    >>> [path.rate for path in Split(network).decide(Request("a", "b", 10), Loads(network)).paths]
    [7.0, 3.0]
    """

    name = "split"
    options: SplitOptions
    _splits = True

    @cached_property
    def _unsplit(self) -> Unsplit:
        options = self.options.model_dump(include=set(UnsplitOptions.model_fields))
        return Unsplit(self.network, seed=self.seed, **options)

    def on_one_path(self) -> Mechanism:
        return self._unsplit

    def decide(self, request: Request, loads: Loads) -> Decision:
        if request.constrained and (why := why_unsplit(request)):
            return replace(self._unsplit.decide(request, loads), note=why)
        return super().decide(request, loads)

    def _route(self, request: Request, loads: Loads) -> tuple[Path, ...] | Reason:
        options, network = self.options, self.network
        single = super()._route(request, loads)
        most = min(options.max_paths, math.floor(1 / max(options.min_share, 1e-9) + 1e-9))
        if single == "unreachable" or most == 1 or request.src == request.dst:
            return single
        hops = hop_limit(network, request.max_hops, options.max_hops)
        src, dst = network.index(request.src), network.index(request.dst)
        demand = Demand(src, dst, request.rate, max_hops=hops)
        least, room = options.min_share * request.rate, self._room(loads)
        if request.avoid:
            room[~self._graph.allowed(request)] = 0
        room[room < max(least - 1e-9, request.rate * 1e-9)] = 0
        sharing = Sharing(self._graph, self._curves, loads.reserved, room, demand)
        whole = {} if isinstance(single, str) else {single[0].arcs: request.rate}
        flows = sharing.spread(whole, most, least)
        if not flows or (whole and self._payment(whole, loads) <= self._payment(flows, loads)):
            return single
        paths = tuple(
            path_along(network, request.src, arcs, rate)
            for arcs, rate in sorted(flows.items(), key=lambda item: (-item[1], item[0]))
        )
        return paths if loads.fits(paths) else single
