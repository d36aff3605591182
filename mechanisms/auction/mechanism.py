"""Buying a route from relays whose costs are private.

Shu and Krunz, Truthful Least-Priced-Path Routing in Opportunistic Spectrum Access Networks. The
paper's greedy multipath algorithm is not optimal, and a min-cost flow stands in its place.
"""

import copy
import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...topologies import InputError, Network
from ...topologies.errors import quoted
from ..arrays import Floats, Ints
from ..base import Mechanism, Options
from ..decision import Decision, Path
from ..loads import UNITS_PER_MBIT, Loads, to_units
from ..optimum import Hindsight
from ..request import Request
from ..search.constraints import why_unsplit
from ..search.graph import Graph
from ..search.paths import path_along
from .min_cost_flow import CheapestFlow, SplitGraph
from .relays import Relays

# Each paid relay's traffic in parts: the Mbit/s, and the weight at which it would lose them.
Thresholds = dict[int, list[tuple[float, float]]]


class AuctionOptions(Options):
    paths: Literal["multi", "single"] = "multi"
    reserve: Annotated[float, Field(ge=0, le=1e18)] | None = None


class Auction(Mechanism):
    """Buys the route of least virtual cost, which has the least expected price.

    A relay is paid, for each part of its traffic, the highest cost that it could have reported
    and kept that part. That is c·x(c) + ∫ x(τ) dτ, so its best report is the truth. The payouts
    take a few shortest-path searches for each relay that is used.

    >>> from pricepath.topologies import Link, Network, Node
    >>> a = Node("A", cost=2, prior={"uniform": [0, 10]})
    >>> b = Node("B", cost=4, prior={"uniform": [2, 10]})
    >>> network = Network([Link(end, relay, 10) for end in "sd" for relay in "AB"], [a, b])
    >>> Auction(network).decide(Request("s", "d", 1), Loads(network)).payouts
    {'A': 3.0}
    """

    name = "auction"
    options: AuctionOptions
    meets_constraints = True
    # If the start depended on the payouts, a relay could gain by lying about its cost.
    cheapest_window = False
    _virtual: ClassVar[bool] = True

    def __init__(self, network: Network, *, seed: int = 0, **options: Any) -> None:
        super().__init__(network, seed=seed, **options)
        self.relays = Relays(network, self.options.reserve, virtual=self._virtual)
        self._graph = Graph(network, seed)
        self._split = SplitGraph(self._graph)

    def check(self, request: Request) -> None:
        if request.protect:
            raise InputError(
                f"{self.name}: relays are paid for what they carry, and none has bid to stand by, "
                "so a flow cannot be protected"
            )
        if request.volume is not None:
            raise InputError(
                f"{self.name}: relays bid for a fixed rate, so a transfer cannot be auctioned; "
                "ask for a window, with a duration and a deadline"
            )

    def on_one_path(self) -> Mechanism:
        if self.options.paths == "single":
            return self
        single = copy.copy(self)  # It shares the relays, and so hears their reports.
        single.options = self.options.model_copy(update={"paths": "single"})
        return single

    def prices(self, loads: Loads) -> Floats:
        """Links are free. What relays ask is private, and is not posted."""
        return np.zeros_like(loads.capacity)

    def held(self, loads: Loads) -> Floats:
        """Mbit/s that each node relays for live flows."""
        held = np.bincount(self._graph.head, loads.onward, len(self.network.nodes))
        return held.astype(np.float64)

    def cost(self, loads: Loads) -> float:
        return float(self.relays.cost @ self.held(loads))

    def hindsight(self) -> Hindsight:
        from .welfare import MostRelayWelfare  # The solver is loaded only when it is wanted.

        return MostRelayWelfare(self.network, split=self.options.paths == "multi")

    def doubts(self, request: Request, decision: Decision) -> list[str]:
        doubts = super().doubts(request, decision)
        if decision.asking is not None:
            doubts.append("the payouts exceed the value, so a relay could have gained by lying")
        elif decision.reason == "price" and decision.note:
            doubts.append(decision.note)
        return doubts

    def decide(self, request: Request, loads: Loads) -> Decision:
        if request.src == request.dst:
            return Decision((Path((request.src,), (), request.rate, request.reverse_rate or 0.0),))
        room = self.relays.room(_units(self.held(loads)))
        # A flow whose paths are limited in length is no longer a min-cost flow.
        multi = self.options.paths == "multi"
        why = "a request with max_hops takes one path" if request.max_hops else why_unsplit(request)
        route = self._spread if multi and not why else self._one_path
        decision, thresholds = route(request, loads, room)
        if multi and why:
            decision = replace(decision, note=why)
        return self._priced(request, decision, thresholds) if decision.admitted else decision

    def _priced(self, request: Request, routed: Decision, thresholds: Thresholds) -> Decision:
        payouts = {}
        for relay, parts in thresholds.items():
            name = self.network.nodes[relay].name
            payouts[name] = math.fsum(rate * self.relays.cutoff(relay, at) for rate, at in parts)
            if payouts[name] == math.inf:
                note = f"relay {quoted(name)} has a monopoly, and no prior bounds its price"
                return Decision(reason="price", note=f"{note}; set option reserve")
        payment = math.fsum(payouts.values())
        if request.value is not None and request.value < payment:
            return Decision(reason="price", asking=payment, note=routed.note)
        return replace(routed, payment=payment, payouts=payouts)

    def _paid_on(self, paths: list[Path]) -> list[int]:
        crossed = (self._graph.head.item(arc) for path in paths for arc in path.arcs[:-1])
        return [node for node in dict.fromkeys(crossed) if self.relays.paid[node]]

    def _one_path(self, request: Request, loads: Loads, room: Ints) -> tuple[Decision, Thresholds]:
        graph, back = self._graph, request.reverse_rate or 0.0
        demand = to_units(request.rate) + to_units(back)  # A relay passes both directions on.
        weight = np.where(room >= demand, self.relays.weight, np.inf)
        weight[self.network.index(request.dst)] = 0
        lengths = weight[graph.head]  # An arc is as long as the node that it enters.
        best = graph.cheapest(request, lengths, loads)
        if isinstance(best, str):
            return Decision(reason=best), {}
        thresholds: Thresholds = {}
        for relay in self._paid_on([best]):
            rival = graph.cheapest(request, np.where(graph.head == relay, np.inf, lengths), loads)
            limit = math.inf
            if not isinstance(rival, str):
                ahead, behind = (lengths[list(path.arcs)] for path in (best, rival))
                limit = math.fsum([weight[relay], *behind, *-ahead])
            thresholds[relay] = [(request.rate + back, limit)]
        return Decision((best,)), thresholds

    def _spread(self, request: Request, loads: Loads, room: Ints) -> tuple[Decision, Thresholds]:
        network, demand = self.network, to_units(request.rate)
        src, dst = network.index(request.src), network.index(request.dst)
        allowed = self._graph.allowed(request)
        limits = np.minimum(np.concatenate((room, _units(loads.room * allowed))), demand)
        flow = CheapestFlow(self._split, self.relays.weight, limits, src, dst, demand)
        if flow.sent < demand:
            joined = self._graph.hops_from(request.src, loads.usable & allowed)[dst] > 0
            return Decision(reason="capacity" if joined else "unreachable"), {}

        def rate(amount: int) -> float:
            return request.rate if amount == demand else amount / UNITS_PER_MBIT

        paths = [
            path_along(network, request.src, arcs, rate(amount))
            for arcs, amount in sorted(flow.paths(), key=lambda path: -path[1])
        ]
        if not loads.fits(paths):  # Above 10⁶ Mbit/s, a float no longer holds every unit.
            return Decision(reason="capacity"), {}
        thresholds = {
            relay: [(rate(amount), weight) for amount, weight in flow.thresholds(relay)]
            for relay in self._paid_on(paths)
        }
        return Decision(tuple(paths)), thresholds


class Vcg(Auction):
    """The baseline: the route of least reported cost, and each relay paid what it saves the rest.

    It needs no prior, except to price a relay that has no alternative.
    """

    name = "vcg"
    _virtual = False


def _units(rates: Floats) -> Ints:
    """Rates that came from whole booked units, as those units again."""
    return np.rint(rates * UNITS_PER_MBIT).astype(np.int64)
