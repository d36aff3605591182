"""The hindsight optimum against brute force and against programs over every listed path."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scenarios import scenarios, simple_paths
from scipy.optimize import linprog

from pricepath.mechanisms import Decision, Path, Request, create_mechanism
from pricepath.mechanisms.hindsight import instance
from pricepath.mechanisms.hindsight import most_welfare as welfare
from pricepath.mechanisms.hindsight.most_welfare import MostWelfare
from pricepath.mechanisms.optimum import Optimum
from pricepath.testbed import generate_requests, simulate
from pricepath.testbed.results.result import tally
from pricepath.topologies import Link, Network, load_network


def solve(network, requests, kind, queueing=0.0, seconds=math.inf, known=()):
    return MostWelfare(network, queueing).solve(requests, kind, lambda: seconds, known)


def paths_of(network, request):
    paths = simple_paths(network, request.src, request.dst)
    return [path for path in paths if len(path) <= (request.max_hops or math.inf)]


def brute_force(network, requests, queueing):
    """Every way to decide, scored as the simulator's decisions are."""
    name, options = ("index", {"weight": queueing}) if queueing else ("first-come", {})
    mechanism = create_mechanism(name, network, options)
    choices = [
        [
            Decision(reason="price"),
            *(Decision((Path((), p, r.rate),)) for p in paths_of(network, r)),
        ]
        for r in requests
    ]
    best = 0.0
    for decisions in itertools.product(*choices):
        if (
            sum(r.value * r.weight * d.admitted for r, d in zip(requests, decisions, strict=True))
            > best
        ):
            try:
                best = max(best, tally(name, mechanism, requests, decisions).welfare)
            except ValueError:  # It overbooks a link.
                continue
    return best


def listed_paths_bound(network, requests):
    columns = [(r, path) for r in requests for path in paths_of(network, r)]
    if not columns:
        return 0.0
    rows = [[r is request for r, _ in columns] for request in requests]
    for now, (number, arc) in itertools.product(
        {r.time or 0 for r in requests}, enumerate(network.arcs)
    ):
        there = [
            (r.time or 0) <= now < (r.time or 0) + (r.duration or 1e9) - 1e-9 for r, _ in columns
        ]
        rows.append(
            [
                r.rate / arc.capacity * (number in p) * t
                for (r, p), t in zip(columns, there, strict=True)
            ]
        )
    values = [-(r.value or 0) * r.weight for r, _ in columns]
    return -linprog(values, A_ub=rows, b_ub=np.ones(len(rows))).fun


def crowded(seed, stays):
    """Five large requests on a triangle with a doubled side, or on a line."""
    draw = random.Random(seed)
    pairs = ["ab", "bc", "ac", "ab"] if seed % 3 else ["ab", "bc"]
    network = Network([Link(*pair, draw.choice([1, 1.5, 2])) for pair in pairs])
    return network, [
        Request(
            *draw.choice(["ab", "ac", "bc"]),
            draw.choice([0.3, 0.5, 0.7, 1]),
            draw.uniform(1, 9),
            time=number * 0.7,
            duration=None if draw.random() < stays else draw.uniform(1, 4),
            max_hops=draw.choice([None, None, 1]),
        )
        for number in range(5)
    ]


@pytest.mark.parametrize("queueing", [0, 0.4])
@pytest.mark.parametrize("stays", [0, 0.5, 1], ids=["passing", "mixed", "staying"])
def test_the_exact_optimum_equals_brute_force(stays, queueing):
    fractions_gain = 0
    for seed in range(7):
        network, requests = crowded(seed, stays)
        best = brute_force(network, requests, queueing)
        exact = solve(network, requests, "exact", queueing)
        assert (exact.value, exact.bound) == pytest.approx((best, best), rel=2e-6), seed
        relaxed = solve(network, requests, "bound", queueing)
        assert relaxed.bound >= best * (1 - 1e-9)
        fractions_gain += relaxed.bound > best * 1.01
    assert fractions_gain >= 2


@settings(max_examples=40)
@given(scenarios(max_requests=12))
def test_the_bound_equals_a_program_over_every_path(scenario):
    network, requests = scenario
    optimum = solve(network, requests, "bound")
    assert optimum.bound == pytest.approx(listed_paths_bound(network, requests), 2e-6, 1e-6)
    exact = solve(network, requests, "exact")
    won = simulate(network, requests, "first-come").welfare
    assert won - 1e-5 <= exact.value <= optimum.bound + 1e-5
    assert exact.bound == pytest.approx(exact.value, 2e-6, 1e-6)


