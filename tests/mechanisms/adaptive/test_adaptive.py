"""Prices that learn: what they win, what they may depend on, and what they remember."""

import json
import math
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest

from pricepath.mechanisms import Calendar, Loads, Request, create_mechanism
from pricepath.mechanisms.adaptive.changepoints import shift_in_level, shift_in_mix
from pricepath.mechanisms.adaptive.clearing import clearing_prices
from pricepath.mechanisms.adaptive.forecast import WINDOW
from pricepath.mechanisms.adaptive.memory import recalled
from pricepath.mechanisms.search.graph import Graph
from pricepath.mechanisms.search.trees import graph_arrays
from pricepath.testbed import generate_requests, hindsight_optimum, simulate
from pricepath.testbed.traffic.line_and_tree import hard_instance
from pricepath.topologies import InputError, Link, Network, load_network

NETWORK = load_network("random:8,seed=3")


def won(trace, name="adaptive", network=NETWORK, start=0, **options):
    decisions = simulate(network, trace, name, options).decisions
    pairs = list(zip(trace, decisions, strict=True))[start:]
    return sum(request.value * request.weight for request, d in pairs if d.admitted)


def teach(mechanism, trace, loads=None):
    loads = loads or Loads(mechanism.network)
    for request in trace:
        decision = mechanism.decide(request, loads)
        loads.book(decision.paths)
        if learn := mechanism.observe(request, decision, loads):
            learn()
    return loads


@pytest.mark.parametrize("values", ["uniform:1,6", "loguniform:1,100", "uniform:1e-6,6e-6"])
def test_with_a_horizon_it_nears_the_fractional_bound(values):
    trace = generate_requests(NETWORK, 2000, load=3, values=values)
    assert won(trace, horizon=2000) > 0.9 * hindsight_optimum(NETWORK, trace).bound


@pytest.mark.parametrize("values", ["uniform:1,6", "loguniform:1,100"])
def test_in_steady_state_it_beats_both_baselines(values):
    trace = generate_requests(NETWORK, 3000, load=3, values=values, duration=10)
    assert won(trace) > 1.02 * max(won(trace, "first-come"), won(trace, "exponential"))


@pytest.mark.parametrize("options", [{}, {"horizon": 1000}])
@pytest.mark.parametrize("duration", [None, 10])
def test_at_low_load_it_turns_little_away(options, duration):
    trace = generate_requests(NETWORK, 1000, load=0.3, duration=duration)
    assert won(trace, **options) > 0.98 * won(trace, "first-come")


def test_values_that_only_repeat_the_quote_do_not_drag_prices_down():
    trace = generate_requests(NETWORK, 600, load=3, values="loguniform:1,100", duration=10)
    mechanism, calendar, revenue = create_mechanism("adaptive", NETWORK), Calendar(NETWORK), 0
    for number, request in enumerate(trace):
        calendar.advance(request.time)
        if (quote := mechanism.plan(request, calendar)).admitted:
            calendar.book(quote.schedule)
            revenue += quote.total
        if number % 2 or quote.admitted:  # Half ask for a quote first, and book only if it suits.
            offer = request if number % 2 else replace(request, value=quote.payment)
            (mechanism.observe(offer, quote, calendar.loads) or bool)()
    assert revenue > 0.9 * simulate(NETWORK, trace, "adaptive").revenue


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize("name", ["line:17", "tree:depth=5,decay=0.5"])
def test_on_hard_instances_it_wins_half_of_what_the_worst_case_curve_does(name, paced):
    network, hops = load_network(name), 5 if "tree" in name else 16
    trace = hard_instance(1, hops, 6, capacity=100, tree="tree" in name, group=32)
    theory = won(trace, "exponential", network, gamma="theory", max_hops=hops)
    assert won(trace, network=network, horizon=len(trace) if paced else None) > theory / 2


@pytest.mark.parametrize("before, after", [("1,6", "10,60"), ("10,60", "1,6")])
def test_it_follows_a_shift_in_values(before, after):
    shifted = steady = 0
    for seed in range(3):
        old, new = (
            generate_requests(NETWORK, 1200, load=3, values=f"uniform:{v}", duration=10, seed=seed)
            for v in (before, after)
        )
        shifted += won(old[:600] + new[600:], start=800)
        steady += won(new, start=800)
    assert shifted > 0.95 * steady


