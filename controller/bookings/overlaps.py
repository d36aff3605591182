"""Finding the live flows that a new one would overlap, without looking through the others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TypeVar

from ..model.match import Match

T = TypeVar("T")

# By one port and then the other. None stands for any port.
_Ports = dict[int | None, dict[int | None, set[int]]]


class Matches:
    """The ids of the flows from one host to another. Those whose matches overlap take turns."""

    def __init__(self) -> None:
        self._by_src: dict[int | None, _Ports] = defaultdict(dict)  # First by protocol.
        self._by_dst: dict[int | None, _Ports] = defaultdict(dict)

    def __bool__(self) -> bool:
        return any(self._by_src.values())

    def add(self, match: Match, id: int) -> None:
        protocol, src, dst = match
        self._by_src[protocol].setdefault(src, {}).setdefault(dst, set()).add(id)
        self._by_dst[protocol].setdefault(dst, {}).setdefault(src, set()).add(id)

    def remove(self, match: Match, id: int) -> None:
        protocol, src, dst = match
        for index, one, other in ((self._by_src, src, dst), (self._by_dst, dst, src)):
            index[protocol][one][other].remove(id)
            if not index[protocol][one][other]:
                del index[protocol][one][other]
            if not index[protocol][one]:
                del index[protocol][one]

    def overlapping(self, match: Match) -> Iterator[int]:
        protocol, src, dst = match
        index, one, other = (self._by_dst, dst, src) if src is None else (self._by_src, src, dst)
        for ports in _agreeing(index, protocol):
            for ids in _agreeing(ports, one):
                for found in _agreeing(ids, other):
                    yield from found


def _agreeing(index: dict[int | None, T], field: int | None) -> Iterable[T]:
    """What is kept under a field's value or under None; for None, everything."""
    if field is None:
        return index.values()
    return [index[key] for key in (field, None) if key in index]
