"""Delay-bounded decisions, against brute force over all simple paths."""

import math
import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from delays import random_network, random_request, ways

from pricepath.mechanisms import Loads, Path, Request, create_mechanism
from pricepath.mechanisms.qos import label_kernels
from pricepath.testbed import simulate
from pricepath.testbed.hindsight import add_optima
from pricepath.topologies import InputError, Link, Network, load_network
from pricepath.topologies.model import Price


def decide(network, request, **options):
    return create_mechanism("qos", network, options).decide(request, Loads(network))


def against_brute_force(options, seeds):
    """Each decision of traces that fill their networks, with every path that has room for it."""
    for seed in range(seeds):
        draw = random.Random(seed)
        network = random_network(draw, links=draw.randint(6, 15))
        mechanism, loads = create_mechanism("qos", network, options), Loads(network)
        for _ in range(25):
            request = random_request(draw, network)
            prices = mechanism.prices(loads)
            room = loads.capacity - loads.reserved
            paths = [
                (arcs, delay, kbits, rate, room[list(arcs)].min())
                for arcs, delay, kbits, rate in ways(network, request)
            ]
            costs = {p[0]: p[3] * prices[list(p[0])].sum() for p in paths if p[3] <= p[4]}
            decision = mechanism.decide(request, loads)
            assert decision.admitted == bool(costs) and decision.note is None
            if decision.admitted:
                assert decision.payment == pytest.approx(costs[decision.paths[0].arcs], abs=1e-12)
            yield request, decision, paths, costs, lambda r, m=mechanism, s=loads: m.decide(r, s)
            loads.book(decision.paths)


@pytest.mark.parametrize(
    "options", [{}, {"curve": "exponential"}, {"target": 0.4}, {"target": 0.1, "epsilon": 1}]
)
def test_decisions_equal_brute_force(options):
    seen = Counter()
    for request, decision, paths, costs, again in against_brute_force(options, 40):
        seen[decision.reason] += 1
        roomy = [path for path in paths if path[4] >= request.rate]
        if decision.admitted:
            assert decision.payment == pytest.approx(min(costs.values()), rel=1e-9, abs=1e-12)
            seen["paid"] += decision.payment < 0
            _, delay, kbits, rate, _ = next(p for p in paths if p[0] == decision.paths[0].arcs)
            assert decision.paths[0].rate == pytest.approx(rate)
            if request.delay_bounded:
                assert decision.jitter_bound == pytest.approx(kbits / rate)
                assert decision.delay_bound == pytest.approx(delay + kbits / rate)
                assert decision.delay_bound <= (request.max_delay or math.inf)
                assert decision.jitter_bound <= (request.max_jitter or math.inf)
        elif roomy:
            offers = [(delay + kbits / room, kbits / room) for _, delay, kbits, _, room in roomy]
            jitter = max(request.max_jitter or math.inf, min(j for _, j in offers) * (1 + 1e-12))
            assert decision.reason == "delay"
            assert decision.least_delay == pytest.approx(min(d for d, j in offers if j <= jitter))
            offered = {"max_delay": decision.least_delay, "max_jitter": decision.least_jitter or 1}
            assert again(replace(request, **offered)).admitted
        else:
            assert decision.reason == ("capacity" if paths else "unreachable")
    assert seen[None] > 300 and seen["delay"] > 100 and seen["unreachable"] > 10
    assert (seen["paid"] > 50) == ("target" in options)


@pytest.mark.parametrize("epsilon", [0.01, 0.3, 3])
def test_the_approximation_stays_within_its_factor(epsilon):
    for _, decision, _, costs, _ in against_brute_force({"epsilon": epsilon}, 25):
        assert decision.payment <= (1 + epsilon) * min(costs.values(), default=0) + 1e-12


def knapsack(stages, seed=0):
    """A chain of choices between a slow link and a dear one, in which no label beats another."""
    draw = random.Random(seed)
    sizes = [draw.uniform(1, 2) for _ in range(stages)]
    links = []
    for (a, b), size in zip(pairwise(map(str, range(stages + 1))), sizes, strict=True):
        links += [Link(a, b, 10, size, price=Price(0)), Link(a, b, 10, 0, price=Price(size))]
    return Network(links), Request("0", str(stages), 1, max_delay=sum(sizes) / 2), sizes


@pytest.mark.parametrize("seed", range(5))
def test_a_delay_limit_at_a_fixed_rate_is_solved_as_subset_sum_is(seed):
    network, request, sizes = knapsack(11, seed)
    sums = np.zeros(1)
    for size in sizes:
        sums = np.append(sums, sums + size)
    least = sums[sums >= request.max_delay].min()
    assert decide(network, request).payment == pytest.approx(least, rel=1e-12)
    for epsilon in (0.02, 0.2, 1):
        assert decide(network, request, epsilon=epsilon).payment <= least * (1 + epsilon)


def test_the_work_limit_ends_a_hard_search_that_the_approximation_finishes():
    network, request, _ = knapsack(40)
    cut = simulate(network, [request], "qos")
    assert "max_steps" in cut.decisions[0].note and "max_steps" in cut.warnings[0]
    assert cut.decisions[0].delay_bound <= request.max_delay
    near = decide(network, request, epsilon=0.1)
    assert near.note is None and request.max_delay <= near.payment <= 1.1 * request.max_delay
    assert decide(network, request, max_steps=1).admitted


