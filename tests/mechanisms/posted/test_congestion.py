"""`congestion`, `index`, and the guarantees of exponential prices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import scenarios

from pricepath.mechanisms import Loads, Path, Request, create_mechanism
from pricepath.mechanisms.posted.guarantees import guarantees
from pricepath.testbed import simulate
from pricepath.topologies import InputError, Link, Network

# Y: least α, y(0.25), y(0.5), the index ratio, k.
REFERENCE = {
    20: (4.3060, 3.442, 9.688, 22.379, 1.106031),
    200: (5.3647, 5.858, 26.062, 72.664, 1.030931),
    4000: (7.5135, 13.255, 108.267, 327.826, 1.006733),
}
both = pytest.mark.parametrize("name", ["congestion", "index"])


def parallel(*capacities):
    return Network([Link("a", "b", capacity, directed=True) for capacity in capacities])


def prices_at(mechanism, utilization):
    loads = Loads(mechanism.network)
    loads.book(Path((), (arc,), utilization * c) for arc, c in enumerate(loads.capacity))
    return mechanism.prices(loads)


@pytest.mark.parametrize("ceiling", REFERENCE)
def test_the_curves_match_the_reference_to_its_digits(ceiling):
    options = {"max_density": ceiling / 20, "weight": 2}
    best, index = (create_mechanism(n, parallel(40), options) for n in ("congestion", "index"))
    curve = [round(prices_at(best, rho)[0] * 20, 3) for rho in (0.25, 0.5)]
    found = (round(best.ratio, 4), *curve, round(index.ratio, 3), round(index.k[0], 6))
    assert found == REFERENCE[ceiling]
    assert prices_at(index, 0.5)[0] * 20 == pytest.approx((1 - index.k[0] / 2) ** -2)


def test_each_link_of_a_mixed_network_has_its_own_curve():
    network = parallel(4000, 0.5, 20, math.inf, 200, 20)
    mechanism = create_mechanism("congestion", network, {"max_density": 1})
    expected = [108.267 / 4000, 2, 9.688 / 20, 0, 26.062 / 200, 9.688 / 20]
    assert prices_at(mechanism, 0.5) == pytest.approx(expected, rel=1e-4)
    assert round(mechanism.ratio, 4) == 7.5135


@both
@settings(max_examples=12)
@given(st.floats(0.05, 14))
def test_a_curve_rises_above_marginal_cost_to_the_top_value(name, exponent):
    ceiling = 10**exponent
    mechanism = create_mechanism(name, parallel(1e6), {"max_density": ceiling / 1e6})
    rho = np.linspace(0, mechanism.limits[0], 30)
    y = np.array([prices_at(mechanism, point)[0] * 1e6 for point in rho])
    assert y[0] == pytest.approx(1) and y[-1] >= ceiling * (1 - 1e-5)
    assert (np.diff(y) > 0).all() and (y >= (1 - rho) ** -2 * (1 - 1e-5)).all()
    assert mechanism.ratio >= 4


@both
@settings(max_examples=25)
@given(scenarios())
def test_no_link_is_loaded_past_its_limit_even_at_any_price(name, scenario):
    network, requests = scenario
    mechanism, loads = create_mechanism(name, network, {"max_density": 1}), Loads(network)
    for request in requests:
        loads.book(mechanism.reroute(request, loads).paths)
    assert (loads.utilization <= 1 - loads.capacity**-0.5 + 1e-12).all()


@both
def test_welfare_is_net_of_the_queues_and_broken_assumptions_are_named(name):
    trace = [Request("a", "b", 2, 100), Request("a", "b", 0.1)]
    result = simulate(parallel(4), trace, name, {"max_density": 3, "weight": 3})
    assert [decision.reason for decision in result.decisions] == [None, "capacity"]
    assert (result.cost, result.welfare) == (3, 97)
    assert "above max_density = 3" in result.warnings[0] and "small requests" in result.warnings[1]
    with pytest.raises(InputError, match="capacity / weight must be at most"):
        create_mechanism(name, parallel(1e9), {"max_density": 1e18})
    assert create_mechanism(name, Network([])).prices(Loads(Network([]))).shape == (0,)


def test_guarantees_follow_the_proofs():
    def saturated(prices):
        return 2 * (math.e - 1) * 48 / prices

    e = math.expm1
    mixed, line, *trees = guarantees(1, 6, 2, 8, spread=4)
    assert mixed.ratio == pytest.approx(saturated(e(1) + 8 * e(1 / 8)))
    assert line.ratio == pytest.approx(saturated(e(1) + 2 * e(0.5)))
    assert line.paper_gamma == pytest.approx(2 * math.log((math.e - 1) * 24 + 1))
    assert line.paper_ratio == pytest.approx(4 * (math.e - 1) * line.paper_gamma + 2)
    expected = [4 * e(0.5), 2 * e(0.5) + e(1), 4 * e(0.5), 2 * e(1)]
    assert [tree.ratio for tree in trees] == pytest.approx([saturated(d) for d in expected])
    assert trees[0].paper_gamma == pytest.approx(2 * math.log(13))
    assert trees[3].paper_gamma == pytest.approx(math.log(25))


@given(st.floats(1e-3, 200), st.floats(1, 1e18), st.integers(1, 5000), st.integers(0, 10**6))
def test_guarantees_are_finite_for_any_options(gamma, density, least, more):
    for found in guarantees(gamma, density, least, least + more, spread=3):
        assert all(0 < figure < math.inf for figure in found[1:])
