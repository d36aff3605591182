"""How admission, rerouting and restart grow with the flows that are live."""

import json
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator

from pricepath.testbed.emulation.machine import wait_until

from .callers import call, percentile, send_all
from .ratios import Ratio, Unfair
from .stage import PRICEPATH, Served, Stage, flow_body, on_stage

NETWORK = "sndlib/abilene"
ROUNDS, ADMISSIONS, CUTS = 3, 600, 3


def fill(stage: Stage, served: Served, live: int) -> None:
    """Book flows until so many are live."""
    held = served.client.health()["flows"]["up"]
    served.book_batches(stage.requests(live - held, first_port=held + 1, rate=0.01), 500)


def admissions(stage: Stage, served: Served) -> list[float]:
    """The milliseconds of each. Flows are released ten at a time, to keep their number."""
    bodies, taken = stage.requests(ADMISSIONS, first_port=50_000), []
    for start in range(0, ADMISSIONS, 10):
        answers = served.book(bodies[start : start + 10])[0]
        taken += [1000 * answer.seconds for answer in answers]
        routes = [f"/v1/flows/{json.loads(answer.body)['id']}" for answer in answers]
        send_all(served.port, [call("DELETE", route) for route in routes], 10)
    return taken


def restart(stage: Stage, live: int) -> float:
    """The seconds from starting the process until it has checked every switch's rules."""
    with stage.serving() as served:
        fill(stage, served, live)
    rules = stage.flow_rules()
    with stage.serving(ledger=served.ledger) as served:
        if stage.flow_rules() != rules or served.client.health()["flows"]["up"] != live:
            raise Unfair("the restart lost flows")
        return served.start_seconds


def reroute(stage: Stage, crossing: int, others: int) -> float:
    """The milliseconds from a port going down until the flows over it have moved."""
    *links, cut = stage.rig.network.links
    beside = [
        flow_body(link.src, link.dst, 0.01, port) | {"max_hops": 1}
        for port in range(1, others + 1)
        for link in [links[port % len(links)]]
    ]
    taken = []
    with stage.serving(PRICEPATH, "--mechanism=first-come") as served:
        client = served.client

        def load() -> float:
            return sum(one["reserved"] for one in client.links() if one["link"] == len(links))

        served.book_batches(beside, 500)
        for _ in range(CUTS):
            bodies = [flow_body(cut.src, cut.dst, 0.01, port + 1) for port in range(crossing)]
            flows = served.book_batches(bodies, 500)[0]
            if round(load() / 0.01) != crossing:
                raise Unfair("the flows do not cross the link")
            start = time.perf_counter()
            stage.set_port(cut, "down")
            while load():
                pass
            taken.append(1000 * (time.perf_counter() - start))
            if client.health()["flows"] != {"up": crossing + others, "down": 0}:
                raise Unfair("not every flow moved")
            send_all(served.port, [call("DELETE", f"/v1/flows/{f['id']}") for f in flows], 16)
            stage.set_port(cut, "up")
            wait_until(lambda: all(one["up"] for one in client.links()), "the link to return")
    return statistics.median(taken)


def run(stage: Stage) -> list[Ratio]:
    taken: dict[int, list[float]] = defaultdict(list)
    for _ in range(ROUNDS):
        with stage.serving() as served:
            for live in (100, 10_000):
                fill(stage, served, live)
                taken[live] += admissions(stage, served)
    many, few = taken[10_000], taken[100]
    what = "admission with 10,000 live flows, beside 100"
    alone, among, more = (reroute(stage, *n) for n in ((100, 0), (100, 10_000), (1000, 0)))
    restarts = restart(stage, 10_000), restart(stage, 1000)
    return [
        Ratio(f"{what}: mean", statistics.mean(many), statistics.mean(few), "ms", at_most=1.5),
        Ratio(f"{what}: p99", percentile(many, 0.99), percentile(few, 0.99), "ms"),
        Ratio("moving 100 flows among 10,000, beside alone", among, alone, "ms", at_most=1.5),
        Ratio("moving 1,000 flows, beside 100", more, alone, "ms", at_most=11),
        Ratio("restart with 10,000 flows, beside 1,000", *restarts, "s", at_most=11),
    ]


def measure() -> Iterator[Ratio]:
    yield from on_stage(NETWORK, run)
