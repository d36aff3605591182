"""`split`, `unsplit` and their solver, against the paper and against independent answers."""

import math
import random
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pytest
from commands import ROOT, refusal, run_json
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import scenarios, simple_paths
from scipy.integrate import quad
from scipy.optimize import linprog

from pricepath.mechanisms import Decision, Loads, Path, Request, create_mechanism
from pricepath.mechanisms.convex import flow_shifts
from pricepath.mechanisms.convex.curves import CurveOptions, Curves
from pricepath.mechanisms.convex.newton import newton_step
from pricepath.mechanisms.convex.solver import Demand, least_cost_flow
from pricepath.mechanisms.search.graph import Graph
from pricepath.testbed import generate_requests, hindsight_optimum, simulate
from pricepath.testbed.hindsight import add_optima
from pricepath.testbed.results.result import tally
from pricepath.testbed.studies import splitting
from pricepath.topologies import InputError, Link, Network, load_network
from pricepath.topologies.model import Price

UNLIMITED = {"max_paths": 64, "min_share": 0}
SIOUX_FALLS = ROOT.parent / "shared" / "data" / "sioux-falls"
# Each option, and the price that it means at a load on a link of 10 Mbit/s.
CURVES = [
    ({"curve": "constant", "scale": 3}, lambda x: 3),
    ({"curve": "affine", "base": 1}, lambda x: 1 + x / 10),
    ({"curve": "power", "exponent": 0.5}, lambda x: math.sqrt(x / 10)),
    ({"curve": "mm1"}, lambda x: 10 / (10 - x) ** 2),
    ({"gamma": 3}, lambda x: math.exp(0.3 * x) - 1),
    ({"curve": "0:1,0.5:1,1:11"}, lambda x: 1 + 2 * max(x - 5, 0)),
    ({"curve": lambda u: 1 + math.sin(u)}, lambda x: 1 + math.sin(x / 10)),
]


def costs(instance, mechanism="split", kind="bound", options=None):
    result = simulate(*instance, mechanism, options)
    optimum = add_optima(instance[0], [result], kind)[0].optimum
    assert optimum.objective == "cost" and optimum.proven
    return result.cost, optimum.value


def parallel(*capacities, prices=None):
    prices = prices or [None] * len(capacities)
    return Network(Link("a", "b", c, price=p) for c, p in zip(capacities, prices, strict=True))


