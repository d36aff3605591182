"""More calls at once than the controller takes: how soon the rest are told so."""

from collections.abc import Iterator

from .callers import call, send_all
from .ratios import Ratio, Unfair
from .stage import Stage, on_stage

BATCHES, BATCH = 60, 1000


def run(stage: Stage) -> list[Ratio]:
    bodies = stage.requests(BATCHES * BATCH, rate=0.01)
    calls = [
        call("POST", "/v1/flows/batch", {"flows": bodies[start : start + BATCH]})
        for start in range(0, len(bodies), BATCH)
    ]
    with stage.serving() as served:
        answers = send_all(served.port, calls, BATCHES)[0]
        live = served.client.health()["flows"]["up"]
    refused, taken = ([a.seconds for a in answers if a.status == code] for code in (503, 200))
    if not refused or len(refused) + len(taken) != BATCHES or live != len(taken) * BATCH:
        raise Unfair(f"{len(refused)} calls got 503 and {len(taken)} 200, with {live} flows booked")
    what = "60 full batches at once: the slowest 503, beside the slowest 200"
    return [Ratio(what, 1000 * max(refused), 1000 * max(taken), "ms", at_most=0.5)]


def measure() -> Iterator[Ratio]:
    yield from on_stage("sndlib/abilene", run)
