"""What the best decisions would have been, had the whole trace been known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from .decision import Decision
from .request import Request

Kind = Literal["bound", "exact"]
Timer = Callable[[], float]  # The seconds that a solver has left.
Runs = Sequence[Sequence[Decision]]  # Each run's decisions on one trace.
TOLERANCE = 1e-6  # A relative gap this small counts as none.


@dataclass(frozen=True)
class Optimum:
    """`value` is the best solution found, and `bound` what no solution can beat.

    Of `kind` "bound", a solution may admit part of a request and split it over paths. Of kind
    "exact", it admits each request whole or not at all, on one path unless the mechanism splits.
    """

    objective: Literal["welfare", "cost"]
    kind: Kind
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """How far `value` may be from the best, as a share of the larger of it and `bound`."""
        larger = max(abs(self.value), abs(self.bound))
        return abs(self.bound - self.value) / larger if larger else 0.0

    @property
    def proven(self) -> bool:
        return self.gap <= TOLERANCE

    @property
    def label(self) -> str:
        """What `bound` is, in words."""
        if self.kind == "bound":
            return "fractional bound"
        return "exact optimum" if self.proven else "bound on the exact optimum"

    def share(self, achieved: float) -> float | None:
        """How near `achieved` comes to `bound`, where 1 is the best; None if that is undefined."""
        above, below = (achieved, self.bound)[:: 1 if self.objective == "welfare" else -1]
        return above / below if below > 0 else None

    def ratio(self, achieved: float) -> float | None:
        """The empirical competitive ratio, 1 / `share`."""
        share = self.share(achieved)
        return 1 / share if share and share > 0 else None

    def to_dict(self, achieved: float) -> dict[str, Any]:
        return asdict(self) | {
            "gap": self.gap,
            "proven": self.proven,
            "share": self.share(achieved),
            "ratio": self.ratio(achieved),
        }


class Hindsight(ABC):
    """The offline problem that a mechanism is measured against.

    Make a subclass a dataclass: mechanisms whose problems are equal share one solution.
    """

    @abstractmethod
    def solve(
        self, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs = ()
    ) -> Optimum:
        """The optimum, or the best value and bound at hand once `seconds_left` reaches 0.

        `known` holds earlier runs' decisions on these requests, to start from.
        """
