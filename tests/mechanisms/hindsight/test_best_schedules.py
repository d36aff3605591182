"""The bound for bookings, windows and transfers, against independent answers."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from pricepath.mechanisms import Request
from pricepath.mechanisms.hindsight import best_schedules
from pricepath.testbed import hindsight_optimum
from pricepath.topologies import InputError, load_network

RING = load_network("ring:4", capacity=10)


def small_trace(seed, count):
    draw, trace = random.Random(seed), []
    for _ in range(count):
        src, dst = draw.choice([("s1", "s3"), ("s1", "s2"), ("s2", "s3")])
        start, length, rate = draw.randrange(3), draw.randint(1, 3), draw.choice([5, 8, 10])
        terms = {"start": start, "duration": length, "max_total": draw.uniform(1, 9) * length}
        if kind := draw.randrange(3):
            terms["deadline"] = start + length + draw.randint(0, 2)
        if kind == 2:
            terms |= {"duration": None, "volume": rate * length * 125_000}
        trace.append(Request(src, dst, rate, time=0, **terms))
    return trace


def options(request):
    """Every schedule at full rate in whole seconds, as the Mbit/s on each (link, second)."""
    graph = nx.Graph((link.src, link.dst) for link in RING.links)
    paths = list(nx.all_simple_paths(graph, request.src, request.dst))
    length = request.duration or round(request.volume / 125_000 / request.rate)
    open_ = range(request.start, request.deadline or request.start + length)
    for seconds in itertools.combinations(open_, length):
        if request.volume or seconds[-1] - seconds[0] == length - 1:
            for chosen in itertools.product(paths, repeat=length):
                yield {
                    (hop, second): request.rate
                    for path, second in zip(chosen, seconds, strict=True)
                    for hop in itertools.pairwise(path)
                }


def by_listing_schedules(trace):
    columns = [(number, held) for number, r in enumerate(trace) for held in options(r)]
    cells = sorted({cell for _, held in columns for cell in held})
    rows = [[held.get(cell, 0) for _, held in columns] for cell in cells]
    rows += [[10 * (owner == number) for owner, _ in columns] for number in range(len(trace))]
    worth = [-trace[number].max_total for number, _ in columns]
    return -linprog(worth, A_ub=rows, b_ub=np.full(len(rows), 10)).fun


def by_brute_force(trace, loads=None):
    if not trace:
        return 0
    best = by_brute_force(trace[1:], loads)
    for held in options(trace[0]):
        if max((after := Counter(held) + Counter(loads)).values()) <= 10:
            best = max(best, trace[0].max_total + by_brute_force(trace[1:], after))
    return best


@pytest.mark.parametrize("seed", range(12))
def test_a_small_trace_has_the_optimum_of_a_program_that_lists_every_schedule(seed):
    trace = small_trace(seed, 14)
    found, listed = hindsight_optimum(RING, trace), by_listing_schedules(trace)
    assert found.proven
    assert found.bound == pytest.approx(listed, rel=1e-6)
    assert listed < sum(request.max_total for request in trace)


@pytest.mark.parametrize("seed", range(6))
def test_the_descent_is_an_upper_bound_and_a_close_one(seed, monkeypatch):
    monkeypatch.setattr(best_schedules, "is_small", lambda *_: False)
    trace = small_trace(seed, 20)
    listed = by_listing_schedules(trace)
    assert listed * (1 - 1e-9) <= hindsight_optimum(RING, trace).bound <= listed * 1.02
    assert hindsight_optimum(RING, trace, time_limit=1e-3).bound >= listed * (1 - 1e-9)
    assert hindsight_optimum(RING, trace[:2]).bound >= by_brute_force(trace[:2]) * (1 - 1e-9)


@pytest.mark.parametrize("origin", [0, 1.8e9])
def test_a_window_may_start_between_any_two_events(origin):
    """Three stays of 0.7 s fit in 2.1 s only end to end."""
    line, terms = load_network("line:2", capacity=10), {"time": origin, "duration": 0.7}
    trace = [
        Request("s1", "s2", 10, max_total=v, deadline=origin + 2.1, **terms) for v in (1, 2, 3, 4)
    ]
    found = hindsight_optimum(line, trace)
    assert (found.value, found.bound) == pytest.approx((9, 9), rel=1e-5)


def test_a_flow_with_no_end_blocks_what_comes_later_and_a_late_transfer_counts_for_nothing():
    line = load_network("line:2", capacity=10)
    trace = [
        Request("s1", "s2", 10, 5, start=10),
        Request("s1", "s2", 10, 3, volume=1_250_000, start=50, deadline=52),
        Request("s1", "s2", 10, 2, volume=1_250_000, start=0, deadline=52),
        Request("s1", "s2", 10, 99, volume=1e9, start=0, deadline=5),
    ]
    # The first transfer fits in half of the link, which leaves the other half to the flow.
    assert hindsight_optimum(line, trace).bound == pytest.approx(5 / 2 + 3 + 2)


@pytest.mark.parametrize("mechanism", ["first-come", "congestion", "split", "unsplit", "qos"])
def test_an_advance_booking_counts_as_arriving_at_its_start(mechanism):
    stays = [(5, 4, 30), (0, 6, 20), (8, 2, 50)]
    ahead = [Request("s1", "s3", 6, v, time=0, start=s, duration=d) for s, d, v in stays]
    arriving = sorted((replace(r, time=r.start, start=None) for r in ahead), key=lambda r: r.time)
    found, expected = (
        hindsight_optimum(RING, t, mechanism, kind="exact") for t in (ahead, arriving)
    )
    assert found == expected
    assert found.value > 0


def test_what_has_no_optimum_is_refused_with_the_reason():
    trace = small_trace(0, 10)
    with pytest.raises(InputError, match="use --optimum bound"):
        hindsight_optimum(RING, trace, kind="exact")
    with pytest.raises(InputError, match="social cost"):
        hindsight_optimum(RING, trace, "congestion")
