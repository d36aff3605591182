"""What `avoid`, `via` and `reverse_rate` ask of a path, apart from any search."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ..arrays import Flags, Ints
from ..decision import Path, Schedule
from ..loads import to_rate, to_units
from ..request import Request


def check_names(network: Network, request: Request) -> None:
    """Raise an InputError if `avoid` or `via` names what the network lacks, or an end."""
    with located("via"):
        for node in request.via:
            network.index(node)
    with located("avoid"):
        for entry in request.avoid:
            for node in (entry,) if isinstance(entry, str) else entry:
                network.index(node)
        pairs = [entry for entry in request.avoid if not isinstance(entry, str)]
        joined = {frozenset((link.src, link.dst)) for link in network.links} if pairs else set()
        for one, other in pairs:
            if frozenset((one, other)) not in joined:
                raise InputError(f"no link joins {quoted(one)} and {quoted(other)}")
    if why := why_ends_conflict(request):
        raise InputError(why)


def why_ends_conflict(request: Request) -> str | None:
    """Why no network could have a path for these ends and constraints; None if one could."""
    between = stops(request)
    for end in (request.src, request.dst):
        if end in request.avoid:
            return f"avoid names {quoted(end)}, which is an end of the flow"
        if end in between or (between and request.src == request.dst):
            return f"via would make the path pass {quoted(end)} twice"
    return None


def stops(request: Request) -> tuple[str, ...]:
    """`via` without a `src` at its head or a `dst` at its tail, which every path passes."""
    via = tuple(request.via)
    via = via[via[:1] == (request.src,) :]
    return via[:-1] if via[-1:] == (request.dst,) else via


def allowed_arcs(network: Network, request: Request) -> Flags:
    """The arcs that are not avoided, and that have a way back if the request needs one."""
    avoid, two_way = set(request.avoid), request.reverse_rate is not None
    return np.array(
        [
            avoid.isdisjoint((src, dst, (src, dst), (dst, src))) and not (two_way and twin < 0)
            for (src, dst, _, _), twin in zip(network.arcs, network.twins, strict=True)
        ],
        np.bool_,
    )


def keeps(request: Request, nodes: Sequence[str]) -> bool:
    """Whether a path over these nodes keeps to `avoid` and `via`, and has no loop."""
    links = (pair for a, b in pairwise(nodes) for pair in ((a, b), (b, a)))
    return (
        set(request.avoid).isdisjoint((*nodes, *links))
        and tuple(node for node in nodes if node in request.via) == request.via
        and len(set(nodes)) == len(nodes)
    )


def why_unsplit(request: Request) -> str | None:
    """Why a mechanism that splits gives this request one path; None if it need not."""
    if request.reverse_rate is not None:
        return "a request with reverse_rate takes one path"
    return "a request with via takes one path" if stops(request) else None


def reverse_at(request: Request, rate: float) -> float:
    """The rate back that goes with `rate`. A transfer that slows down needs less in proportion."""
    if (reverse := request.reverse_rate) is None or rate >= request.rate:
        return reverse or 0.0
    return to_rate(max(to_units(reverse * (rate / request.rate)), 1))


def with_reverse(request: Request, schedule: Schedule) -> Schedule:
    """A schedule of single paths, with the request's way back on each."""
    if request.reverse_rate is None:
        return schedule

    def two_way(path: Path) -> Path:
        return replace(path, reverse_rate=reverse_at(request, path.rate))

    return tuple(replace(piece, paths=tuple(map(two_way, piece.paths))) for piece in schedule)


def two_way_room(request: Request, room: Ints, back: Ints) -> Ints:
    """The units that arcs with `room` can take of a request, when their twins have `back`."""
    assert request.reverse_rate is not None
    whole = to_units(request.rate)
    # A hair less, so that no rounding takes the way back above its room.
    share = back * (request.rate / request.reverse_rate * (1 - 1e-14))
    slowed = np.minimum(np.minimum(share, whole).astype(np.int64), whole - 1)
    return np.where(back >= to_units(request.reverse_rate), room, np.minimum(room, slowed))
