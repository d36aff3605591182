"""Finding the live flows that a new one would overlap, without looking through the others."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from ...topologies.addresses import prefix_bits
from ..model.match import Match

T = TypeVar("T")

# By one port and then the other. None stands for any port.
_Ports = dict[int | None, dict[int | None, set[int]]]


class Claims:
    """The ids of all flows, by the packets that they claim. `src` and `dst` are hosts' addresses.

    Where a flow enters makes no difference, since later switches know it by its packets alone.
    """

    def __init__(self) -> None:
        self._index = _Ranges(lambda: _Ranges(Matches))

    def add(self, src: str, dst: str, match: Match, id: int) -> None:
        src, dst = match.ranges(src, dst)
        self._index.at(src).at(dst).add(match, id)

    def remove(self, src: str, dst: str, match: Match, id: int) -> None:
        src, dst = match.ranges(src, dst)
        by_dst = self._index.at(src)
        by_dst.at(dst).remove(match, id)
        by_dst.prune(dst)
        self._index.prune(src)

    def overlapping(self, src: str, dst: str, match: Match) -> Iterator[int]:
        src, dst = match.ranges(src, dst)
        for by_dst in self._index.overlapping(src):
            for matches in by_dst.overlapping(dst):
                yield from matches.overlapping(match)


class _Ranges(Generic[T]):
    """Values by address or prefix. While there is no prefix, finding one is a single look-up."""

    def __init__(self, new: Callable[[], T]) -> None:
        self._new = new
        self._addresses: dict[str, T] = {}
        self._prefixes: dict[str, T] = {}  # By their bits.
        self._lengths: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._addresses or self._prefixes)

    def at(self, text: str) -> T:
        if text in self._addresses:
            return self._addresses[text]
        values, key = self._place(text)
        if key not in values:
            values[key] = self._new()
            if values is self._prefixes:
                self._lengths[len(key)] += 1
        return values[key]

    def prune(self, text: str) -> None:
        """Drop a value if it is empty."""
        values, key = self._place(text)
        if not values[key]:
            del values[key]
            if values is self._prefixes:
                self._lengths -= Counter([len(key)])

    def overlapping(self, text: str) -> list[T]:
        if "/" in text:
            bits = prefix_bits(text)
            found = [v for a, v in self._addresses.items() if prefix_bits(a).startswith(bits)]
            if any(length > len(bits) for length in self._lengths):
                found += [v for p, v in self._prefixes.items() if p.startswith(bits) and p != bits]
        else:
            found = [self._addresses[text]] if text in self._addresses else []
        if self._prefixes:
            bits = prefix_bits(text)
            wider = (bits[:length] for length in self._lengths if length <= len(bits))
            found += [self._prefixes[key] for key in wider if key in self._prefixes]
        return found

    def _place(self, text: str) -> tuple[dict[str, T], str]:
        return (self._prefixes, prefix_bits(text)) if "/" in text else (self._addresses, text)


class Matches:
    """The ids of the flows between two addresses or prefixes. Those that overlap take turns."""

    def __init__(self) -> None:
        self._by_src: dict[int | None, _Ports] = defaultdict(dict)  # First by protocol.
        self._by_dst: dict[int | None, _Ports] = defaultdict(dict)

    def __bool__(self) -> bool:
        return any(self._by_src.values())

    def add(self, match: Match, id: int) -> None:
        protocol, src, dst = match[:3]
        self._by_src[protocol].setdefault(src, {}).setdefault(dst, set()).add(id)
        self._by_dst[protocol].setdefault(dst, {}).setdefault(src, set()).add(id)

    def remove(self, match: Match, id: int) -> None:
        protocol, src, dst = match[:3]
        for index, one, other in ((self._by_src, src, dst), (self._by_dst, dst, src)):
            index[protocol][one][other].remove(id)
            if not index[protocol][one][other]:
                del index[protocol][one][other]
            if not index[protocol][one]:
                del index[protocol][one]

    def overlapping(self, match: Match) -> Iterator[int]:
        protocol, src, dst = match[:3]
        index, one, other = (self._by_dst, dst, src) if src is None else (self._by_src, src, dst)
        for ports in _agreeing(index, protocol):
            if not (one is None or one in ports or None in ports):
                continue
            for ids in _agreeing(ports, one):
                for found in _agreeing(ids, other):
                    yield from found


def _agreeing(index: dict[int | None, T], field: int | None) -> Iterable[T]:
    """What is kept under a field's value or under None; for None, everything."""
    if field is None:
        return index.values()
    return [index[key] for key in (field, None) if key in index]
