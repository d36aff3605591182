"""The charts of a report. A mechanism has the same colour in each."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...mechanisms import Request
from ...mechanisms.arrays import Floats
from ..results.result import Measurement, Result
from .link_history import LinkHistory
from .plots import name_bars, new_chart

_OUTCOMES = {
    "admitted": "#17557f",
    "price": "#e3b448",
    "capacity": "#d9776a",
    "delay": "#b59ad1",
    "unreachable": "#aab6c2",
    "budget": "#8cc5a2",
}
_MARKERS = "ox+^sv"


def admitted_flows(result: Result) -> Iterator[tuple[int, Request, Measurement]]:
    """Each with its request's number, from 1. Transfers are left out, as they promise no rate."""
    runs = zip(result.requests, result.decisions, result.measurements or (), strict=True)
    for number, (request, decision, got) in enumerate(runs, 1):
        if decision.admitted and request.volume is None:
            yield number, request, got


def plot_value(results: Mapping[str, Result]) -> Figure:
    """What each run achieved, against a mark at its own optimum."""
    figure, axes = new_chart(9, 1.1 + 0.5 * len(results))
    measures = set()
    for row, result in enumerate(results.values()):
        optimum = result.optimum
        share = optimum and optimum.share(result.achieved)
        bar = axes.barh(row, result.achieved, 0.6, color=f"C{row}")
        measures.add(optimum.objective if optimum else "welfare")
        if optimum:
            span = row - 0.42, row + 0.42
            axes.vlines(optimum.bound, *span, colors="black", linewidth=2, label=optimum.label)
            text = "" if share is None else f"{share:.1%}"
            axes.bar_label(bar, [text], label_type="center", color="white", weight="bold")
    name_bars(axes, results)
    axes.margins(x=0.03)
    marks = " or ".join(dict.fromkeys(axes.get_legend_handles_labels()[1]))
    axes.set_xlabel(" or ".join(sorted(measures)) + f"; the mark is the {marks}" * bool(marks))
    return figure


def plot_utilization(peaks: Mapping[str, Floats]) -> Figure:
    figure, axes = new_chart(9, 3.4)
    for label, peak in peaks.items():
        axes.stairs(np.sort(peak)[::-1], baseline=None, linewidth=2, label=label)
    axes.set(xlabel="link directions, busiest first", ylabel="peak utilization", ylim=(0, 1.03))
    axes.margins(x=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes)
    return figure


def plot_prices(histories: Mapping[str, LinkHistory]) -> Figure:
    figure, axes = new_chart(9, 3.4)
    timed = any(history.timed for history in histories.values())
    span = max(history.moments[-1] - history.moments[0] for history in histories.values())
    unit, size = ("hours", 3600) if timed and span > 5 * 3600 else ("seconds", 1)
    for label, history in histories.items():
        moments = np.array(history.moments) / size
        marker = "." if len(moments) < 30 else ""
        axes.plot(moments, history.mean_prices, drawstyle="steps-post", marker=marker, label=label)
    axes.set(xlabel=unit if timed else "requests decided", ylabel="mean link price per Mbit/s")
    axes.margins(x=0.01)
    tops = sorted(filter(None, (np.nan_to_num(h.mean_prices).max() for h in histories.values())))
    if tops and tops[-1] > 30 * tops[0] > 0:  # Or the dearest mechanism would flatten the others.
        axes.set_yscale("symlog", linthresh=tops[0])
    _legend(axes)
    return figure


def outcomes(result: Result) -> Counter[str]:
    """How many requests were admitted, and how many refused for each reason."""
    return Counter(decision.reason or "admitted" for decision in result.decisions)


def plot_outcomes(results: Mapping[str, Result]) -> Figure:
    """A bar for each run, divided by what became of its requests."""
    figure, axes = new_chart(9, 1.1 + 0.45 * len(results))
    counts = [outcomes(result) for result in results.values()]
    total, left = max(counts[0].total(), 1), np.zeros(len(counts))
    for outcome in dict.fromkeys([*_OUTCOMES, *(name for count in counts for name in count)]):
        if any(sizes := [count[outcome] for count in counts]):
            label = outcome if outcome == "admitted" else f"refused: {outcome}"
            colour = _OUTCOMES.get(outcome, "#c9b8a0")
            bars = axes.barh(range(len(counts)), sizes, 0.65, left, color=colour, label=label)
            shares = [f"{size / total:.0%}" if size / total > 0.05 else "" for size in sizes]
            ink = "white" if outcome == "admitted" else "black"
            axes.bar_label(bars, shares, label_type="center", color=ink)
            left += sizes
    name_bars(axes, results)
    axes.set(xlabel="requests", xlim=(0, total))
    if left.any():
        figure.legend(frameon=False, loc="outside upper center", ncols=6)
    axes.grid(visible=False)
    return figure


def plot_delivery(results: Mapping[str, Result]) -> Figure:
    figure, axes = new_chart(9, 3.8)
    for row, (label, result) in enumerate(results.items()):
        flows = list(admitted_flows(result))
        promised, delivered = [r.rate for _, r, _ in flows], [m.delivered for _, _, m in flows]
        axes.scatter(promised, delivered, 26, marker=_MARKERS[row % len(_MARKERS)], label=label)
    axes.axline((0, 0), slope=1, color="grey", linewidth=1, zorder=0, label="as promised")
    axes.set(xlabel="promised, Mbit/s", ylabel="delivered, Mbit/s", xlim=(0, None), ylim=(0, None))
    _legend(axes)
    return figure


def _legend(axes: Axes) -> None:
    for text in axes.legend(frameon=False, loc="best").get_texts():
        text.set_parse_math(False)
