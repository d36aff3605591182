"""Making mechanisms decide a few requests, so that their kernels are ready for real ones."""

import numpy as np

from ..topologies import Link, Network, Node
from .base import Mechanism
from .calendar.calendar import Calendar
from .loads import Loads
from .market.mechanism import Market
from .planning.availability import availability
from .posted.exponential import Exponential
from .posted.posted_price import FirstCome
from .posted.transfer_kernels import regrouped
from .qos.mechanism import Qos
from .registry import BUILT_IN
from .request import Request
from .search.graph import Graph
from .search.widths import widths_from

_REQUESTS = 12  # Enough for `adaptive` and `market` to make a forecast.


def compile_kernels(mechanism: str | type[Mechanism] | None = None) -> None:
    """Compile or load what a built-in mechanism needs, so that no request waits for it.

    Any other mechanism may call on any built-in one, so for it all are made ready.
    """
    chosen = BUILT_IN.get(mechanism) if isinstance(mechanism, str) else None
    relays = [Node(relay, cost=1, prior={"uniform": [0, 2]}) for relay in "bc"]
    links = [Link(end, relay, 100) for end in "ad" for relay in "bc"]
    network = Network(links, relays)
    for kind in BUILT_IN.values():
        if chosen is None or kind is FirstCome or issubclass(chosen, kind):
            _exercise(kind(network))
            if kind is Market:  # It plans every request on a calendar.
                _exercise_calendar(Market(network))
            if kind is Qos:  # A target can make prices negative, which takes another search.
                _exercise(Qos(network, target=0.5))
    _exercise_calendar(Exponential(network))
    widths_from(Graph(network), Loads(network).room, "a", 1)


def _exercise(mechanism: Mechanism) -> None:
    loads = Loads(mechanism.network)
    for number in range(_REQUESTS):
        request = Request("a", "d", 1, 10, max_hops=None if number else 1)
        decision = mechanism.decide(request, loads)
        loads.book(decision.paths)
        if learn := mechanism.observe(request, decision, loads):
            learn()
    mechanism.decide(Request("a", "d", 1, reverse_rate=1, via=["b"]), loads)


def _exercise_calendar(mechanism: Mechanism) -> None:
    calendar = Calendar(mechanism.network)
    for request in (
        Request("a", "d", 1, time=0, start=1, duration=2),
        Request("a", "d", 1, time=0, duration=2, deadline=9),
        Request("a", "d", 1, time=0, volume=1e6, deadline=9),
    ):
        decision = mechanism.plan(request, calendar)
        calendar.book(decision.schedule)
        mechanism.observe(request, decision, calendar.loads)
    availability(mechanism, calendar, "a", "d", 0, 1)
    calendar.peak(1, 9)
    steps = calendar.steps(0, 9)
    regrouped(steps.edges, steps.room(), np.array([steps.reserved]), steps.edges)
    steps.onward(0.0, 9.0)
    calendar.advance(9)
