"""The convex solver on a large network, and split decisions beside single-path ones."""

import argparse
import math
import time

import networkx as nx
import numpy as np

from pricepath.mechanisms.convex.curves import CurveOptions, Curves
from pricepath.mechanisms.convex.solver import Demand, compile_solver, least_cost_flow
from pricepath.mechanisms.search.graph import Graph
from pricepath.testbed import generate_requests, simulate
from pricepath.topologies import Link, Network, load_network
from pricepath.topologies.model import Price

NODES, DEMANDS_PER_NODE = 1000, 4


def large(shape: str, graph: nx.Graph, scale: float) -> None:
    """Prices of the form base + scale · load⁴, with random terms, and random demands."""
    draw, nodes, links = np.random.default_rng(0), len(graph), len(graph.edges)
    network = Network(
        Link(f"n{a}", f"n{b}", math.inf, price=Price(base, scale * base * factor, 4))
        for (a, b), base, factor in zip(
            graph.edges, draw.uniform(1, 10, links), draw.uniform(0.5, 2, links), strict=True
        )
    )
    demands = [
        Demand(*draw.choice(nodes, 2, replace=False), draw.uniform(1, 10))
        for _ in range(DEMANDS_PER_NODE * nodes)
    ]
    curves = Curves.of(network, CurveOptions())
    start = time.process_time()
    found = least_cost_flow(Graph(network), curves, demands, gap=1e-7)
    took = time.process_time() - start
    loads = found.loads[0]
    rise = (loads @ curves.prices(loads)) / (loads @ curves.prices(0 * loads))
    print(f"| {shape} | {rise:.1f} | {found.rounds} | {found.gap:.1e} | {took:.1f} |", flush=True)


def online(name: str, count: int) -> None:
    network = load_network(name, capacity=100)
    trace = generate_requests(network, count, load=1)
    took = []
    for mechanism in ("unsplit", "split"):
        start = time.process_time()
        simulate(network, trace, mechanism)
        took.append((time.process_time() - start) / len(trace) * 1000)
    print(f"| {name} | {took[1]:.2f} | {took[1] / took[0]:.0f} |", flush=True)


def main(tiny: bool) -> None:
    nodes = 20 if tiny else NODES
    compile_solver()
    simulate(network := load_network("ring:3"), generate_requests(network, 3), "unsplit")
    print("| network | price paid / price when empty | rounds | gap | seconds |")
    print("| --- " * 5 + "|")
    for scale in (1e-6, 1e-4):
        large("random", nx.random_regular_graph(6, nodes, seed=0), scale)
    large("small world", nx.connected_watts_strogatz_graph(nodes, 6, 0.05, seed=0), 1e-7)
    print("\n| network | mean ms for a `split` decision | × `unsplit` |\n" + "| --- " * 3 + "|")
    for name in ("sndlib/abilene", "sndlib/germany50", "gabriel/500/0"):
        online(name, 5 if tiny else 300)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    main(parser.parse_args().tiny)
