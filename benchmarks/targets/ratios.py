"""What a part reports, and a fair way to time rivals."""

import statistics
import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Ratio:
    """`ours` beside `other`, in `unit` and from one run. The target is for `ours / other`."""

    what: str
    ours: float
    other: float
    unit: str
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None

    @property
    def value(self) -> float:
        return self.ours / self.other

    @property
    def missed(self) -> bool:
        return (self.at_least is not None and not self.value >= self.at_least) or (
            self.at_most is not None and not self.value <= self.at_most
        )


class Unfair(Exception):
    """The rivals did not do the same work, so their ratio would mean nothing."""


def race(*rivals: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each rival's median seconds. They take turns, so that a busy spell slows them alike."""
    taken: list[list[float]] = [[] for _ in rivals]
    for _ in range(rounds):
        for seconds, rival in zip(taken, rivals, strict=True):
            start = time.perf_counter()
            rival()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds) for seconds in taken]