def rates(network, rate, **options):
    decision = simulate(network, [Request("a", "b", rate)], "split", options).decisions[0]
    return decision.reason or {path.arcs[0] // 2: path.rate for path in decision.paths}


def test_the_papers_instances_cost_what_it_says():
    assert costs(splitting.three_ways()) == pytest.approx((4, 3))
    assert costs(splitting.three_ways(), kind="exact") == pytest.approx((4, 3))
    for k in (2, 3, 10):
        assert costs(splitting.shortcut(k)) == pytest.approx(((2 * k - 1) ** 2 / 2, k * k - k / 2))
        assert costs(splitting.many_ways(k), "unsplit") == pytest.approx((2, 2 / k))
        assert costs(splitting.many_ways(k), "unsplit", "exact") == pytest.approx((2, 2))
    assert costs(splitting.ambush(), "unsplit", "exact") == pytest.approx((8, 4))


@settings(max_examples=60)
@given(st.integers(2, 8), st.integers(0, 10**6))
def test_affine_prices_keep_the_optimality_conditions_and_the_bound(count, seed):
    network, trace = splitting.random_affine(count, seed)
    loads = np.zeros(len(network.arcs))
    base, scale = np.array([(link.price.base, link.price.scale) for link in network.links]).T
    result = simulate(network, trace, "split", UNLIMITED)
    for request, decision in zip(trace, result.decisions, strict=True):
        for path in decision.paths:
            loads[list(path.arcs)] += path.rate
        prices = base + scale * loads
        least = min(prices[list(p)].sum() for p in simple_paths(network, request.src, request.dst))
        for path in decision.paths:
            assert prices[list(path.arcs)].sum() == pytest.approx(least, abs=1e-5)
    assert result.revenue == pytest.approx(base @ loads + scale @ loads**2 / 2)
    best = hindsight_optimum(network, trace, "split").bound
    assert best - 1e-7 <= result.cost <= 4 * count**2 / (1 + count) ** 2 * best + 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_with_one_source_and_destination_online_is_optimal(seed):
    network, trace = splitting.random_affine(5, seed)
    trace = [replace(request, src="v0", dst="v3") for request in trace]
    online, best = costs((network, trace), options=UNLIMITED)
    assert online == pytest.approx(best)


@pytest.mark.parametrize(("options", "price"), CURVES)
def test_each_curve_charges_its_integral_and_levels_the_paths(options, price):
    network = Network([Link("a", "b", 10), Link("a", "c", 10), Link("c", "b", 10)])
    first, second = simulate(network, [Request("a", "b", 4)] * 2, "unsplit", options).decisions
    assert first.payment == pytest.approx(quad(price, 0, 4)[0], rel=1e-6)
    ways = (quad(price, 4, 8)[0], 2 * quad(price, 0, 4)[0])
    assert second.payment == pytest.approx(min(ways), rel=1e-6)
    (spread,) = simulate(network, [Request("a", "b", 13)], "split", options).decisions
    grid = np.linspace(3.001, 9.999, 500)
    best = min(quad(price, 0, x)[0] + 2 * quad(price, 0, 13 - x)[0] for x in grid)
    assert best * (1 - 1e-3) < spread.payment < best * (1 + 1e-6)


@pytest.mark.parametrize("curve", ["constant", "exponential", "mm1"])
@pytest.mark.parametrize("seed", range(6))
def test_the_maximum_flow_is_carried_and_no_more(seed, curve):
    graph, draw = nx.gnm_random_graph(9, 20, seed=seed), random.Random(seed)
    nx.set_edge_attributes(graph, {e: draw.choice([5, 10, 37]) for e in graph.edges}, "capacity")
    network = Network(Link(f"n{a}", f"n{b}", c) for a, b, c in graph.edges(data="capacity"))
    most = nx.maximum_flow_value(graph, 0, 1)
    fullest = most * 0.999 if curve == "mm1" else most  # A queue is endless on a full link.
    trace = [Request("n0", "n1", most * 1.00001), Request("n0", "n1", fullest)]
    above, at = simulate(network, trace, "split", {"curve": curve}).decisions
    assert above.reason == "capacity"
    assert sum(path.rate for path in at.paths) == pytest.approx(fullest, rel=1e-8)


def test_limits_on_paths_and_shares_hold_before_booking():
    network = parallel(60, 30, 9.5, 0.5)
    assert rates(network, 10, **UNLIMITED) == pytest.approx({0: 6, 1: 3, 2: 0.95, 3: 0.05})
    assert rates(network, 9.95) == pytest.approx({0: 6, 1: 3, 2: 0.95})
    assert rates(network, 9, max_paths=2) == pytest.approx({0: 6, 1: 3})
    assert rates(network, 9, min_share=0.2) == pytest.approx({0: 6, 1: 3})
    assert rates(network, 9, max_paths=1) == {0: 9}
    assert rates(network, 91, max_paths=2) == "capacity"
    # A small overflow is raised to the least share, and cheap narrow links give way to wide ones.
    assert rates(parallel(99, 50, prices=[Price(1), Price(2)]), 100, min_share=0.1) == {
        0: 90,
        1: 10,
    }
    narrow = parallel(4, 4, 4, 9, 9, prices=[Price(1)] * 3 + [Price(2)] * 2)
    assert sum(rates(narrow, 15, max_paths=2).values()) == 15


def test_a_least_share_with_more_digits_than_are_booked():
    network, rate = parallel(1, 5, prices=[Price(1), Price(2)]), 1.0012345614
    assert rates(network, rate) == pytest.approx({0: 0.99 * rate, 1: 0.01 * rate})


def test_slivers_of_room_do_not_upset_the_solver():
    network = parallel(10, 10, 10, 10)
    problem = (Graph(network), Curves.of(network, CurveOptions()))
    room = np.repeat([5, 1e-12, 1e-8, 5], 2)
    for rate in (10 - 1e-8, 10 + 1e-8, 10 + 1e-7):
        found = least_cost_flow(*problem, [Demand(0, 1, rate)], room=room)
        assert sum(found.flows[0].values()) == pytest.approx(rate, rel=1e-12)
        assert found.fits or rate > 10


def test_values_and_departures():
    network = parallel(10, 10, prices=[Price(scale=1)] * 2)
    trace = [
        Request("a", "b", 4, 4, time=0, duration=2),
        Request("a", "b", 4, 11.9, time=1, duration=1),
        Request("a", "b", 4, 11.9, time=2, duration=3),
    ]
    result = simulate(network, trace, "split")
    assert [(d.payment, d.asking) for d in result.decisions] == [(4, None), (0, 12), (4, None)]
    assert result.cost == pytest.approx(4 * 2 + 4 * 3)
    # In hindsight the first makes way for the second.
    optimum = hindsight_optimum(network, trace, "split", kind="exact")
    assert (optimum.value, optimum.bound) == pytest.approx((7.9 * 4,) * 2)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"curve": "0:1,0.5:3,1:2"}, "link 'a' to 'b'.* falls from 3 to 2 at utilization 1"),
        ({"curve": lambda u: u - 1}, "link 'a' to 'b'.* negative"),
        ({"scale": -1}, "link 'a' to 'b'.* scale is -1"),
        ({"curve": "0:1,0.5:2"}, "rise from 0 to 1"),
        ({"curve": "0:1,1:nan"}, "at most 1e"),
        ({"curve": "cubic"}, "must be constant, affine"),
    ],
)
def test_a_bad_curve_is_refused(options, complaint):
    network = Network([Link("c", "a", 1, price=Price(1)), Link("a", "b", 1)])
    with pytest.raises(InputError, match=complaint):
        create_mechanism("split", network, options)


