"""What a new schedule keeps of an old one, adds to it and drops from it."""

import math
from dataclasses import dataclass, field, replace

from ..calendar.charges import part_at, spans_of
from ..calendar.terms import Span
from ..decision import Charge, Path, Piece, Schedule
from ..loads import to_rate, to_units


@dataclass
class Overlay:
    """Two schedules laid over each other. The old charges are shared between kept and dropped."""

    kept: list[Piece] = field(default_factory=list)
    added: list[Piece] = field(default_factory=list)
    dropped: list[Piece] = field(default_factory=list)
    kept_charges: list[Charge] = field(default_factory=list)
    dropped_charges: list[Charge] = field(default_factory=list)


def _less(paths: tuple[Path, ...], others: tuple[Path, ...]) -> tuple[Path, ...]:
    """What `paths` carry beyond what `others` carry on the very same arcs."""
    taken = {path.arcs: to_units(path.rate) for path in others}
    left = ((path, to_units(path.rate) - taken.get(path.arcs, 0)) for path in paths)
    return tuple(replace(path, rate=to_rate(units)) for path, units in left if units > 0)


def _size(paths: tuple[Path, ...]) -> float:
    return math.fsum(path.rate * max(len(path.arcs), 1) for path in paths)


def overlaid(old: Schedule, charges: tuple[Charge, ...], new: Schedule) -> Overlay:
    overlay = Overlay()
    for span in spans_of(old, charges, new):
        was, becomes = (
            piece.paths if (piece := part_at(s, span.start)) else () for s in (old, new)
        )
        dropped = _less(was, becomes)
        kept = _less(was, dropped)
        _extend(overlay.kept, span, kept)
        _extend(overlay.dropped, span, dropped)
        _extend(overlay.added, span, _less(becomes, was))
        if was and (charge := part_at(charges, span.start)):
            share = _size(kept) / _size(was) if dropped else 1.0
            if kept:
                overlay.kept_charges.append(Charge(*span, charge.price * share))
            if dropped:
                overlay.dropped_charges.append(Charge(*span, charge.price * (1 - share)))
    return overlay


def _extend(pieces: list[Piece], span: Span, paths: tuple[Path, ...]) -> None:
    if pieces and pieces[-1].end == span.start and pieces[-1].paths == paths:
        pieces[-1] = replace(pieces[-1], end=span.end)
    elif paths:
        pieces.append(Piece(*span, paths))
