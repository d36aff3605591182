"""How long the hindsight problems take on germany50, beside deciding the same trace once."""

import argparse
import time

from pricepath.testbed import generate_requests, hindsight_optimum, simulate
from pricepath.topologies import load_network

CASES = (
    ("bound", "first-come", None),
    ("bound", "congestion", None),
    ("bound", "first-come", 10),
    ("bound", "congestion", 10),
    ("exact", "first-come", None),
)


def main(tiny: bool) -> None:
    network = load_network("ring:5" if tiny else "sndlib/germany50", capacity=100)
    warm_up = generate_requests(network, 20 if tiny else 300)
    hindsight_optimum(network, warm_up)
    simulate(network, warm_up)
    print("| kind | queueing cost | durations | seconds | × one simulation | proven gap |")
    print("| --- " * 6 + "|")
    for kind, mechanism, duration in CASES:
        trace = generate_requests(network, 20 if tiny else 3000, load=3, duration=duration)
        start = time.perf_counter()
        simulate(network, trace)
        middle = time.perf_counter()
        optimum = hindsight_optimum(network, trace, mechanism, kind=kind)
        took = time.perf_counter() - middle
        flags = " | ".join(
            "yes" if flag else "no" for flag in (mechanism == "congestion", duration)
        )
        ratio = took / (middle - start)
        print(f"| `{kind}` | {flags} | {took:.1f} | {ratio:.0f} | {optimum.gap:.2%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    main(parser.parse_args().tiny)
