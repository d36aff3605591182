"""A multipath auction among 200 nodes, payouts included, beside one LP for its route alone."""

import argparse
import random
import time
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pricepath.mechanisms import Loads, Request
from pricepath.mechanisms.auction.mechanism import Auction
from pricepath.testbed.traffic.relay_networks import hot_zone
from pricepath.topologies import Network, Node

# The range in m, the rate, and a prior to put in place of the uniform ones.
CASES = ((150, 1, None), (150, 5, None), (250, 20, None), (150, 5, {"gamma": [4, 0, 0.4]}))
NETWORKS = 20


def route_by_lp(network: Network, weights: np.ndarray, rate: float) -> float:
    """The least virtual cost, by HiGHS."""
    arcs, shape = np.arange(len(network.arcs)), (len(network.nodes), len(network.arcs))
    leaves, enters = (
        sparse.csr_array(
            (np.ones(len(arcs)), ([network.index(arc[end]) for arc in network.arcs], arcs)), shape
        )
        for end in (0, 1)
    )
    supply = [{"s": rate, "d": -rate}.get(node.name, 0) for node in network.nodes]
    limits = [node.capacity or rate for node in network.nodes]
    return linprog(weights @ enters, enters, limits, leaves - enters, supply).fun


def main(tiny: bool) -> None:
    networks = 2 if tiny else NETWORKS
    Auction(Network([], [Node("warm-up", prior=CASES[-1][2])]))  # Loads the kernel and SciPy.
    print(
        "| prior | range, m | Mbit/s | served | links | paths | relays paid |",
        end="",
    )
    print(" median ms | slowest ms | one LP, ms |\n" + "| --- " * 10 + "|")
    for reach, rate, prior in CASES:
        runs = []
        for seed in range(networks):
            network = hot_zone(198, reach, random.Random(seed), limited=True)
            if prior:
                network = replace(network, nodes=[replace(n, prior=prior) for n in network.nodes])
            start = time.perf_counter()
            auction = Auction(network, reserve=10)  # For monopolies under an unbounded prior.
            decision = auction.decide(Request("s", "d", rate), Loads(network))
            middle = time.perf_counter()
            weights = auction.relays.weight
            least = route_by_lp(network, weights, rate)
            times = (middle - start) * 1e3, (time.perf_counter() - middle) * 1e3
            assert decision.admitted == (least is not None)
            if decision.admitted:
                crossed = ((path.rate, name) for path in decision.paths for name in path.nodes)
                spent = sum(share * weights[network.index(name)] for share, name in crossed)
                assert np.isclose(spent, least)
                sizes = len(network.links), len(decision.paths), len(decision.payouts)
                runs.append((*sizes, *times))
        links, paths, paid, ours, theirs = np.median(runs, axis=0)
        print(
            f"| {next(iter(prior or ['uniform']))} "
            f"| {reach} | {rate} | {len(runs)} of {networks} | {links:.0f} | {paths:.0f} "
            f"| {paid:.0f} | {ours:.1f} | {np.max(runs, axis=0)[3]:.1f} | {theirs:.1f} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    main(parser.parse_args().tiny)
