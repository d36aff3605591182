"""Advance bookings beside a NetworkX calendar, and on a full calendar beside a sparse one.

Bookings last 1 to 6 hours and begin anywhere in the next 30 days, so with 100 times as many, each
stay meets 100 times as many changes of load. Each decision is booked, untimed, before the next.
"""

import random
from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np

from pricepath.mechanisms import Calendar, Loads, Path, Piece, Request, create_mechanism
from pricepath.testbed import simulate
from pricepath.topologies import Network, load_network

from .baselines.network_calendar import NetworkXCalendar
from .baselines.searches import Answer
from .ratios import Ratio, race
from .traffic import answer_of, arcs_of, check_alike

NETWORKS = ("sndlib/abilene", "gabriel/500/0")
FEW, MANY = 1000, 100_000
TIMED, ROUNDS = 40, 5
MONTH, HOUR = 30 * 86_400, 3600


class _Rivals:
    """Both calendars, with the same bookings."""

    def __init__(self, network: Network, count: int) -> None:
        self._draw, self._names = random.Random(0), [node.name for node in network.nodes]
        self._mechanism = create_mechanism("exponential", network)
        self._ours, self._theirs = Calendar(network), NetworkXCalendar(arcs_of(network))
        # About as full at either size.
        self._rate = min(arc.capacity for arc in network.arcs) * min(100 / count, 0.1)
        pieces = []
        for number, arc in enumerate(network.arcs):  # So that no two paths tie.
            rate = arc.capacity * self._draw.uniform(0.001, 0.01)
            pieces.append(Piece(0.0, 2.0 * MONTH, (Path((arc.src, arc.dst), (number,), rate),)))
        self._ours.book(pieces)
        for _ in range(count):
            schedule = self._mechanism.plan(self._request(), self._ours).schedule
            self._ours.book(schedule)
            pieces += schedule
        self._theirs.fill(pieces)

    def _request(self) -> Request:
        draw = self._draw
        src, dst = draw.sample(self._names, 2)
        start, duration = draw.uniform(0, MONTH), draw.uniform(HOUR, 6 * HOUR)
        rate = self._rate * draw.uniform(0.5, 1.5)
        return Request(src, dst, rate, time=0.0, start=start, duration=duration)

    def round(self) -> tuple[float, float]:
        """The median seconds of a decision: ours, and the baseline's."""
        ours, theirs, decisions = [], [], []
        requests = [self._request() for _ in range(TIMED)]
        for request in requests:
            began = perf_counter()
            decisions.append(self._mechanism.plan(request, self._ours))
            ours.append(perf_counter() - began)
            self._ours.book(decisions[-1].schedule)
        answers: list[Answer] = []
        for request in requests:
            start = request.start or 0.0
            stay = (request.rate, start, start + request.weight)
            began = perf_counter()
            answers.append(self._theirs.decide(request.src, request.dst, *stay))
            theirs.append(perf_counter() - began)
            self._theirs.add(answers[-1].nodes, *stay)
        check_alike(map(answer_of, decisions), answers)
        return float(np.median(ours)), float(np.median(theirs))


def _live_flows(network: Network, count: int) -> tuple[float, float]:
    """The median seconds of a request for now among `count` live flows: on a calendar, on Loads."""
    draw, names = random.Random(0), [node.name for node in network.nodes]
    mechanism = create_mechanism("exponential", network)
    calendar, loads = Calendar(network), Loads(network)
    rate = min(arc.capacity for arc in network.arcs) / count
    planned, decided = [], []
    for number in range(count + TIMED * ROUNDS):
        now, duration = number / count, draw.uniform(1, 100)
        request = Request(*draw.sample(names, 2), rate, time=now, duration=duration)  # type: ignore
        began = perf_counter()
        calendar.advance(now)
        calendar.book(mechanism.plan(request, calendar).schedule)
        between = perf_counter()
        loads.book(mechanism.decide(request, loads).paths)
        decided.append(perf_counter() - between)
        planned.append(between - began)
    return float(np.median(planned[count:])), float(np.median(decided[count:]))


def _replayed(network: Network, count: int, rounds: int) -> list[float]:
    """Bookings a second, decided and booked over a whole trace.

    They are ours with a `Decision` made for each, ours left in columns, and the baseline's.
    """
    draw, names = random.Random(0), [node.name for node in network.nodes]
    rate = min(arc.capacity for arc in network.arcs) * min(100 / count, 0.1)
    stays = [  # So that no two paths tie.
        (arc.src, arc.dst, arc.capacity * draw.uniform(0.001, 0.01), 0.0, 2.0 * MONTH)
        for arc in network.arcs
    ]
    for _ in range(count):
        start, duration = draw.uniform(0, MONTH), draw.uniform(HOUR, 6 * HOUR)
        stays.append((*draw.sample(names, 2), rate * draw.uniform(0.5, 1.5), start, duration))
    trace = [Request(*s[:3], time=0.0, start=s[3], duration=s[4]) for s in stays]
    answers: list[Answer] = []

    def theirs() -> None:
        calendar = NetworkXCalendar(arcs_of(network))
        answers.clear()
        for src, dst, rate, start, duration in stays:
            answers.append(calendar.decide(src, dst, rate, start, start + duration))
            calendar.add(answers[-1].nodes, rate, start, start + duration)

    decisions = simulate(network, trace).decisions
    ours = partial(simulate, network, trace)
    seconds = race(lambda: ours().decisions, ours, theirs, rounds=rounds)
    check_alike(map(answer_of, decisions), answers)
    return [len(trace) / taken for taken in seconds]


def _beside_networkx(network: Network, sizes: tuple[int, int]) -> Iterator[Ratio]:
    where = f"on {len(network.nodes)} nodes"
    for size in (sizes[0], sizes[1] // 10):
        rounds = 5 if size * len(network.nodes) < 1e6 else 2  # The longest takes 20 s a round.
        ours, in_columns, theirs = _replayed(network, size, rounds)
        what = f"a trace of {size:,} advance bookings {where}, beside NetworkX"
        yield Ratio(what, ours, theirs, "bookings/s", at_least=20)
        yield Ratio("the same, without `Decision` objects", in_columns, theirs, "bookings/s")
    rivals = [_Rivals(network, size) for size in sizes]
    few, full = 1e6 * np.median([[r.round() for r in rivals] for _ in range(ROUNDS)], axis=0)
    for size, (ours, theirs) in zip(sizes, (few, full), strict=True):
        what = f"one advance decision {where} among {size:,}, beside NetworkX"
        yield Ratio(what, 1e6 / ours, 1e6 / theirs, "decisions/s", at_least=20)
    what = f"an advance decision {where} among {sizes[1]:,} bookings, beside {sizes[0]:,}"
    yield Ratio(what, full[0], few[0], "µs", at_most=2)


def measure(tiny: bool = False) -> Iterator[Ratio]:
    sizes = (20, 500) if tiny else (FEW, MANY)
    for name in NETWORKS[:1] if tiny else NETWORKS:
        network = load_network(name)
        yield from _beside_networkx(network, sizes)
        for size in sizes:
            planned, decided = _live_flows(network, size)
            what = f"deciding and booking for now on {len(network.nodes)} nodes"
            what += f" among {size:,} flows, beside Loads"
            yield Ratio(what, 1e6 * planned, 1e6 * decided, "µs")
