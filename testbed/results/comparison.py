"""What a comparison found, and who won it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...mechanisms.optimum import Kind
from .frames import as_frame
from .summaries import CONFIDENCE, Row, amount, clear_leader, summarise

if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 1
MEASURES = ("welfare", "share", "admitted", "revenue", "cost", "peak_utilization", "bound", "gap")


@dataclass(frozen=True, repr=False)
class Comparison:
    """`runs` has a row for each contender and seed.

    Contenders are not `comparable` if their welfare is net of different social costs.
    """

    network: str
    seeds: Sequence[int]
    optimum: Kind | None
    runs: Sequence[Row]
    comparable: bool = True

    @property
    def summary(self) -> list[Row]:
        """A row for each contender, with the mean and the margin of each of `MEASURES`."""
        return [
            {"network": self.network, "optimum": self.optimum} | row
            for row in summarise(self.runs, MEASURES, ["mechanism"])
        ]

    @property
    def benchmark(self) -> str:
        """What the shares are shares of. If one exact optimum is unproven, they are of bounds."""
        return max((str(run["benchmark"]) for run in self.runs), key=len)

    @property
    def measure(self) -> str:
        """What contenders are ranked by."""
        return "share" if all(run["share"] is not None for run in self.runs) else "welfare"

    @property
    def winner(self) -> str | None:
        """The contender whose confidence interval lies wholly above every other's, if any."""
        rows = self.summary
        return clear_leader(rows, self.measure) if self.comparable and len(rows) > 1 else None

    @property
    def verdict(self) -> str:
        """Who won, or why nobody did, as a sentence."""
        level = f"{CONFIDENCE:.0%} interval"
        if winner := self.winner:
            return f"{winner} wins: its {level} of {self.measure} lies above all the others."
        if len(self.summary) < 2:
            return "There is no other mechanism to compare it with."
        if not self.comparable:
            return "No winner: each mechanism's welfare and optimum are net of its own social cost."
        if len(self.seeds) < 2:
            return "No winner: one seed gives no confidence intervals."
        return f"No clear winner: the best {level} of {self.measure} overlaps another."

    @property
    def warnings(self) -> list[str]:
        """Each kind of warning once, as the first run that has it words it."""
        kinds: dict[str, tuple[str, dict[str, None]]] = {}
        for run in self.runs:
            for text in run["warnings"]:
                counted = ", from request " in text
                first = f"seed {run['seed']}, {text}" if counted else text
                kind = text.partition(": ")[2] if counted else text
                kinds.setdefault(kind, (first, {}))[1][run["mechanism"]] = None
        everyone = len(self.summary)
        return [
            text if len(about) == everyone else f"{', '.join(about)}: {text}"
            for text, about in kinds.values()
        ]

    def to_frame(self) -> "DataFrame":
        """`summary`, indexed by mechanism. It needs pandas."""
        return as_frame(self.summary).set_index("mechanism")

    def runs_frame(self) -> "DataFrame":
        """`runs`. It needs pandas."""
        return as_frame(self.runs)

    def __repr__(self) -> str:
        shown = "{:.1%}".format if self.measure == "share" else amount
        means = (f"{row['mechanism']} {shown(row[self.measure])}" for row in self.summary)
        seeds = "seed" if len(self.seeds) == 1 else "seeds"
        about = f"{self.network}, {len(self.seeds)} {seeds}; {self.measure}: {', '.join(means)}"
        return f"<Comparison on {about}>"

    def _repr_html_(self) -> str:
        from ..reports.notebook import comparison_html

        return comparison_html(self)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "network": self.network,
            "seeds": list(self.seeds),
            "optimum": self.optimum,
            "confidence": CONFIDENCE,
            "winner": self.winner,
            "summary": self.summary,
            "runs": list(self.runs),
        }