def test_it_follows_demand_to_other_links():
    network = load_network("line:3")
    draw = np.random.default_rng(0)
    east = [
        Request("s1", "s2", 1, v, time=i, duration=300)
        for i, v in enumerate(draw.uniform(1, 6, 1200))
    ]
    mechanism, empty = create_mechanism("adaptive", network), Loads(network)
    for request in east[:1000] + [replace(r, src="s3") for r in east[1000:]]:
        if learn := mechanism.observe(request, mechanism.decide(request, empty), empty):
            learn()
    prices = mechanism.prices(empty)
    assert prices[3] > 10 * prices[0]


def test_flows_that_are_released_without_a_duration_free_their_room():
    network = load_network("line:2")
    values = np.random.default_rng(0).uniform(1, 6, 1500)
    mechanism, loads, decisions = create_mechanism("adaptive", network), Loads(network), []
    for number, value in enumerate(values):
        if number >= 50:
            loads.release(decisions[number - 50].paths)
        decisions.append(mechanism.decide(Request("s1", "s2", 1, value), loads))
        teach(mechanism, [Request("s1", "s2", 1, value)], loads)
    assert all(decision.admitted for decision in decisions[500:])


def test_a_price_depends_on_earlier_requests_only():
    trace = generate_requests(NETWORK, 200, load=1)
    decisions = simulate(NETWORK, trace, "adaptive", {"horizon": 400}).decisions
    for last in [i for i, decision in enumerate(decisions) if decision.admitted][10::25]:
        lie = [*trace[:last], replace(trace[last], value=1e9)]
        assert (
            simulate(NETWORK, lie, "adaptive", {"horizon": 400}).decisions == decisions[: last + 1]
        )


def test_one_absurd_value_does_not_move_the_prices_much():
    trace = generate_requests(NETWORK, 600, load=3)
    wild = [*trace[:100], replace(trace[100], value=1e18), *trace[101:]]
    assert won(wild, start=101, horizon=600) > 0.9 * won(trace, start=101, horizon=600)


@pytest.mark.parametrize("value", [None, 0, 1e-300, 1e18])
@pytest.mark.parametrize("stays", [(None,), (1e-6,), (None, 5, 1e12)])
def test_odd_traffic_leaves_prices_finite(value, stays):
    network = Network([Link("a", "b", math.inf), Link("b", "c", 1e-3), Link("c", "d", 1e9)])
    trace = [
        Request(*pair, rate, value if i % 5 else 2, duration=stays[i % len(stays)])
        for i, (pair, rate) in enumerate([("ab", 1e6), ("ad", 1e-6), ("dc", 3)] * 20)
    ]
    mechanism = create_mechanism("adaptive", network, {"horizon": 30})
    with np.errstate(all="raise", under="ignore"):
        assert np.isfinite(mechanism.prices(teach(mechanism, trace))).all()
    json.dumps(mechanism.memory(), allow_nan=False)


def test_memory_survives_json_and_a_network_that_is_discovered_again():
    first = create_mechanism("adaptive", NETWORK, {"horizon": 900})
    loads = teach(first, generate_requests(NETWORK, 300, load=1))
    memory = first.memory()
    for links in ([], NETWORK.links[:3], NETWORK.links[::-1], NETWORK.links):
        again = create_mechanism("adaptive", Network(links), {"horizon": 900})
        again.recall(json.loads(json.dumps(memory)))
        assert again.prices(Loads(again.network)).shape == (2 * len(links),)
        memory = again.memory()
    assert (again.prices(loads) == first.prices(loads)).all() and memory == first.memory()
    with pytest.raises(InputError, match="cannot read what was learned: version"):
        again.recall(memory | {"version": 3})
    for damage in ({"history": memory["history"][:-8]}, {"nodes": []}, {"forecast": {}}):
        with pytest.raises(InputError, match="cannot read what was learned: its packed numbers"):
            again.recall(memory | damage)


