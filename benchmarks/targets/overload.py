"""More calls at once than the controller takes: how soon the rest are told so."""

from collections.abc import Iterator
from functools import partial

from pricepath.controller.engine.backlog import MAX_ORDERS

from .callers import call, send_all
from .ratios import Ratio, Unfair
from .stage import Stage, on_stage

BATCHES, BATCH, TINY_BATCH = 60, 1000, 2


def run(batch: int, stage: Stage) -> list[Ratio]:
    bodies = stage.requests(BATCHES * batch, rate=0.01)
    calls = [
        call("POST", "/v1/flows/batch", {"flows": bodies[start : start + batch]})
        for start in range(0, len(bodies), batch)
    ]
    with stage.serving() as served:
        answers = send_all(served.port, calls, BATCHES)[0]
        live = served.client.health()["flows"]["up"]
    refused, taken = ([a.seconds for a in answers if a.status == code] for code in (503, 200))
    calm = not refused and len(bodies) > MAX_ORDERS
    if calm or len(refused) + len(taken) != BATCHES or live != len(taken) * batch:
        raise Unfair(f"{len(refused)} calls got 503 and {len(taken)} 200, with {live} flows booked")
    what = f"{BATCHES} batches of {batch:,} at once: the slowest 503, beside the slowest 200"
    return [Ratio(what, 1000 * max(refused, default=0), 1000 * max(taken), "ms", at_most=0.5)]


def measure(tiny: bool = False) -> Iterator[Ratio]:
    network, batch = ("ring:3", TINY_BATCH) if tiny else ("sndlib/abilene", BATCH)
    yield from on_stage(network, partial(run, batch))
