"""A level that changes at moments, and its peak in any interval, each in logarithmic time."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

Load = tuple[float, float, int]  # From when, until when, and how much.
_draw = random.Random(0).random


@dataclass(slots=True)
class _Step:
    """A node of a treap by `time`. Its subtree adds `net` to the level, and `high` at most."""

    time: float
    change: int
    net: int = 0
    high: int = 0
    left: "_Step | None" = None
    right: "_Step | None" = None
    rank: float = field(default_factory=_draw)

    def over(self, left: "_Step | None", right: "_Step | None") -> "_Step":
        self.left, self.right = left, right
        level = self.change + (left.net if left else 0)
        self.net = level + (right.net if right else 0)
        self.high = max(left.high if left else 0, level + (right.high if right else 0))
        return self


class Timeline:
    """An interval includes its start and not its end.

    >>> line = Timeline()
    >>> line.add(0, 10, 2); line.add(5, 20, 3)
    >>> line.peak(0, 5), line.peak(0, 6), line.peak(10, 30)
    (2, 5, 3)
    """

    def __init__(self) -> None:
        self._root: _Step | None = None

    def add(self, start: float, end: float, amount: int) -> None:
        """A negative `amount` takes back an earlier one."""
        if amount:
            self._root = _changed(_changed(self._root, start, amount), end, -amount)

    def peak(self, start: float, end: float) -> int:
        return _peak(self._root, -math.inf, math.inf, start, end)

    def left(self, limit: int, own: Iterable[Load]) -> Iterator[Load]:
        """Steps of what a limit leaves for some of the loads. They may keep what they have."""
        changes, owned = dict(_changes(self._root)), Counter[float]()
        for start, end, amount in own:
            owned.update({start: amount, end: -amount})
        level = held = 0
        for start, end in pairwise(sorted({-math.inf, *changes, *owned, math.inf})):
            level, held = level + changes.get(start, 0), held + owned[start]
            yield start, end, max(limit - level, 0) + held


def _changes(step: _Step | None) -> list[tuple[float, int]]:
    return [*_changes(step.left), (step.time, step.change), *_changes(step.right)] if step else []


def _changed(step: _Step | None, time: float, change: int) -> _Step | None:
    if step is None:
        return _Step(time, change).over(None, None)
    left, right = step.left, step.right
    if time < step.time:
        if (left := _changed(left, time, change)) and left.rank > step.rank:
            return left.over(left.left, step.over(left.right, right))
    elif time > step.time:
        if (right := _changed(right, time, change)) and right.rank > step.rank:
            return right.over(step.over(left, right.left), right.right)
    else:
        step.change += change
    return step.over(left, right) if step.change else _joined(left, right)


def _joined(left: _Step | None, right: _Step | None) -> _Step | None:
    if not (left and right):
        return left or right
    if left.rank > right.rank:
        return left.over(left.left, _joined(left.right, right))
    return right.over(_joined(left, right.left), right.right)


def _peak(step: _Step | None, since: float, until: float, start: float, end: float) -> int:
    """Above the level at `since`, for the subtree of the steps between then and `until`."""
    if step is None:
        return 0
    if start <= since and until <= end:
        return step.high
    peaks = []
    if start < step.time:
        peaks.append(_peak(step.left, since, step.time, start, end))
    if step.time < end:
        level = step.change + (step.left.net if step.left else 0)
        peaks.append(level + _peak(step.right, step.time, until, start, end))
    return max(peaks)
