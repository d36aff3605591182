"""Summing up repeated runs: means and confidence intervals."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from scipy.special import stdtrit

from ...topologies.text.tables import format_table

CONFIDENCE = 0.95

Row = dict[str, Any]


class Interval(NamedTuple):
    """A mean, and the half-width of its confidence interval: None from a single sample."""

    mean: float | None
    margin: float | None


def interval(samples: Sequence[float | None]) -> Interval:
    """Student's t interval. If any sample is undefined, so is the mean."""
    known = [sample for sample in samples if sample is not None]
    if len(known) < len(samples):
        return Interval(None, None)
    if len(known) == 1:
        return Interval(known[0], None)
    quantile = float(stdtrit(len(known) - 1, (1 + CONFIDENCE) / 2))
    return Interval(
        statistics.fmean(known), quantile * statistics.stdev(known) / math.sqrt(len(known))
    )


def summarise(rows: Iterable[Row], measures: Sequence[str], keys: Sequence[str]) -> list[Row]:
    """One row for each setting of the `keys`, with each measure's mean and its `_margin`."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    summary = []
    for setting, runs in groups.items():
        line = dict(zip(keys, setting, strict=True)) | {"runs": len(runs)}
        for measure in measures:
            line[measure], line[f"{measure}_margin"] = interval([run[measure] for run in runs])
        summary.append(line)
    return summary


def clear_leader(summary: Sequence[Row], measure: str) -> str | None:
    """The mechanism whose confidence interval lies wholly above all the others, if one does."""
    if any(row[f"{measure}_margin"] is None for row in summary):
        return None
    best, *others = sorted(summary, key=lambda row: -row[measure])
    # Means that differ only by rounding have intervals of no width.
    floor = best[measure] - best[f"{measure}_margin"] - 1e-9 * abs(best[measure])
    clear = all(row[measure] + row[f"{measure}_margin"] < floor for row in others)
    return str(best["mechanism"]) if clear else None


def amount(value: float) -> str:
    """Four significant digits, and all those before the point."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def as_csv(rows: Sequence[Row]) -> str:
    """The rows under a header, safe to open in a spreadsheet."""
    return format_table([rows[0], *(row.values() for row in rows)])
