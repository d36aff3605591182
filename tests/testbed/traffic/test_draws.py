import networkx as nx
import numpy as np

from pricepath.mechanisms.search.graph import Graph
from pricepath.testbed import generate_requests
from pricepath.testbed.traffic.draws import _reachable
from pricepath.topologies import Link, Network, Node, load_network


def test_a_few_requests_on_a_long_line_take_a_few_searches(monkeypatch):
    searches, search = [], Graph.hops_from
    monkeypatch.setattr(Graph, "hops_from", lambda *args: searches.append(1) or search(*args))
    assert len(generate_requests(load_network("line:2000"), 10)) == 10
    assert len(searches) <= 12


def test_the_nodes_within_reach_are_those_that_networkx_finds():
    for seed in range(20):
        pairs = nx.gnm_random_graph(12, 13, seed, directed=True).edges
        links = [Link(str(a), str(b), 1, directed=bool(i % 3)) for i, (a, b) in enumerate(pairs)]
        network = Network(links, [Node(str(i)) for i in range(12)])
        graph = nx.DiGraph((arc.src, arc.dst) for arc in network.arcs)
        graph.add_nodes_from(node.name for node in network.nodes)
        expected = [len(nx.descendants(graph, node.name)) for node in network.nodes]
        assert np.array_equal(_reachable(network, Graph(network)), expected)
