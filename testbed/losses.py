"""What cuts cost the flows, from the paths that they held."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import add

from ..mechanisms import Decision, Path, Piece, Request
from ..mechanisms.calendar.terms import rate_of
from ..mechanisms.request import BYTES_PER_MBIT
from .cuts import Cut, dead_arcs
from .results.result import Loss
from .upkeep import Upkeep


def losses_of(
    requests: Sequence[Request], held: Sequence[Decision], cuts: Sequence[Cut], upkeep: Upkeep
) -> dict[str, Loss]:
    """By whether flows asked to be protected. An endless wait counts until the last event."""
    until = upkeep.book.calendar.now
    moments = sorted({moment for cut in cuts for moment in (cut.start, cut.end)})
    outages = [(*span, dead) for span in pairwise(moments) if (dead := dead_arcs(cuts, span[0]))]

    def blows(piece: Piece) -> Iterator[tuple[float, float]]:
        """The seconds for which a cut hits it, and the share of its rate that is lost then."""
        if not piece.paths:
            yield max(min(piece.end, until) - piece.start, 0), 1
        for start, end, dead in outages:
            cut = [path for path in piece.paths if not dead.isdisjoint(path.arcs)]
            if cut and (seconds := min(end, piece.end) - max(start, piece.start)) > 0:
                yield seconds, sum(p.rate for p in cut if not _is_saved(p, dead)) / rate_of(piece)

    losses: dict[str, Loss] = {}
    for number, (request, decision) in enumerate(zip(requests, held, strict=True)):
        if not decision.admitted:
            continue
        history, stay = upkeep.histories[number], request.volume is None
        each = [
            # A transfer may have made up for the time that it waited.
            (seconds * share, stretch.rate * (stay or bool(piece.paths)))
            for piece, stretch in zip(decision.schedule, history.held, strict=True)
            for seconds, share in blows(piece)
        ]
        down, mbit = sum(s for s, _ in each), sum(s * rate for s, rate in each)
        mbit += history.unsent / BYTES_PER_MBIT if down else 0.0
        # A flow that pays once has no value for each second.
        value = (
            request.value_per_second * mbit / request.rate if decision.total is not None else 0.0
        )
        kind = "protected" if request.protect else "unprotected"
        hit = bool(each) or history.hit
        own = Loss(1, hit, down > 0, down, mbit * BYTES_PER_MBIT, value)
        losses[kind] = Loss._make(map(add, losses.get(kind, Loss()), own))
    return dict(sorted(losses.items()))


def _is_saved(path: Path, dead: frozenset[int]) -> bool:
    return path.backup is not None and dead.isdisjoint(path.backup.arcs)
