"""How long `qos` takes to decide: on published networks, and where the work limit ends it."""

import argparse
import random
import statistics
import time
from dataclasses import replace
from itertools import pairwise

from pricepath.mechanisms import Loads, Request, create_mechanism
from pricepath.testbed.studies.prices import bounded_traffic
from pricepath.topologies import load_network
from pricepath.topologies.model import Link, Network, Price


def knapsack(stages):
    """A chain of choices between a slow link and a dear one, on which exact search explodes."""
    draw = random.Random(0)
    links, total = [], 0
    for a, b in pairwise(map(str, range(stages + 1))):
        size = draw.uniform(1, 2)
        links += [Link(a, b, 10, size, price=Price(0)), Link(a, b, 10, 0, price=Price(size))]
        total += size
    request = Request("0", str(stages), 1e-3, max_delay=total / 2)
    return Network(links, name=f"knapsack of {stages}"), [request] * 5


def report(network, requests, **options):
    mechanism, loads = create_mechanism("qos", network, options), Loads(network)
    times, cut = [], 0
    for request in requests:
        start = time.perf_counter()
        decision = mechanism.decide(replace(request, value=None), loads)
        times.append((time.perf_counter() - start) * 1000)
        loads.book(decision.paths)
        cut += decision.note is not None
    print(
        f"{network.name:20} {options!s:18} median {statistics.median(times):7.2f} ms, "
        f"worst {max(times):7.2f} ms, {cut} of {len(requests)} cut short"
    )


def main(tiny):
    for name in ["sndlib/abilene"] if tiny else ["sndlib/germany50", "gabriel/500/0"]:
        network = load_network(name, capacity=100)
        requests = bounded_traffic(network, 10 if tiny else 1000, load=0.3, seed=0)
        report(network, requests)
        report(network, requests, epsilon=0.1)
        report(network, requests[:20], target=0.5)
    for options in ({}, {"epsilon": 1}):
        report(*knapsack(4 if tiny else 30), **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    main(parser.parse_args().tiny)
