"""What admitted requests are worth, pay and cost, whatever their kind."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...mechanisms import Decision, Loads, Mechanism, Path, Request
from ...mechanisms.timeline import timeline


class _Move(NamedTuple):
    time: float
    begins: bool
    paths: tuple[Path, ...]
    for_good: bool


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
    for time, begins, paths, for_good in _moves(requests, decisions):
        if time > then:
            standing = mechanism.cost(staying) if standing is None else standing
            passing += (time - then) * (mechanism.cost(loads) - standing)
            then = time
        if begins:
            loads.book(paths)
            np.maximum(highest, loads.reserved, out=highest)
            if for_good:
                staying.book(paths)
                standing = None
        else:
            loads.release(paths)
    return passing + mechanism.cost(staying), float((highest / loads.capacity).max(initial=0))


def _moves(requests: Sequence[Request], decisions: Sequence[Decision]) -> Iterator[_Move]:
    """Each time that paths are taken or given up, in order. At one moment, ends come first."""
    if any(decision.admitted and not decision.schedule for decision in decisions):
        for time, number, arrives in timeline(requests):
            if decisions[number].admitted:
                for_good = requests[number].duration is None
                yield _Move(time, arrives, decisions[number].paths, for_good)
        return
    pieces = [piece for decision in decisions for piece in decision.schedule]
    moves = [_Move(piece.start, True, piece.paths, piece.end == math.inf) for piece in pieces]
    moves += [_Move(p.end, False, p.paths, False) for p in pieces if p.end < math.inf]
    yield from sorted(moves, key=lambda move: (move.time, move.begins))
