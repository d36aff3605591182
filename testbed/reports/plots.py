"""Pictures of price curves, comparisons and studies."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..results.summaries import CONFIDENCE, Row, amount

if TYPE_CHECKING:
    from ..curves import Curve
    from ..results.comparison import Comparison

_BLUE, _GREY = "#17557f", "#93a4b5"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def new_chart(width: float, height: float) -> tuple[Figure, Axes]:
    """A figure with one pair of `plain` axes."""
    figure = new_figure(width, height)
    plain(axes := figure.subplots())
    return figure, axes


def name_bars(axes: Axes, names: Collection[str]) -> None:
    """Label horizontal bars, the first at the top."""
    axes.set_yticks(range(len(names)), list(names), parse_math=False)
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")


def plain(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def plot_curve(curve: "Curve") -> Figure:
    figure, axes = new_chart(7, 4.2)
    utilization, prices = np.array(curve.points, float).T  # NumPy reads None as NaN.
    axes.plot(utilization, prices, color=_BLUE, marker=".", markevery=[-1], label="price")
    if "max_utilization" in curve.parameters:
        marginal = curve.options["weight"] / curve.capacity / (1 - utilization) ** 2
        axes.plot(utilization, marginal, color=_GREY, linestyle="--", label="marginal cost")
        axes.legend(frameon=False)
    proven = f"competitive ratio {curve.ratio:.5g}" if curve.ratio else "no proven ratio"
    if curve.guarantees:
        proven += f" on a line, M = {curve.parameters['max_hops']}"
    axes.set_title(f"{curve.mechanism}, {curve.capacity:g} Mbit/s: {proven}", parse_math=False)
    axes.set(xlabel="utilization", ylabel="price per Mbit/s", xlim=(0, 1.01))
    axes.set_ylim(bottom=min(0, prices[0]))
    return figure


def plot_comparison(comparison: "Comparison") -> Figure:
    """A bar for each mechanism: its share of the optimum, or else its welfare.

    Only a clear winner's bar stands out.
    """
    rows, measure = comparison.summary, comparison.measure
    shares = measure == "share"
    figure, axes = new_chart(8, 1.4 + 0.45 * len(rows))
    means = [row[measure] for row in rows]
    margins = [row[f"{measure}_margin"] or 0 for row in rows]
    colours = [_BLUE if row["mechanism"] == comparison.winner else _GREY for row in rows]
    several = len(comparison.seeds) > 1
    bars = axes.barh(
        range(len(rows)), means, 0.65, xerr=margins if several else None, color=colours, capsize=3
    )
    axes.bar_label(bars, fmt="{:.1%}" if shares else amount, padding=4)
    name_bars(axes, [row["mechanism"] for row in rows])
    axes.margins(x=0.14)
    if shares:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlim(right=max(1.02, max(means) + max(margins) + 0.11))
    label = f"share of the {comparison.benchmark}" if shares else "welfare"
    if several:
        label += f" (mean of {len(comparison.seeds)} seeds, {CONFIDENCE:.0%} interval)"
    axes.set_xlabel(label)
    title = f"{comparison.network}, {comparison.runs[0]['requests']:,} requests"
    axes.set_title(title, parse_math=False)
    return figure


def plot_series(axes: Axes, rows: Iterable[Row], x: str, y: str, by: str, label: str = "") -> None:
    """A line of `y` against `x` for each value of `by`, in a band of its confidence interval."""
    series: dict[object, list[Row]] = {}
    for row in rows:
        series.setdefault(row[by], []).append(row)
    for name, points in series.items():
        xs, ys = [point[x] for point in points], np.array([point[y] for point in points], float)
        margins = [point[f"{y}_margin"] or 0 for point in points]
        (line,) = axes.plot(xs, ys, marker="o", markersize=3, label=f"{label}{name}")
        lows, highs = ys - margins, ys + margins
        axes.fill_between(xs, lows, highs, color=line.get_color(), alpha=0.15, linewidth=0)
    plain(axes)