def test_a_falling_price_in_a_file_names_its_link(tmp_path):
    path = tmp_path / "network.yaml"
    path.write_text("links: [{from: a, to: b, capacity: 1, price: {base: 2, scale: -1}}]")
    message = refusal("simulate", path, "--traffic", 1, "--mechanism", "split")
    assert "price scale" in message and "'a' to 'b'" in message


@settings(max_examples=60)
@given(scenarios(max_requests=6, durations=False), st.randoms(use_true_random=False))
def test_constant_prices_give_the_linear_programs_optimum(scenario, draw):
    network, trace = scenario
    links = [replace(link, price=Price(draw.randint(0, 3))) for link in network.links]
    network = replace(network, links=links)
    trace = [replace(request, value=draw.randint(0, 9) * request.rate) for request in trace]
    columns, gains = [np.zeros(len(network.arcs) + len(trace))], [0]
    for number, request in enumerate(trace):
        for path in simple_paths(network, request.src, request.dst):
            if len(path) <= (request.max_hops or 9):
                columns.append(
                    np.bincount([*path, len(network.arcs) + number], None, len(columns[0]))
                )
                price = sum(links[network.arcs[arc].link].price.base for arc in path)
                gains.append(request.value / request.rate - price)
    limits = [arc.capacity for arc in network.arcs] + [request.rate for request in trace]
    best = -linprog(-np.array(gains), np.transpose(columns), limits).fun
    optimum = hindsight_optimum(network, trace, "split")
    assert (optimum.value, optimum.bound) == pytest.approx((best, best), abs=1e-6)


def small_trace(seed, valued, timed):
    draw = random.Random(seed)
    return [
        Request(
            *draw.sample(["s1", "s2", "s3", "s4"], 2),
            draw.uniform(1, 3.5 if valued else 2),
            draw.uniform(0, 9) if valued else None,
            time=number,
            duration=draw.uniform(1, 4) if timed else None,
        )
        for number in range(5)
    ]


