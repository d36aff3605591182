"""How the time and memory of reading a file grow with its size, in each format.

It prints CPU time, so other work on the machine matters little.
"""

import argparse
import json
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

from pricepath.testbed import read_requests
from pricepath.testbed.traffic.matrices import read_matrices
from pricepath.topologies import load_network

RING = load_network("ring:10")
KEYS = ("src", "dst", "rate", "value", "time", "duration")


def requests(count: int) -> list[tuple[object, ...]]:
    return [(f"s{1 + i % 9}", "s10", 1 + i / 7, i / 3, i / 8, 2.5) for i in range(count)]


def plain(count: int) -> str:
    return "\n".join(",".join(map(str, row)) for row in [KEYS, *requests(count)])


def json_lines(count: int) -> str:
    return "\n".join(json.dumps(dict(zip(KEYS, row, strict=True))) for row in requests(count))


def links(form: str, count: int) -> str:
    return "".join(form.format(i, i + 1) + "\n" for i in range(count))


def repetita(count: int) -> str:
    return f"NODES\n{links('n{} 0 0', count + 1)}EDGES\n{links('e {} {} 1 1000 5', count)}"


TRACES: dict[str, Callable[[int], str]] = {
    "CSV": plain,
    "semicolon CSV": lambda count: plain(count).replace(",", ";").replace(".", ","),
    "JSON Lines": json_lines,
    "CSV with comments": lambda count: plain(count).replace("\ns1,", "\n# Next\ns1,"),
}
NETWORKS: dict[str, Callable[[int], str]] = {
    "edge list": lambda count: links("{0} {1} 10\n{1} {0} 10", count // 2),
    "DOT": lambda count: "graph {\n" + links('{} -- {} [bw="1G"]', count) + "}",
    "REPETITA": repetita,
    "TNTP": lambda count: "<END OF METADATA>\n" + links("{} {} 50 1 1 0.15 4 ;", count),
}


def cost(read: Callable[[Path], object], text: str) -> tuple[float, int]:
    """The least CPU time of three readings, and the peak of the memory that one takes."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "input")).write_text(text)
        spent = []
        for _ in range(3):
            began = time.process_time()
            read(file)
            spent.append(time.process_time() - began)
        tracemalloc.start()
        read(file)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return min(spent), peak


def row(
    name: str, read: Callable[[Path], object], write: Callable[[int], str], count: int
) -> float:
    small, large = cost(read, write(count // 4)), cost(read, write(count))
    growth = f"{large[0] / small[0]:.1f} × the time, {large[1] / small[1]:.1f} × the memory"
    print(f"{name:20} {count:7} rows {large[0]:6.2f} s; 4 × the rows take {growth}", flush=True)
    return large[0]


def main(count: int) -> None:
    warnings.simplefilter("ignore")
    spent = {
        name: row(name, lambda file: read_requests(file, RING), write, count)
        for name, write in TRACES.items()
    }
    for name, write in NETWORKS.items():
        row(name, load_network, write, count // 50)
    line = " ".join(["1.5"] * 100) + "\n"
    row("a matrix to a line", lambda file: read_matrices(file, RING), line.__mul__, count // 100)
    for name, seconds in spent.items():
        print(f"{name:20} {seconds / spent['CSV']:.1f} × the time of plain CSV")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=200_000)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    given = parser.parse_args()
    main(800 if given.tiny else given.rows)
