"""Ten minutes of flows that come and go, at most 2,000 at a time, while links fail and return."""

import itertools
import json
import random
import time
from collections import deque
from collections.abc import Iterator
from functools import partial

from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.ovs import dump_meters, dump_rules

from .callers import call, send_all
from .ratios import Ratio, Unfair
from .stage import Served, Stage, on_stage

MINUTES, TINY_MINUTES, SETTLED_SHARE, FLAP_SECONDS = 10, 0.01, 0.2, 10
LIVE, STEP, CLIENTS = 1500, 200, 16


def entries(stage: Stage) -> tuple[int, int]:
    """The rules and the meters that the switches hold."""
    rules, meters = (stage.rig.on_each_switch(dump).values() for dump in (dump_rules, dump_meters))
    return sum(map(len, rules)), sum(map(len, meters))


def step(stage: Stage, served: Served, number: int, live: deque[int]) -> int:
    """Book, refuse, quote, read and release a little of everything; the flows booked."""
    bodies = stage.requests(STEP, first_port=1 + number * STEP % 60_000)
    for body in bodies[::2]:
        body["match"]["protocol"] = "tcp"
    for body in bodies[::5]:
        body["duration"] = 0.5
    for body in bodies[::11]:
        body["value"] = 0
    calls = [call("POST", "/v1/flows", body) for body in bodies[: STEP // 2]]
    calls.append(call("POST", "/v1/flows/batch", {"flows": bodies[STEP // 2 :]}))
    calls += [call("POST", "/v1/quotes", bodies[0]), call("POST", "/v1/flows", {"src": "nowhere"})]
    calls += [call("GET", route) for route in ("/v1/links", "/v1/revenue", "/metrics")]
    answers = send_all(served.port, calls, CLIENTS)[0]
    flows = [json.loads(answer.body) for answer in answers if answer.status == 201]
    flows += [flow for flow in json.loads(answers[STEP // 2].body)["flows"] if flow["admitted"]]
    live.extend(flow["id"] for flow in flows if not flow["duration"])
    served.release([live.popleft() for _ in range(len(live) - LIVE)])
    if failed := [answer for answer in answers if answer.status >= 500]:
        raise Unfair(f"the controller failed: {failed[0].body!r}")
    return len(flows)


def run(minutes: float, stage: Stage) -> list[Ratio]:
    draw, links = random.Random(0), stage.rig.network.links
    live: deque[int] = deque()
    with stage.serving() as served:
        before, fresh, client = entries(stage), served.start_seconds, served.client
        start, booked, flaps, settled, cut = time.monotonic(), 0, 0, 0.0, links[0]
        for number in itertools.count():
            passed = time.monotonic() - start
            if passed >= 60 * minutes * SETTLED_SHARE and not settled:
                settled = served.megabytes()
            if passed >= 60 * minutes:
                break
            if passed >= flaps * FLAP_SECONDS:
                stage.set_port(cut, "up")
                cut, flaps = draw.choice(links), flaps + 1
                stage.set_port(cut, "down")
            booked += step(stage, served, number, live)
        last = served.megabytes()
        stage.set_port(cut, "up")
        served.release(live)
        wait_until(lambda: not client.flows(), "the last flows to expire")
        wait_until(lambda: all(link["up"] for link in client.links()), "the link to return")
        after = entries(stage)
    with stage.serving(ledger=served.ledger) as served:
        again = served.start_seconds
    what = "after the churn, beside before it"
    memory = f"memory after {minutes:g} minutes of churn, beside {minutes * SETTLED_SHARE:g}"
    return [
        Ratio(memory, last, settled, "MB", at_most=1.05),
        Ratio(f"rules {what}", after[0], before[0], "rules", at_least=1, at_most=1),
        Ratio(f"meters {what}", after[1], before[1], "meters", at_least=1, at_most=1),
        Ratio(f"restart with its {booked:,} ended flows, beside none", again, fresh, "s"),
    ]


def measure(tiny: bool = False) -> Iterator[Ratio]:
    network, minutes = ("ring:3", TINY_MINUTES) if tiny else ("sndlib/abilene", MINUTES)
    yield from on_stage(network, partial(run, minutes))
