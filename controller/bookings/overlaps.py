"""Finding the live flow that a new one would overlap, without looking through the others."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

from ..model.match import Match

T = TypeVar("T")

# By one port and then the other. None stands for any port.
_Ports = dict[int | None, dict[int | None, int]]


class Matches:
    """The ids of the flows from one host to another. No two of their matches overlap."""

    def __init__(self) -> None:
        self._by_src: dict[int | None, _Ports] = defaultdict(dict)  # First by protocol.
        self._by_dst: dict[int | None, _Ports] = defaultdict(dict)

    def __bool__(self) -> bool:
        return any(self._by_src.values())

    def add(self, match: Match, id: int) -> None:
        protocol, src, dst = match
        self._by_src[protocol].setdefault(src, {})[dst] = id
        self._by_dst[protocol].setdefault(dst, {})[src] = id

    def remove(self, match: Match) -> None:
        protocol, src, dst = match
        for index, one, other in ((self._by_src, src, dst), (self._by_dst, dst, src)):
            del index[protocol][one][other]
            if not index[protocol][one]:
                del index[protocol][one]

    def overlapping(self, match: Match) -> int | None:
        protocol, src, dst = match
        index, one, other = (self._by_dst, dst, src) if src is None else (self._by_src, src, dst)
        for ports in _agreeing(index, protocol):
            for ids in _agreeing(ports, one):
                for id in _agreeing(ids, other):
                    return id
        return None


def _agreeing(index: dict[int | None, T], field: int | None) -> Iterable[T]:
    """What is kept under a field's value or under None; for None, everything."""
    if field is None:
        return index.values()
    return [index[key] for key in (field, None) if key in index]
