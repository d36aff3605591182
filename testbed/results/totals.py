"""What admitted requests are worth, pay and cost, whatever their kind."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...mechanisms import Decision, Loads, Mechanism, Path, Request
from ...mechanisms.timeline import arrival_times, timeline


class Step(NamedTuple):
    """At `time`, request `number` gives up `freed` or takes `taken`, and may just have arrived."""

    time: float
    number: int
    freed: tuple[Path, ...] = ()
    taken: tuple[Path, ...] = ()
    for_good: bool = False
    arrives: bool = False


def value_won(request: Request, decision: Decision) -> float:
    """A flow that is renewed term by term is worth its value for each second that it was booked."""
    if request.duration is request.volume is None and decision.charges and request.value:
        return request.value * math.fsum(piece.end - piece.start for piece in decision.schedule)
    return request.worth or 0.0


def paid(request: Request, decision: Decision) -> float:
    whole = decision.payment * request.weight if decision.total is None else decision.total
    return whole + decision.fee


def cost_and_peak(
    mechanism: Mechanism, requests: Sequence[Request], decisions: Sequence[Decision]
) -> tuple[float, float]:
    """The social cost, and the highest utilization of any arc at any moment.

    Requests that stay for good count once, as their values do. What the others add to the cost is
    a cost per second.
    """
    loads, staying = Loads(mechanism.network), Loads(mechanism.network)
    highest = np.zeros_like(loads.capacity)
    passing, then = 0.0, 0.0
    standing: float | None = None  # The cost of `staying`, until that changes.
    for time, _, freed, taken, for_good, arrives in steps_of(requests, decisions):
        if arrives and not taken:
            continue
        if time > then:
            standing = mechanism.cost(staying) if standing is None else standing
            passing += (time - then) * (mechanism.cost(loads) - standing)
            then = time
        if taken:
            loads.book(taken)
            np.maximum(highest, loads.reserved, out=highest)
            if for_good:
                staying.book(taken)
                standing = None
        else:
            loads.release(freed)
    return passing + mechanism.cost(staying), float((highest / loads.capacity).max(initial=0))


def steps_of(requests: Sequence[Request], decisions: Sequence[Decision]) -> Iterator[Step]:
    """Each arrival, and each time that paths are taken or given up, in order."""
    if any(decision.admitted and not decision.schedule for decision in decisions):
        for time, number, arrives in timeline(requests):
            paths, for_good = decisions[number].paths, requests[number].duration is None
            if arrives:
                yield Step(time, number, taken=paths, for_good=for_good, arrives=True)
            elif paths:
                yield Step(time, number, freed=paths)
        return
    steps = []
    for number, time in enumerate(arrival_times(requests).tolist()):
        for piece in decisions[number].schedule:
            for_good = piece.end == math.inf
            steps.append(Step(piece.start, number, taken=piece.paths, for_good=for_good))
            if not for_good:
                steps.append(Step(piece.end, number, freed=piece.paths))
        steps.append(Step(time, number, arrives=True))
    # At one moment, ends come first. The sort is stable, so a request's arrival follows its start.
    yield from sorted(steps, key=lambda step: (step.time, not step.freed))
