"""What lists, event streams and advice on refusals cost, with many live flows.

    sudo .venv/bin/python benchmarks/listing.py [FLOWS]

Each figure is the median of several turns, which alternate with those of its baseline.
"""

import argparse
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from statistics import median
from urllib.request import urlopen

from pricepath.controller.settings import Settings
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.topologies import load_network

TURNS = 7
BATCH = 500
STREAMS = 16
API = "127.0.0.1", 8080


def request(port: int, **terms: float) -> dict[str, object]:
    match = {"protocol": "udp", "dst_port": port}
    return {"src": "s1", "dst": "s2", "rate": 1, "match": match, **terms}


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(turns: int, what: str, work: Callable[[], float], baseline: Callable[[], float]) -> None:
    own, base = map(median, zip(*((work(), baseline()) for _ in range(turns)), strict=True))
    print(f"{what}: {own * 1e3:.1f} ms against {base * 1e3:.1f} ms, {own / base:.3g} times")


def fetch(path: str) -> bytes:
    with urlopen(f"http://{API[0]}:{API[1]}{path}") as answer:
        return bytes(answer.read())


@contextmanager
def streams() -> Iterator[None]:
    """Readers that take their first bytes, and then leave the rest in their buffers."""
    with ExitStack() as stack:
        for _ in range(STREAMS):
            reader = stack.enter_context(socket.create_connection(API))
            reader.sendall(b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
            reader.recv(1)
        yield


def measure(count: int, turns: int, _: object) -> None:
    compare = partial(race, turns)
    rig = Rig(load_network("ring:3", capacity=100_000))
    settings = Settings(network=rig.network, state=SCRATCH / "ledger")
    client = start_controller(settings, SCRATCH / "controller.log")
    for first in range(1, count + 1, BATCH):
        client.request_many(map(request, range(first, min(first + BATCH, count + 1))))
    client.request(**request(count + 1) | {"dst": "s3"})  # No path is free of charge now.

    page = "/v1/flows?sort=trouble&limit=50"
    print(f"{count} flows: a page has {len(fetch(page))} bytes, and all {len(fetch('/v1/flows'))}")
    compare(
        "that page, against all",
        *(partial(seconds, partial(fetch, path)) for path in (page, "/v1/flows")),
    )

    def refuse(reason: str, **terms: float) -> None:
        answers = client.request_many([request(65_000, **terms)] * BATCH)
        assert {answer["reason"] for answer in answers} == {reason}

    compare(
        f"{BATCH} refusals for capacity, against as many for price",
        partial(seconds, partial(refuse, "capacity", rate=1e6)),
        partial(seconds, partial(refuse, "price", value=0)),
    )

    def churn() -> None:
        for _ in range(100):
            client.release(client.request(**request(65_000))["id"])

    def watched() -> float:
        with streams():
            return seconds(churn)

    compare(f"100 bookings with {STREAMS} streams, against none", watched, partial(seconds, churn))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flows", nargs="?", type=int, default=10_000)
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    flags = parser.parse_args()
    run_isolated(partial(measure, *((20, 1) if flags.tiny else (flags.flows, TURNS))))
