"""Adding up charges that change at different moments."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from ..decision import Charge, Piece, Schedule
from .terms import Span

_Timed = TypeVar("_Timed", Piece, Charge)


def spans_of(*series: Iterable[Piece | Charge]) -> list[Span]:
    moments = {moment for parts in series for part in parts for moment in (part.start, part.end)}
    return [Span(*pair) for pair in pairwise(sorted(moments))]


def part_at(parts: Sequence[_Timed], moment: float) -> _Timed | None:
    at = bisect_right(parts, moment, key=lambda part: part.start) - 1
    return parts[at] if at >= 0 and moment < parts[at].end else None


def summed(
    one: Sequence[Charge], other: Sequence[Charge], schedule: Schedule
) -> tuple[Charge, ...]:
    charges: list[Charge] = []
    for span in spans_of(one, other, schedule):
        if part_at(schedule, span.start):
            price = sum((c.price for s in (one, other) if (c := part_at(s, span.start))), 0.0)
            if charges and charges[-1].end == span.start and charges[-1].price == price:
                charges[-1] = replace(charges[-1], end=span.end)
            else:
                charges.append(Charge(*span, price))
    return tuple(charges)
