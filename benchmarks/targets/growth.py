"""How admission, rerouting, restart and punctuality fare with many flows."""

import json
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import permutations
from typing import NamedTuple

from pricepath.testbed.emulation.machine import wait_until

from .callers import percentile
from .ratios import Ratio, Unfair
from .stage import PRICEPATH, Served, Stage, flow_body, on_stage

PORTS = 49_999  # A prime, so that pairs of nodes and ports that take turns never meet twice.


class Size(NamedTuple):
    """Four numbers of flows, and for how long admissions are timed among `many` and a `crowd`."""

    network: str
    rounds: int
    few: int
    some: int
    many: int
    crowd: int
    seconds: float
    crowd_seconds: float


# Among the crowd, audits follow one another at an even pace, and the time takes in several.
FULL = Size("sndlib/abilene", 3, 100, 1000, 10_000, 100_000, 4, 40)
TINY = Size("ring:3", 1, 2, 5, 10, 20, 0.05, 0.05)


def fill(stage: Stage, served: Served, live: int) -> None:
    """Book flows until so many are live."""
    pairs = list(permutations((node.name for node in stage.rig.network.nodes), 2))
    numbers = range(served.client.health()["flows"]["up"], live)
    bodies = [flow_body(*pairs[n % len(pairs)], 0.01, 1 + n % PORTS) for n in numbers]
    served.book_batches(bodies, 500, 2)


def admissions(stage: Stage, served: Served, seconds: float) -> list[float]:
    """The milliseconds of each. Flows are released ten at a time, to keep their number."""
    bodies, taken = stage.requests(1000, first_port=PORTS + 1), list[float]()
    end = time.monotonic() + seconds
    while not taken or time.monotonic() < end:
        first = len(taken) % len(bodies)
        answers = served.book(bodies[first : first + 10])[0]
        taken += [1000 * answer.seconds for answer in answers]
        served.release(json.loads(answer.body)["id"] for answer in answers)
    return taken


def admission(size: Size, stage: Stage) -> Iterator[Ratio]:
    """The crowd comes in the middle round, so that its baseline is from before it and after."""
    taken: dict[int, list[float]] = defaultdict(list)
    for number in range(size.rounds):
        with stage.serving() as served:
            for live in (size.few, size.many):
                fill(stage, served, live)
                taken[live] += admissions(stage, served, size.seconds)
            if number == size.rounds // 2:
                fill(stage, served, size.crowd)
                taken[size.crowd] = admissions(stage, served, size.crowd_seconds)
                peak = served.megabytes("VmHWM")
    for live in (size.many, size.crowd):
        what = f"admission with {live:,} live flows, beside {size.few}"
        samples = taken[live], taken[size.few]
        yield Ratio(f"{what}: mean", *map(statistics.mean, samples), "ms", at_most=1.5)
        yield Ratio(f"{what}: p99", *(percentile(one, 0.99) for one in samples), "ms")
    yield Ratio(f"{what}: the slowest", *map(max, samples), "ms")
    yield Ratio(f"peak memory with {live:,} live flows, beside 2 GB", peak, 2000, "MB", at_most=1)


def lateness(stage: Stage, served: Served, count: int) -> float:
    """The milliseconds from the start of so many bookings until all their rules are confirmed."""
    client, start = served.client, time.time() + 0.2 + count / 500  # Time enough to book them.
    flows = served.book_batches([body | {"start": start} for body in stage.requests(count)], 500)[0]
    time.sleep(max(start - time.time(), 0))
    wait_until(lambda: client.health()["flows"]["up"] == count, "the bookings to start")
    client.links()  # The engine answers once the switches have confirmed what it has begun.
    late = time.time() - start
    if len(stage.flow_rules()) != sum(len(flow["paths"][0]["nodes"]) for flow in flows):
        raise Unfair("the bookings lack rules")
    served.release(flow["id"] for flow in flows)
    return 1000 * late


@contextmanager
def restarted(stage: Stage, stopped: Served, live: int) -> Iterator[Served]:
    """Its `start_seconds` last until it has checked every switch's rules."""
    rules = stage.flow_rules()
    with stage.serving(ledger=stopped.ledger) as served:
        if stage.flow_rules() != rules or served.client.health()["flows"]["up"] != live:
            raise Unfair("the restart lost flows")
        yield served


def reroute(stage: Stage, served: Served, crossing: int, cuts: int) -> float:
    """The milliseconds from a port going down until the flows over it have moved."""
    *links, cut = stage.rig.network.links
    client, taken = served.client, []
    others = client.health()["flows"]["up"]

    def load() -> float:
        return sum(one["reserved"] for one in client.links() if one["link"] == len(links))

    for _ in range(cuts):
        bodies = [flow_body(cut.src, cut.dst, 0.01, port + 1) for port in range(crossing)]
        flows = served.book_batches(bodies, 500)[0]
        if round(load() / 0.01) != crossing:
            raise Unfair("the flows do not cross the link")
        start = time.perf_counter()
        stage.set_port(cut, "down")
        while load():
            pass
        taken.append(1000 * (time.perf_counter() - start))
        moved = {state: count for state, count in client.health()["flows"].items() if count}
        if moved != {"up": crossing + others}:
            raise Unfair("not every flow moved")
        served.release(flow["id"] for flow in flows)
        stage.set_port(cut, "up")
        wait_until(lambda: all(one["up"] for one in client.links()), "the link to return")
    return statistics.median(taken)


def rerouting(size: Size, stage: Stage) -> Iterator[Ratio]:
    *links, _ = stage.rig.network.links
    beside = [
        flow_body(link.src, link.dst, 0.01, port) | {"max_hops": 1}
        for port in range(1, size.many + 1)
        for link in [links[port % len(links)]]
    ]
    with stage.serving(PRICEPATH, "--mechanism=first-come") as served:
        alone, more = (reroute(stage, served, n, size.rounds) for n in (size.few, size.some))
        served.book_batches(beside, 500)
        among = reroute(stage, served, size.few, size.rounds)
    what = f"moving {size.few} flows among {size.many:,}, beside alone"
    yield Ratio(what, among, alone, "ms", at_most=1.5)
    yield Ratio(f"moving {size.some:,} flows, beside {size.few}", more, alone, "ms", at_most=11)


def starts(size: Size, stage: Stage) -> Iterator[Ratio]:
    """Of bookings, and then of the controller."""
    with stage.serving() as served:
        late = max(lateness(stage, served, size.some) for _ in range(size.rounds))
        fill(stage, served, size.some)
    what = f"{size.some:,} bookings that start together: the last one's delay, beside 1 s"
    yield Ratio(what, late, 1000, "ms", at_most=1)
    with restarted(stage, served, size.some) as served:
        short = served.start_seconds
        fill(stage, served, size.many)
    with restarted(stage, served, size.many) as served:
        what = f"restart with {size.many:,} flows, beside {size.some:,}"
        yield Ratio(what, served.start_seconds, short, "s", at_most=11)


def run(size: Size, stage: Stage) -> list[Ratio]:
    return [*admission(size, stage), *rerouting(size, stage), *starts(size, stage)]


def measure(tiny: bool = False) -> Iterator[Ratio]:
    size = TINY if tiny else FULL
    yield from on_stage(size.network, partial(run, size))