def test_the_work_limit_ends_a_search_among_negative_loops():
    network = load_network("random:60,seed=1", capacity=10)
    decision = decide(network, Request("s1", "s2", 1), target=0.5, max_steps=5000)
    assert "max_steps" in decision.note and decision.payment < 0
    assert len(set(decision.paths[0].nodes)) == len(decision.paths[0].nodes)


def test_neither_the_cheapest_nor_the_quickest_path_need_win():
    terms = [(1, 18), (2, 10), (6, 0)]
    network = Network([Link("a", "b", 100, delay, price=Price(base)) for base, delay in terms])
    decision = decide(network, Request("a", "b", 1, burst=9000, packet=1000, max_delay=20))
    assert (decision.paths, decision.payment) == ((Path(("a", "b"), (2,), 8),), 16)
    refused = decide(network, Request("a", "b", 1, 15, burst=9000, packet=1000, max_delay=20))
    assert (refused.reason, refused.asking) == ("price", 16)


def test_bounds_that_are_met_exactly_on_paper_are_met():
    network = Network([Link("a", "b", 0.3, 0.1), Link("b", "c", 9, 0.2)])
    assert decide(network, Request("a", "c", 0.3, max_delay=0.3)).delay_bound == 0.3
    full = decide(network, Request("a", "c", 0.1, burst=75, max_delay=2.3))
    assert full.paths[0].rate == pytest.approx(0.3) and Loads(network).fits(full.paths)
    assert decide(network, Request("a", "c", 0.1, burst=76, max_delay=2.3)).reason == "delay"
    assert decide(network, Request("a", "c", 0.4, max_delay=9)).reason == "capacity"


def test_hosts_on_one_switch_get_the_rate_that_their_burst_needs():
    decision = decide(load_network("line:2"), Request("s1", "s1", 1, burst=5000, max_delay=10))
    assert (decision.paths[0].rate, decision.delay_bound, decision.payment) == (4, 10, 0)


@pytest.mark.parametrize("curve", ["mm1", "exponential", "power", "0:1,0.5:2,1:9"])
def test_prices_are_the_derivative_the_average_or_the_start_of_the_social_cost(curve):
    network = Network([Link("a", "b", 8, directed=True)])

    def at(load, pricing="marginal"):
        mechanism = create_mechanism("qos", network, {"curve": curve, "pricing": pricing})
        loads = Loads(network)
        loads.book([Path(("a", "b"), (0,), load)])
        return mechanism.prices(loads)[0], mechanism.cost(loads)

    for load in (1, 5, 7.9):
        price, cost = at(load)
        assert price == pytest.approx((at(load + 1e-4)[1] - at(load - 1e-4)[1]) / 2e-4, rel=1e-5)
        assert at(load, "average") == pytest.approx((cost / load, cost), rel=1e-6)
        assert at(load, "flat") == (at(0)[0], cost)
        assert curve != "mm1" or cost == pytest.approx(load / (8 - load))


def test_no_kernel_compiles_during_a_request():
    network = load_network("ring:5")
    mechanism = create_mechanism("qos", network, {"target": 0.5, "epsilon": 1, "max_hops": 3})
    for bounds in ({}, {"burst": 9, "max_delay": 9}, {"packet": 1500, "max_jitter": 1e-3}):
        mechanism.decide(Request("s1", "s3", 1, max_hops=4, **bounds), Loads(network))
    for kernel in (
        label_kernels.ways_home,
        label_kernels.best_walk,
        label_kernels.best_simple_path,
    ):
        assert len(kernel.signatures) == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"epsilon": -1}, "option epsilon must be greater than or equal to 0"),
        ({"pricing": "free"}, "option pricing must be 'marginal', 'average' or 'flat'"),
        ({"target": "2"}, "option target must be a utilization from 0 to 1, or loads like"),
        ({"target": "s1>s2"}, "option target must be a utilization"),
        ({"target": "s1>s3:1"}, "option target: there is no link 's1>s3'"),
        ({"target": "s1>s2:101"}, "option target: the load of s1>s2 must be at most 100"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        create_mechanism("qos", load_network("line:3"), options)


def test_the_hindsight_optimum_ignores_bounds_and_says_so():
    network = load_network("line:2")
    run = simulate(network, [Request("s1", "s2", 50, packet=1250, max_delay=0.125)], "qos")
    (result,) = add_optima(network, [run], "bound")
    assert (result.cost, result.optimum.value) == pytest.approx((80 / 20, 50 / 50))
    assert "ignores delay bounds" in result.warnings[-1]


@pytest.mark.parametrize("kind", ["bound", "exact"])
def test_the_optimum_may_fill_a_queue_as_the_run_does(kind):
    network = load_network("line:3")
    run = simulate(network, [Request("s1", "s3", 60), Request("s1", "s2", 40)], "qos")
    (result,) = add_optima(network, [run], kind)
    assert run.admitted == 2 and result.optimum.proven
    assert result.optimum.value == pytest.approx(result.cost, rel=1e-9)
