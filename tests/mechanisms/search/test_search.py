import heapq
import math
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pricepath.mechanisms import Loads, Path, Request
from pricepath.mechanisms.loads import all_to_units, to_units
from pricepath.mechanisms.search import kernels
from pricepath.mechanisms.search.graph import Graph
from pricepath.mechanisms.search.offers import exact_sum
from pricepath.mechanisms.timeline import timeline
from pricepath.topologies import InputError, Link, Network, load_network


def dijkstra(graph, prices, loads, src, dst, salt):
    """The textbook search, by cost, then hops, then the draw."""
    best, via, frontier = {src: (0.0, 0)}, {}, [(0.0, 0, src)]

    def draw(arc):
        return kernels._draw(salt, arc, loads[arc])

    while frontier:
        cost, hops, node = heapq.heappop(frontier)
        for arc in np.flatnonzero((graph.tail == node) & (prices < math.inf)).tolist():
            onward, label = graph.head[arc], (cost + kernels.shortened(prices[arc]), hops + 1)
            if label < best.get(onward, (math.inf, 0)):
                best[onward], via[onward] = label, arc
                heapq.heappush(frontier, (*label, onward))
            elif label == best[onward] and best[node] == (cost, hops):
                via[onward] = min(via[onward], arc, key=draw)
    path = []
    while dst in via:
        path.insert(0, via[dst])
        dst = graph.tail[via[dst]]
    return path


@pytest.mark.parametrize("name", ["fattree:4", "random:30,degree=10", "geometric:60", "ring:8"])
@pytest.mark.parametrize("table", [[0], [0, 0, 1, 2], [0.1, 0.2, 0.3], [1e-17, 1, 3e-16, math.inf]])
def test_paths_and_ties_are_those_of_dijkstras_search(name, table):
    network, draw = load_network(name), random.Random(1)
    graph, loads = Graph(network, seed=5), Loads(network)
    for _ in range(25):
        prices = np.array([draw.choice(table) for _ in network.arcs], float)
        src, dst = draw.sample(range(len(network.nodes)), 2)
        salt = hash((5, src, dst)) % 2**63
        request = Request(network.nodes[src].name, network.nodes[dst].name, draw.random())
        found = graph.cheapest(request, prices, loads)
        expected = dijkstra(graph, prices, loads.reserved, src, dst, salt)
        assert ([] if found == "capacity" else list(found.arcs)) == expected
        loads.book([found] if expected else [])


def test_the_reason_for_a_refusal_follows_links_that_fail_and_return():
    network = Network([Link("a", "b", 1)])
    graph, loads, reasons = Graph(network), Loads(network), []
    for loads.usable[0] in (True, False, True):
        reasons.append(graph.cheapest(Request("a", "b", 2), np.zeros(2), loads))
    assert reasons == ["capacity", "unreachable", "capacity"]


def test_the_loads_of_another_network_are_refused():
    graph, other = Graph(load_network("line:4")), Loads(load_network("line:2"))
    with pytest.raises(ValueError, match="mechanism's network"):
        graph.cheapest(Request("s1", "s4", 1), np.zeros(2), other)


def test_paths_that_share_an_arc_must_fit_it_together():
    loads, path = Loads(Network([Link("a", "b", 10)])), Path(("a", "b"), (0,), 6)
    assert loads.fits([path]) and not loads.fits([path, path])


@settings(max_examples=300)
@given(st.lists(st.floats(0, 1e30) | st.integers(-110, 3).map(lambda power: 2.0**power)))
@example([1.0, 2.0**-53, 2.0**-106])
def test_the_compiled_sum_is_fsum(terms):
    assert exact_sum(np.array(terms, float), np.arange(len(terms))) == math.fsum(terms)


@given(st.lists(st.floats(1e-6, 1e9) | st.sampled_from([0.1, 100 / 6, 2.5e-6, 1.0000000005])))
def test_rates_become_the_same_units_by_the_column(rates):
    assert all_to_units(np.array(rates)).tolist() == list(map(to_units, rates))


def by_heap(requests):
    leaving, now = [], 0.0
    for number, request in enumerate(requests):
        now = request.time or now
        while leaving and round(leaving[0][0], 9) <= round(now, 9):
            yield heapq.heappop(leaving)
        yield now, number, True
        if request.duration:
            heapq.heappush(leaving, (now + request.duration, number, False))
    yield from sorted(leaving)


@pytest.mark.parametrize("start", [0, 5e6, 9e11])
def test_the_timeline_is_that_of_a_heap_of_departures(start):
    draw, time, requests = random.Random(2), start, []
    for _ in range(2000):
        time += draw.choice([0, 0.1, 0.1, 0.2, 3e-10])
        stay = draw.choice([None, 1e-6, 0.1, 0.2, 0.3, 0.1 + 7e-10])
        requests.append(Request("a", "b", 1, time=draw.choice([time, time, None]), duration=stay))
    assert list(timeline(requests)) == list(by_heap(requests))


def test_a_trace_out_of_order_is_refused():
    with pytest.raises(InputError, match="request 3: time 4 is before 5"):
        list(timeline([Request("a", "b", 1, time=time) for time in (5, None, 4, 3)]))