def test_a_memory_of_version_1_is_recalled_and_kept_whole():
    history = [["a", "b", 1, 2.5, 0, None, 1, 1], ["b", "a", 0.1, None, 3, 7, 0, 1]]
    traits = {"since": 0, "surprises": 0, "unsure": False, "turnover": 0, "low": 1, "reach": 1}
    arcs = [[["b", "a", 0], [3, 0, 0, 0, 0]], [["a", "b", 0], [2, 1, 0, 0.5, 0]]]
    forecast = {"count": 90, "arcs": arcs} | traits
    memory = {"version": 1, "count": 90, "history": history, "forecast": forecast}
    network = Network([Link("a", "b", 10)])
    for _ in range(2):
        mechanism = create_mechanism("adaptive", network)
        mechanism.recall(memory)
        assert mechanism.prices(Loads(network)) == pytest.approx([2 * np.exp(-0.5), 3])
        memory = json.loads(json.dumps(mechanism.memory()))
        assert list(map(list, recalled(memory)[1].seen)) == [[*row, 0] for row in history]


def test_it_learns_on_after_nodes_have_gone():
    first = create_mechanism("adaptive", NETWORK)
    teach(first, generate_requests(NETWORK, 100))
    rest = Network([NETWORK.links[0], Link("new", "s1", 5)])
    again = create_mechanism("adaptive", rest)
    again.recall(first.memory())
    teach(again, generate_requests(rest, 40))
    assert again.memory()["forecast"]["count"] > 100
    assert len(again.memory()["forecast"]["names"]) == 4


def test_observing_leaves_the_work_for_later_and_memory_is_bounded():
    mechanism, loads = create_mechanism("adaptive", NETWORK), Loads(NETWORK)
    backlog = [
        mechanism.observe(request, mechanism.decide(request, loads), loads)
        for request in generate_requests(NETWORK, WINDOW + 200)
    ]
    assert mechanism.memory()["forecast"] is None
    assert len(b64decode(mechanism.memory()["history"])) == 56 * WINDOW
    next(filter(None, backlog))()
    assert mechanism.memory()["forecast"]["count"] > WINDOW + 150


def test_clearing_prices_match_the_duals_worked_out_by_hand():
    # Values are even on (0, 10), so 100 Mbit/s of demand clears 10 + 20 of room at a price of 7.
    graph = Graph(Network([Link("a", "b", 1, directed=True)] * 2))
    ends = np.zeros(1000, np.int64), np.ones(1000, np.int64)
    prices, flow = clearing_prices(
        graph_arrays(graph),
        (*ends, np.full(1000, 0.1), np.log(np.linspace(0.005, 9.995, 1000))),
        (np.array([10.0, 20.0]), np.zeros(2)),
        *(np.ones(2), 1.0, 0.01, 3000),
    )
    assert prices == pytest.approx([7, 7], rel=0.03) and flow == pytest.approx([10, 20], rel=0.03)


def test_shifts_are_found_where_they_are_and_not_in_noise():
    draw = np.random.default_rng(0)
    for _ in range(30):
        assert shift_in_level(draw.normal(size=500)).strength < 4.5
        assert shift_in_mix(draw.zipf(1.5, 500) % 40).strength < 4.5
    level = shift_in_level(np.append(draw.normal(size=500), draw.normal(3, size=40)))
    mix = shift_in_mix(np.append(draw.integers(0, 8, 500), draw.integers(6, 12, 60)))
    assert level.strength > 4.5 and abs(level.start - 500) < 5
    assert mix.strength > 4.5 and abs(mix.start - 500) < 15


@pytest.mark.parametrize("duration", [None, 10])
@pytest.mark.parametrize(
    ("size", "value", "tenant"),
    [(1e6, 1e12, None), (90, 1e12, None), (1e-4, 1e12, None), (1e-4, 2e-3, "cheat")],
)
def test_false_demand_does_little_harm(size, value, tenant, duration):
    honest, mixed = generate_requests(NETWORK, 1500, load=3, duration=duration), []
    honest = [replace(r, tenant=tenant and f"t{n % 5}") for n, r in enumerate(honest)]
    for number, request in enumerate(honest):
        mixed.append(request)
        if number > 600 and number % 3 == 0:
            mixed.append(replace(request, rate=size, value=value, tenant=tenant))
    pairs = [*zip(mixed, simulate(NETWORK, mixed, "adaptive").decisions, strict=True)]
    kept = sum(r.worth for r, d in pairs if d.admitted and r.rate != size)
    paid = sum(d.payment * r.weight for r, d in pairs if r.rate == size)
    assert kept + paid > 0.93 * won(honest)
