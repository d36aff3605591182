"""What a new schedule keeps of an old one, adds to it and drops from it."""

import math
from dataclasses import dataclass, field, replace

from ..calendar.charges import part_at, spans_of
from ..calendar.terms import Span
from ..decision import Charge, Path, Piece, Schedule
from ..loads import to_rate, to_units

_NO_PATH = Path((), (), 0.0)


@dataclass
class Overlay:
    """Two schedules laid over each other. The old charges are shared between kept and dropped."""

    kept: list[Piece] = field(default_factory=list)
    added: list[Piece] = field(default_factory=list)
    dropped: list[Piece] = field(default_factory=list)
    kept_charges: list[Charge] = field(default_factory=list)
    dropped_charges: list[Charge] = field(default_factory=list)


def _less(paths: tuple[Path, ...], others: tuple[Path, ...]) -> tuple[Path, ...]:
    """What `paths` carry beyond what `others` carry on the very same arcs, in each direction."""
    taken, left = {path.arcs: path for path in others}, []
    for path in paths:
        other = taken.get(path.arcs, _NO_PATH)
        rate, back = _beyond(path.rate, other.rate), _beyond(path.reverse_rate, other.reverse_rate)
        if rate or back:
            left.append(replace(path, rate=rate, reverse_rate=back))
    return tuple(left)


def _beyond(rate: float, other: float) -> float:
    return to_rate(max(to_units(rate) - to_units(other), 0))


def _size(paths: tuple[Path, ...]) -> float:
    return math.fsum((p.rate + p.reverse_rate) * max(len(p.arcs), 1) for p in paths)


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
