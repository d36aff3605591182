import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import scenarios, simple_paths

from pricepath.mechanisms import Loads, Path, PostedPrice, Request, create_mechanism
from pricepath.testbed import simulate
from pricepath.topologies import InputError, Link, Network, load_network


class Fixed(PostedPrice):
    table = ()

    def prices(self, loads):
        return np.array(self.table)


@pytest.mark.parametrize("name, base", [("first-come", 1), ("exponential", 7)])
@settings(max_examples=150)
@given(scenarios())
def test_the_path_is_the_cheapest_by_brute_force(name, base, scenario):
    network, requests = scenario
    mechanism, loads = create_mechanism(name, network), Loads(network)
    used = [0.0] * len(network.arcs)
    for request in requests:
        paths = list(simple_paths(network, request.src, request.dst))
        paths = [path for path in paths if len(path) <= (request.max_hops or 9)]
        offers = {
            path: request.rate * sum(base ** (used[a] / network.arcs[a].capacity) - 1 for a in path)
            for path in paths
            if all(used[a] + request.rate <= network.arcs[a].capacity + 1e-12 for a in path)
        }
        decision = mechanism.decide(replace(request, value=None), loads)
        if not offers:
            assert decision.reason == ("capacity" if paths else "unreachable")
            continue
        least = pytest.approx(min(offers.values()), rel=1e-7, abs=1e-12)
        assert offers[decision.paths[0].arcs] == least
        assert decision.payment == least
        ties = [path for path, offer in offers.items() if offer == min(offers.values())]
        assert len(decision.paths[0].arcs) <= min(map(len, ties))
        loads.book(decision.paths)
        for arc in decision.paths[0].arcs:
            used[arc] += request.rate


@given(st.integers(0, 500), st.integers(1, 5), st.randoms(use_true_random=False))
def test_hop_limits_on_dense_networks_match_brute_force(seed, limit, draw):
    network = load_network(f"random:7,degree=4,seed={seed}")
    mechanism = Fixed(network, max_hops=limit)
    mechanism.table = [draw.choice([0, 0, 1, 2, 9]) for _ in network.arcs]
    ranks = [
        (sum(mechanism.table[arc] for arc in path), len(path))
        for path in simple_paths(network, "s1", "s7")
        if len(path) <= limit
    ]
    decision = mechanism.decide(Request("s1", "s7", 1), Loads(network))
    found = [(decision.payment, len(path.arcs)) for path in decision.paths]
    assert found == sorted(ranks)[:1]


def test_rounding_does_not_break_a_tie_in_favour_of_more_hops():
    steps = ["sa", "ab", "bt", "sc", "cd", "de", "et"]
    network = Network(Link(*step, 1, directed=True) for step in steps)
    mechanism = Fixed(network)
    mechanism.table = [0.1, 0.2, 0.3, 0.3, 0.2, 0.1, 0]
    assert 0.1 + 0.2 + 0.3 > 0.3 + 0.2 + 0.1
    assert mechanism.decide(Request("s", "t", 1), Loads(network)).paths[0].nodes == tuple("sabt")


def test_the_seed_spreads_ties_evenly():
    network = load_network("ring:4")
    middles = Counter(
        simulate(network, [Request("s1", "s3", 1)], seed=seed).decisions[0].paths[0].nodes[1]
        for seed in range(200)
    )
    assert 70 < middles["s2"] < 130 and middles["s2"] + middles["s4"] == 200


def test_the_payment_is_at_the_loads_before_admission():
    price = 10 * 2 * (math.sqrt(7) - 1)
    trace = [Request("s1", "s3", 50, 0), Request("s1", "s3", 10, price - 1e-6)]
    trace += [Request("s1", "s3", 10, price + 1e-6), Request("s3", "s1", 10, 0)]
    free, refused, paid, back = simulate(load_network("line:3"), trace).decisions
    assert free.admitted and free.payment == 0
    assert (refused.reason, refused.payment, refused.asking) == ("price", 0, pytest.approx(price))
    assert paid.payment == pytest.approx(price)
    assert back.admitted and back.payment == 0


@pytest.mark.parametrize(
    "options, gamma",
    [
        ({}, math.log(7)),
        ({"max_density": "99"}, math.log(100)),
        ({"gamma": "4"}, 4),
        ({"gamma": "theory", "max_hops": 10, "min_hops": 2}, 2 * math.log((math.e - 1) * 30 + 1)),
        ({"gamma": "theory"}, 2 * math.log((math.e - 1) * 7 * 6 + 1)),
    ],
)
def test_gamma(options, gamma):
    mechanism = create_mechanism("exponential", load_network("line:8"), options)
    assert mechanism.gamma == pytest.approx(gamma)


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("exponental", {}, "did you mean 'exponential'"),
        ("exponential", {"gama": 1}, "unknown option 'gama'; did you mean 'gamma'"),
        ("exponential", {"gamma": "nan"}, "option gamma must be .* or 'theory', not 'nan'"),
        ("exponential", {"max_density": -1}, "option max_density must be greater than 0"),
        ("exponential", {"min_hops": 3, "max_hops": 2}, "min_hops 3 is above max_hops 2"),
        ("first-come", {"seed": 1}, "seed is not a mechanism's option"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        create_mechanism(name, load_network("line:3"), options)


def test_broken_assumptions_are_warned_of():
    network = load_network("line:3")
    assert not simulate(network, [Request("s1", "s3", 5, 60)]).warnings
    trace = [
        Request("s1", "s3", 5, 61),
        Request("s1", "s2", 52),
        Request("s1", "s2", 1, max_delay=5),
    ]
    density, size, delay = simulate(network, trace).warnings
    assert "from request 1" in density and "max_density = 6" in density
    assert "from request 2" in size and "51.39" in size
    assert "ignores max_delay" in delay


@pytest.mark.parametrize("table", [[-1, 0], [math.nan, 0], [1]])
def test_a_curve_that_would_mislead_the_search_is_refused(table):
    mechanism = Fixed(load_network("line:2"))
    mechanism.table = table
    with pytest.raises(ValueError, match="price ≥ 0"):
        mechanism.decide(Request("s1", "s2", 1), Loads(mechanism.network))


@pytest.mark.parametrize("rates, capacity", [([0.1, 0.2], 0.3), ([100 / 6] * 6, 100)])
def test_rates_that_add_up_to_the_capacity_fit_and_no_more(rates, capacity):
    trace = [Request("a", "b", rate) for rate in [*rates, 1e-6]]
    decisions = simulate(Network([Link("a", "b", capacity)]), trace, "first-come").decisions
    assert [decision.reason for decision in decisions] == [None] * len(rates) + ["capacity"]


def test_a_booking_that_does_not_fit_changes_nothing():
    loads = Loads(Network([Link("a", "b", 10), Link("b", "c", 1)]))
    with pytest.raises(ValueError, match="overbook"):
        loads.book([Path(("a", "b", "c"), (0, 2), 2)])
    assert not loads.reserved.any()