def test_the_exact_optimum_takes_a_path_that_the_fractional_one_has_no_use_for():
    links = [Link("a", "z", 3)] * 2 + [*(Link(*pair, 2) for pair in itertools.pairwise("abcdefz"))]
    requests = [Request("a", "z", 2, 2)] * 3
    assert solve(Network(links), requests, "exact").value == pytest.approx(6)


@pytest.mark.parametrize("duration", [None, 7])
def test_one_queue_gives_the_conjugate_of_its_cost(duration):
    requests = [Request("s1", "s2", 40, 200, duration=duration)]
    optimum = solve(load_network("line:2", capacity=40), requests, "bound", queueing=2)
    assert optimum.proven
    assert optimum.bound == pytest.approx(2 * (math.sqrt(100) - 1) ** 2 * (duration or 1), 1e-6)


@pytest.mark.parametrize("queueing", [0, 5])
def test_the_shortcuts_for_long_traces_still_bracket_the_optimum(monkeypatch, queueing):
    network = load_network("ring:4")
    requests = generate_requests(network, 60, load=1, duration=5)
    truth = solve(network, requests, "bound", queueing)
    assert truth.proven
    monkeypatch.setattr(welfare, "_MOST_COSTED_CELLS", -1)
    descended = solve(network, requests, "bound", queueing)
    assert 0.85 * truth.value < descended.value <= truth.bound
    assert truth.value <= descended.bound < 1.02 * truth.bound
    monkeypatch.undo()
    monkeypatch.setattr(instance, "_MOST_CELLS", 60)
    averaged = solve(network, requests, "bound", queueing)
    assert 0 < averaged.value <= truth.bound < averaged.bound


def test_without_time_the_gap_is_open_and_a_known_run_is_kept():
    network = load_network("ring:6")
    requests = generate_requests(network, 200, load=3)
    run = simulate(network, requests)
    hurried = solve(network, requests, "exact", seconds=0, known=[run.decisions])
    assert run.welfare * (1 - 1e-9) <= hurried.value < solve(network, requests, "bound").bound
    assert hurried.gap > 0.1 and hurried.label == "bound on the exact optimum"


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_unit_of_value_does_not_matter(factor):
    network, requests = crowded(1, 1)
    scaled = [replace(request, value=request.value * factor) for request in requests]
    for kind in ("bound", "exact"):
        expected = solve(network, requests, kind, 0.4).bound * factor
        assert solve(network, scaled, kind, 0.4 * factor).bound == pytest.approx(expected, 1e-5, 0)


@pytest.mark.parametrize("queueing", [0, 1])
def test_unlimited_links_carry_everything_for_nothing(queueing):
    network = Network([Link("a", "b", math.inf, directed=True)])
    requests = [Request("a", "b", 1e9, 3), Request("a", "b", 5), Request("b", "a", 1, 9)]
    for kind in ("bound", "exact"):
        assert solve(network, requests, kind, queueing).value == pytest.approx(3)
        assert solve(network, requests[1:], kind, queueing).bound == 0


def test_shares_and_ratios_read_the_same_way_for_both_objectives():
    assert (
        Optimum("welfare", "bound", 8, 8).ratio(2) == Optimum("cost", "exact", 2, 2).ratio(8) == 4
    )
    assert Optimum("welfare", "bound", 8, 8).ratio(-1) is None
    assert Optimum("welfare", "exact", 0, 0).share(0) is None


@pytest.mark.timeout(60)
def test_the_search_ends_where_the_solver_cannot_tell_the_values_apart():
    network = Network([Link("a", "b", 1e-6), Link("d", "a", 1e9), Link("a", "c", 1e9)])
    requests = [
        Request("a", "b", 1e9, 1e18, duration=1e12),
        Request("d", "c", 1, 1e18),
        Request("a", "b", 1, 1e18, time=1, duration=1),
        Request("a", "b", 1e-6, 5, time=1, duration=1e12),
    ]
    for kind in ("bound", "exact"):
        assert solve(network, requests, kind, 0.01).value >= 0.99e18
