"""When links are cut, as users write it."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..mechanisms.calendar.backups import Cables
from ..topologies import InputError, Network
from ..topologies.errors import located, quoted
from ..topologies.quantities import check_range

MAX_FAILURES = 1000
_WRITTEN = re.compile(
    r"(?P<one>.+?)--(?P<other>.+?)(#(?P<which>\d{1,9}))?@(?P<start>[^@]+?)\.\.(?P<end>[^@]+)"
)

Failure = str | tuple[str, str, float, float]


class Cut(NamedTuple):
    """These `arcs`, which are both directions of one cable, are out from `start` until `end`."""

    arcs: frozenset[int]
    start: float
    end: float


def read_cuts(network: Network, failures: Iterable[Failure]) -> list[Cut]:
    """Each is `A--B@START..END` or (A, B, START, END). `A--B#2` is the second link between them."""
    given = [failures] if isinstance(failures, str) else list(failures)
    check_range("the number of failures", len(given), 0, MAX_FAILURES)
    cables, cuts = Cables(network), []
    for failure in given:
        with located(f"failure {quoted(failure)}"):
            cuts.append(_cut(cables, *_parts(failure)))
    return cuts


def _parts(failure: Failure) -> tuple[str, str, float, float, int | None]:
    try:
        if not isinstance(failure, str):
            one, other, start, end = failure
            return str(one), str(other), float(start), float(end), None
        if found := _WRITTEN.fullmatch(failure.strip()):
            which = int(found["which"]) if found["which"] else None
            return found["one"], found["other"], float(found["start"]), float(found["end"]), which
    except (TypeError, ValueError):
        pass
    raise InputError("write it as NODE--NODE@START..END, such as s1--s2@10..60")


def _cut(cables: Cables, one: str, other: str, start: float, end: float, which: int | None) -> Cut:
    network = cables.network
    for node in (one, other):
        network.index(node)
    for name, moment in (("its start", start), ("its end", end)):
        check_range(name, moment, 0, 1e12)
    if end <= start:
        raise InputError("its end must be after its start")
    pairs = zip(network.arcs, cables.of, strict=True)
    joining = sorted({cable for arc, cable in pairs if {arc.src, arc.dst} == {one, other}})
    if not joining:
        raise InputError(f"no link joins {quoted(one)} and {quoted(other)}")
    if which is None and len(joining) > 1:
        raise InputError(f"{len(joining)} links join them; say which, as in {one}--{other}#1")
    check_range("the link's number", 1 if which is None else which, 1, len(joining))
    cable = joining[(which or 1) - 1]
    return Cut(frozenset(arc for arc, of in enumerate(cables.of) if of == cable), start, end)


def dead_arcs(cuts: Iterable[Cut], moment: float) -> frozenset[int]:
    return frozenset(arc for cut in cuts if cut.start <= moment < cut.end for arc in cut.arcs)


def link_changes(cuts: Sequence[Cut]) -> list[tuple[float, frozenset[int], bool]]:
    """Each time that a cable's arcs come up or go down. At one moment, mends come first."""
    changes, out = [], set[frozenset[int]]()
    for moment in sorted({moment for cut in cuts for moment in (cut.start, cut.end)}):
        before, out = out, {cut.arcs for cut in cuts if cut.start <= moment < cut.end}
        for cables, up in ((before - out, True), (out - before, False)):
            changes += [(moment, arcs, up) for arcs in sorted(cables, key=min)]
    return changes
