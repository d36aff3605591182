"""Admission on Open vSwitch, from HTTP request to answer, beside a plain app and a floor."""

import json
import math
import random
import statistics
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from .callers import Answer, call, percentile, send_all
from .ratios import Ratio, Unfair
from .stage import Body, Served, Stage, flow_body, on_stage

CLIENTS, BATCH = 16, 100


class Size(NamedTuple):
    networks: tuple[str, ...]
    rounds: int
    alone: int
    together: int
    in_batches: int


FULL = Size(("sndlib/abilene", "sndlib/germany50"), 5, 400, 3000, 9600)
TINY = Size(("ring:5",), 1, 10, 50, 200)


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


def rivals(size: Size, stage: Stage) -> dict[str, list[float]]:
    """Each rival in turn, from wiped switches: latencies, and the rates of each round."""
    setting, alone = distinct_prices(stage), stage.requests(size.alone)
    together = stage.requests(size.together, first_port=1000)
    found: dict[str, list[float]] = defaultdict(list)

    def take_turn(name: str, served: Served) -> tuple[list[Answer], list[Answer], object]:
        """The answers to one client and to many, and the rules after the former."""
        answers = served.book(setting + alone)[0]
        found[f"{name} latency"] += (1000 * answer.seconds for answer in answers[len(setting) :])
        rules = stage.flow_rules()
        more, seconds = served.book(together, CLIENTS)
        found[name].append(len(together) / seconds)
        return answers, more, rules

    for _ in range(size.rounds):
        with stage.serving(["targets.baselines.plain_app"]) as served:
            theirs, more, their_rules = take_turn("plain", served)
            all_their_rules = stage.flow_rules()
        with stage.serving(["targets.baselines.floor"]) as served:
            flows = [json.loads(answer.body) for answer in theirs + more]
            send_all(served.port, [call("POST", "/prepare", flows)])
            take_turn("floor", served)
            floor_rules = stage.flow_rules()
        with stage.serving() as served:
            ours, _, our_rules = take_turn("our", served)
            many = stage.requests(size.in_batches, first_port=10_000)
            found["batch"].append(len(many) / served.book_batches(many, BATCH, CLIENTS)[1])
        check_alike(ours, theirs)
        if (our_rules, floor_rules) != (their_rules, all_their_rules):
            raise Unfair("the rivals installed different rules")
    return found


def measure(tiny: bool = False) -> Iterator[Ratio]:
    size = TINY if tiny else FULL
    for network in size.networks:
        found, name = on_stage(network, partial(rivals, size)), network.rpartition("/")[2]
        rates = (statistics.median(found[key]) for key in ("our", "batch", "plain", "floor"))
        ours, batch, plain, floor = rates
        yield Ratio(f"{name}: 16 clients, beside the floor", ours, floor, "flows/s", at_least=0.7)
        yield Ratio(f"{name}: 16 clients, beside a plain app", ours, plain, "flows/s", at_least=3)
        yield Ratio(f"{name}: the same in batches of 100", batch, plain, "flows/s", at_least=10)
        latencies = found["our latency"], found["floor latency"]
        medians, tails = ([percentile(x, share) for x in latencies] for share in (0.5, 0.99))
        what = f"{name}: one admission, beside the floor"
        yield Ratio(f"{what}: median", medians[0], medians[1], "ms", at_most=2)
        yield Ratio(f"{what}: p99", tails[0], tails[1], "ms")