@pytest.mark.parametrize(("seed", "valued", "timed"), list(product(range(4), *[(0, 1)] * 2)))
def test_the_exact_unsplit_optimum_equals_brute_force(seed, valued, timed):
    network, trace = load_network("ring:4", capacity=5), small_trace(seed, valued, timed)
    options = {"curve": ("mm1", "exponential")[seed % 2]}
    mechanism = create_mechanism("unsplit", network, options)
    choices = [
        [Decision((Path((), arcs, r.rate),)) for arcs in simple_paths(network, r.src, r.dst)]
        + [Decision(reason="price")] * valued
        for r in trace
    ]
    best = -math.inf
    for decisions in product(*choices):
        try:
            best = max(best, tally("", mechanism, trace, decisions).welfare)
        except ValueError as error:
            assert "overbook" in str(error)
    optimum = hindsight_optimum(network, trace, "unsplit", options, kind="exact")
    assert (optimum.value, optimum.bound) == pytest.approx((abs(best),) * 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_split_optimum_is_the_best_set_of_requests(seed):
    network, trace = load_network("ring:4", capacity=4), small_trace(seed, True, seed % 2)
    best = 0
    for taken in product((0, 1), repeat=len(trace)):
        chosen = [request for request, take in zip(trace, taken, strict=True) if take]
        try:
            cost = hindsight_optimum(network, [replace(r, value=None) for r in chosen], "split")
        except InputError as error:
            assert "do not fit" in str(error)
            continue
        best = max(best, sum(r.value * r.weight for r in chosen) - cost.value)
    optimum = hindsight_optimum(network, trace, "split", kind="exact")
    assert (optimum.value, optimum.bound) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.parametrize(("name", "kind"), [("split", "bound"), ("unsplit", "exact")])
@settings(max_examples=25)
@given(scenarios(max_requests=6))
def test_no_run_beats_the_bound(name, kind, scenario):
    (result,) = add_optima(scenario[0], [simulate(*scenario, name)], kind)
    sign = 1 if result.optimum.objective == "welfare" else -1
    assert sign * result.achieved <= sign * result.optimum.value + 1e-6
    assert sign * result.optimum.value <= sign * result.optimum.bound


def test_a_search_that_is_cut_short_brackets_the_optimum():
    network = load_network("sndlib/polska", capacity=100)
    demands = [Demand(a, b, 3.0, 4.0) for a in range(12) for b in range(12) if a != b]
    problem = (Graph(network), Curves.of(network, CurveOptions()), demands)
    best = least_cost_flow(*problem)
    assert best.fits and best.gap <= 1e-10
    for rounds in (0, 1, 2):
        early = least_cost_flow(*problem, rounds=rounds)
        assert early.bound < best.cost and (not early.fits or early.cost > best.cost)


def test_a_busy_network_keeps_the_limits_and_compiles_nothing():
    network = load_network("sndlib/polska", capacity=100)
    create_mechanism("split", network)
    kernels = (
        flow_shifts.survey,
        flow_shifts.search,
        flow_shifts.extend,
        flow_shifts.shift,
        newton_step,
    )
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5
    trace = generate_requests(network, 150, duration=10, load=1)
    result = simulate(network, trace, "split", {"max_paths": 3, "min_share": 0.15})
    assert {len(decision.paths) for decision in result.decisions} == {0, 1, 2, 3}
    for request, decision in zip(trace, result.decisions, strict=True):
        assert all(path.rate > 0.15 * request.rate - 1e-6 for path in decision.paths)
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5


def test_a_link_that_is_down_is_not_used():
    network = parallel(10, 10, 10)
    loads = Loads(network)
    loads.usable[2] = False
    paths = create_mechanism("split", network).decide(Request("a", "b", 8), loads).paths
    assert {path.arcs: path.rate for path in paths} == {(0,): 4, (4,): 4}


@pytest.mark.skipif(not SIOUX_FALLS.exists(), reason="the data is not in this checkout")
def test_sioux_falls_has_its_published_optimum():
    files = (SIOUX_FALLS / "network.json", "--requests", SIOUX_FALLS / "requests.csv")
    result = run_json("simulate", *files, "--mechanism", "split", "--optimum", "bound")
    for figure in ("value", "bound"):
        assert result["optimum"][figure] == pytest.approx(4_231_335.287107, rel=1e-9)
    assert result["admitted"] == 528 and result["cost"] > result["optimum"]["value"]


def test_the_study_finds_prices_nearer_the_optimum_than_ecmp():
    rows = splitting.STUDY.carry_out(quick=True)
    assert len(splitting.STUDY.draw(rows).axes) == 3
    ratio = {(row["size"], row["series"]): row["ratio"] for row in rows}
    assert ratio[4, "split, Proposition 3.5"] == pytest.approx(7 / 4)
    for mechanism in ("split", "unsplit"):
        assert 1 < ratio[0.6, mechanism] < 1.1 < ratio[0.6, "ECMP"]


def test_ecmp_divides_at_each_node():
    network = Network(Link(*ends, 1) for ends in ("sa", "sb", "ac", "ad", "bd", "ct", "dt"))
    loads = splitting.ecmp_loads(network, [Request("s", "t", 8)])
    assert loads[::2].tolist() == [4, 4, 2, 2, 4, 2, 6] and not loads[1::2].any()
