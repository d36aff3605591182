"""Admission on Open vSwitch, from HTTP request to answer, beside a plain app and a floor."""

import json
import math
import random
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .callers import Answer, call, percentile, send_all
from .ratios import Ratio, Unfair
from .stage import Body, Served, Stage, flow_body, on_stage

NETWORKS = ("sndlib/abilene", "sndlib/germany50")
CLIENTS, BATCH, ROUNDS = 16, 100, 5
ALONE, TOGETHER, IN_BATCHES = 400, 3000, 9600


def distinct_prices(stage: Stage) -> list[Body]:
    """A flow of its own size on each arc, so that no two paths tie and the rivals must agree."""
    draw = random.Random(0)
    return [
        flow_body(arc.src, arc.dst, round(draw.uniform(100, 150), 3), 60_000 + number)
        for number, arc in enumerate(stage.rig.network.arcs)
    ]


def check_alike(ours: list[Answer], theirs: list[Answer]) -> None:
    for one, other in zip(*([json.loads(a.body) for a in x] for x in (ours, theirs)), strict=True):
        same_path = one["paths"][0]["nodes"] == other["paths"][0]["nodes"]
        if not (same_path and math.isclose(one["payment"], other["payment"], abs_tol=1e-9)):
            raise Unfair(f"the plain app decided otherwise: {one} beside {other}")


def rivals(stage: Stage) -> dict[str, Any]:
    """Each rival in turn, from wiped switches: latencies, and the rates of each round."""
    setting, alone = distinct_prices(stage), stage.requests(ALONE)
    together = stage.requests(TOGETHER, first_port=1000)
    found: dict[str, list[float]] = defaultdict(list)

    def one_by_one(name: str, served: Served) -> tuple[list[Answer], object]:
        answers = served.book(setting + alone)[0]
        found[f"{name} latency"] += (1000 * answer.seconds for answer in answers[len(setting) :])
        return answers, stage.flow_rules()

    for _ in range(ROUNDS):
        with stage.serving(["targets.plain_app"]) as served:
            theirs, their_rules = one_by_one("plain", served)
            found["plain"].append(TOGETHER / served.book(together, CLIENTS)[1])
        with stage.serving(["targets.floor"]) as served:
            send_all(served.port, [call("POST", "/prepare", json.loads(a.body)) for a in theirs])
            floor_rules = one_by_one("floor", served)[1]
        with stage.serving() as served:
            ours, our_rules = one_by_one("our", served)
            found["ours"].append(TOGETHER / served.book(together, CLIENTS)[1])
            many = stage.requests(IN_BATCHES, first_port=10_000)
            found["batch"].append(IN_BATCHES / served.book_batches(many, BATCH, CLIENTS)[1])
        check_alike(ours, theirs)
        if not our_rules == their_rules == floor_rules:
            raise Unfair("the rivals installed different rules")
    return found


def measure() -> Iterator[Ratio]:
    for network in NETWORKS:
        found, name = on_stage(network, rivals), network.partition("/")[2]
        ours, batch, plain = (statistics.median(found[key]) for key in ("ours", "batch", "plain"))
        yield Ratio(f"{name}: 16 clients, beside a plain app", ours, plain, "flows/s", at_least=3)
        yield Ratio(f"{name}: the same in batches of 100", batch, plain, "flows/s", at_least=10)
        latencies = found["our latency"], found["floor latency"]
        medians, tails = ([percentile(x, share) for x in latencies] for share in (0.5, 0.99))
        what = f"{name}: one admission, beside the floor"
        yield Ratio(f"{what}: median", medians[0], medians[1], "ms", at_most=2)
        yield Ratio(f"{what}: p99", tails[0], tails[1], "ms")
