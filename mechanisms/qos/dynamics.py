"""Selfish users who come and go: how near the network stays to the optimum for those present."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..request import Request
from ..search.graph import Graph
from ..search.paths import Arcs
from .bounded_search import BoundedSearch
from .equilibrium import Game
from .mechanism import QosOptions
from .social_cost import Pricing

_WARM_UP = 5  # Mean stays. By then the network has all but 1% of its users.
MOMENTS = 20  # One a mean stay.


class Moment(NamedTuple):
    """The social cost at a `time`, in mean stays, and the least possible for the same users.

    `arrived` and `blocked` count since the moment before. A blocked user found no path with room.
    """

    time: float
    cost: float
    optimum: float
    arrived: int
    blocked: int


class _User(NamedTuple):
    leaves: float
    kind: int
    arcs: Arcs  # None at all for one who stays away.
    rate: float


def come_and_go(
    graph: Graph, requests: Sequence[Request], options: QosOptions, users: int, seed: int
) -> Iterator[Moment]:
    """Each type is a Poisson stream with exponential stays, and `users` present on average.

    A user is 1/`users` of its type. It chooses as `qos` does, at the prices that it finds, and
    keeps its path until it leaves. One who is not carried counts as its value lost for its stay,
    or not at all if it has no value.
    """
    social, posted = Pricing.of(graph.network, options)
    search, draw = BoundedSearch(graph, options.max_steps), np.random.default_rng(seed)
    loads = np.zeros(len(graph.tail))
    present: list[_User] = []

    def depart(now: float) -> None:
        while present and present[0].leaves <= now:
            user = heapq.heappop(present)
            loads[list(user.arcs)] -= user.rate

    for time in range(1, _WARM_UP + MOMENTS + 1):
        arrivals = np.sort(draw.uniform(time - 1, time, draw.poisson(users * len(requests))))
        blocked = 0
        for now in arrivals.tolist():
            depart(now)
            kind, leaves = int(draw.integers(len(requests))), now + draw.exponential()
            request, prices = requests[kind], posted.prices(loads)
            room = (posted.top - loads) * users
            room[room < request.rate] = 0
            arcs, rate, _ = search.cheapest(request, prices, room, options.epsilon)
            blocked += not arcs
            if (
                arcs
                and request.value is not None
                and request.value < rate * prices[list(arcs)].sum()
            ):
                arcs = ()
            if arcs or request.value is not None:
                loads[list(arcs)] += rate / users
                heapq.heappush(present, _User(leaves, kind, arcs, rate / users))
        depart(time)
        if time > _WARM_UP:
            away = math.fsum(requests[user.kind].value or 0 for user in present if not user.arcs)
            cost = float(social.integrals(loads).sum()) + away / users
            counts = np.bincount([user.kind for user in present], minlength=len(requests))
            kinds = np.flatnonzero(counts).tolist()
            crowds = (counts[kinds] / users).tolist()
            game = Game(graph, [requests[k] for k in kinds], options.max_steps, crowds=crowds)
            optimum = game.social_cost(social, game.settle(social)) if present else 0.0
            yield Moment(time, cost, optimum, len(arrivals), blocked)
