import math

import networkx as nx
import pytest
from threadpoolctl import threadpool_limits

from pricepath.mechanisms import PostedPrice, Request
from pricepath.testbed import generate_requests, simulate
from pricepath.topologies import InputError, Link, Network, load_network

PIPE = Network([Link("a", "b", 10)])


def test_a_departure_makes_room_at_that_very_moment():
    trace = [Request("a", "b", 10, time=time, duration=0.2) for time in (0.1, 0.29, 0.3)]
    assert [d.reason for d in simulate(PIPE, trace).decisions] == [None, "capacity", None]


def test_totals_weigh_each_request_by_its_duration():
    trace = [
        Request("a", "b", 5, 7, time=0, duration=4),
        Request("a", "b", 2, 9, time=1, duration=10),
        Request("a", "b", 1, 3, time=20),
    ]
    result = simulate(PIPE, trace)
    assert result.welfare == 7 * 4 + 9 * 10 + 3
    assert result.revenue == pytest.approx(2 * (math.sqrt(7) - 1) * 10)
    assert result.peak_utilization == pytest.approx(0.7)


def test_social_cost_is_integrated_over_time():
    class Costly(PostedPrice):
        def prices(self, loads):
            return 0 * loads.utilization

        def cost(self, loads):
            return float((loads.reserved**2).sum())

    trace = [Request("a", "b", 1, 50), Request("a", "b", 2, 20, time=3, duration=5)]
    result = simulate(PIPE, trace, Costly)
    assert (result.cost, result.welfare) == (1 + 5 * (9 - 1), 150 - 41)


def test_an_unknown_node_names_its_request():
    with pytest.raises(InputError, match="request 2: unknown node 'z'"):
        simulate(PIPE, [Request("a", "b", 1), Request("a", "z", 1)])


def test_generated_traffic_has_the_load_values_and_demands_asked_for():
    network = load_network("sndlib/abilene")
    hops = dict(nx.shortest_path_length(nx.Graph((k.src, k.dst) for k in network.links)))
    trace = generate_requests(network, 5000, load=3, seed=1)
    assert sum(r.rate * hops[r.src][r.dst] for r in trace) == pytest.approx(3 * 30 * 100)
    assert all(1 <= r.value / r.rate / hops[r.src][r.dst] <= 6 for r in trace)
    busiest = max(network.demands, key=network.demands.get)
    share = network.demands[busiest] / sum(network.demands.values())
    assert sum((r.src, r.dst) == busiest for r in trace) / 5000 == pytest.approx(share, rel=0.1)
    assert trace == generate_requests(network, 5000, load=3, seed=1)
    assert trace != generate_requests(network, 5000, load=3, seed=2)


def test_a_long_trace_is_the_same_on_any_number_of_threads():
    def rates(threads):
        with threadpool_limits(threads):
            return [generate_requests(PIPE, 20_000, seed=seed)[0].rate for seed in range(8)]

    assert rates(1) == rates(2)


def test_with_durations_the_load_is_offered_at_each_moment():
    trace = generate_requests(PIPE, 20000, load=2, duration=5)
    offered = sum(r.rate for r in trace if r.time <= 35 < r.time + r.duration)
    assert offered == pytest.approx(2 * 20, rel=0.1)


def test_generated_traffic_joins_only_connected_nodes():
    network = Network([Link("a", "b", 1, directed=True), Link("c", "d", 1)])
    pairs = {r.src + r.dst for r in generate_requests(network, 100)}
    assert pairs == {"ab", "cd", "dc"}
