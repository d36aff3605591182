"""What `adaptive` wins on ordinary traffic, as Markdown tables. It takes some minutes."""

import argparse

from pricepath.testbed.comparison import Contender, compare
from pricepath.topologies import load_network

NETWORKS = [f"sndlib/{name}" for name in ("abilene", "geant", "germany50", "nobel-eu")]
VALUES = ("uniform:1,6", "loguniform:1,100")
COUNT = 3000

FIRST = Contender("`first-come`", "first-come", {})
EXPONENTIAL = Contender("`exponential`", "exponential", {})
THEORY = Contender("`gamma=theory`", "exponential", {"gamma": "theory"})
OPEN = Contender("`adaptive`", "adaptive", {})
PACED = Contender("`adaptive` with `horizon`", "adaptive", {"horizon": COUNT})

# The title, the traffic, the contenders, and whether shares are of the bound or of first-come.
TABLES = (
    ("Load 3", {"load": 3}, (FIRST, THEORY, EXPONENTIAL, OPEN, PACED), "bound"),
    ("Load 3, with durations", {"load": 3, "duration": 10}, (FIRST, EXPONENTIAL, OPEN), None),
    ("Load 0.3", {"load": 0.3}, (FIRST, OPEN, PACED), None),
)


def main(networks: list[str], tiny: bool) -> None:
    count, seeds = (300, range(1)) if tiny else (COUNT, range(5))
    for title, shape, contenders, optimum in TABLES:
        shown = slice(0 if optimum else 1, None)
        print(f"\n{title}: share of {'the fractional bound' if optimum else 'first-come'}\n")
        print("| network | values |", " | ".join(c.label for c in contenders[shown]), "|")
        print("| --- " * (2 + len(contenders[shown])) + "|")
        every = []
        for name in networks:
            for values in VALUES:
                traffic = {"count": count, "values": values} | shape
                network = load_network(name, capacity=1000)
                rows = compare(network, traffic, contenders, seeds, optimum=optimum).summary
                every.append([row["share"] or row["welfare"] / rows[0]["welfare"] for row in rows])
                print_row(name, values, every[-1][shown])
        print_row("mean", "", [sum(c) / len(c) for c in zip(*every, strict=True)][shown])


def print_row(name: str, values: str, shares: list[float]) -> None:
    print(f"| {name} | {values} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", metavar="NETWORK")
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    given = parser.parse_args()
    main(given.networks or NETWORKS[: 1 if given.tiny else None], given.tiny)
