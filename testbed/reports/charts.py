"""The charts of a report. A mechanism has the same colour in each."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...mechanisms import Request
from ...mechanisms.arrays import Floats
from ..results.result import Measurement, Result
from .plots import new_figure, plain

_MARKERS = "ox+^sv"


def admitted_flows(result: Result) -> Iterator[tuple[int, Request, Measurement]]:
    """Each with its request's number, from 1."""
    runs = zip(result.requests, result.decisions, result.measurements or (), strict=True)
    for number, (request, decision, got) in enumerate(runs, 1):
        if decision.admitted:
            yield number, request, got


def plot_value(results: Mapping[str, Result]) -> Figure:
    """What each run achieved, against a mark at its own optimum."""
    figure = new_figure(9, 1.1 + 0.5 * len(results))
    axes = figure.subplots()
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
    axes.set_yticks(range(len(results)), list(results), parse_math=False)
    axes.invert_yaxis()
    axes.margins(x=0.03)
    marks = " or ".join(dict.fromkeys(axes.get_legend_handles_labels()[1]))
    axes.set_xlabel(" or ".join(sorted(measures)) + f"; the mark is the {marks}" * bool(marks))
    plain(axes)
    axes.grid(visible=False, axis="y")
    return figure


def plot_utilization(peaks: Mapping[str, Floats]) -> Figure:
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    for label, peak in peaks.items():
        axes.stairs(np.sort(peak)[::-1], baseline=None, linewidth=2, label=label)
    axes.set(xlabel="link directions, busiest first", ylabel="peak utilization", ylim=(0, 1.03))
    axes.margins(x=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes)
    return figure


def plot_delivery(results: Mapping[str, Result]) -> Figure:
    figure = new_figure(9, 3.8)
    axes = figure.subplots()
    for row, (label, result) in enumerate(results.items()):
        flows = list(admitted_flows(result))
        promised, delivered = [r.rate for _, r, _ in flows], [m.delivered for _, _, m in flows]
        axes.scatter(promised, delivered, 26, marker=_MARKERS[row % len(_MARKERS)], label=label)
    axes.axline((0, 0), slope=1, color="grey", linewidth=1, zorder=0, label="as promised")
    axes.set(xlabel="promised, Mbit/s", ylabel="delivered, Mbit/s", xlim=(0, None), ylim=(0, None))
    _finish(axes)
    return figure


def _finish(axes: Axes) -> None:
    for text in axes.legend(frameon=False, loc="best").get_texts():
        text.set_parse_math(False)
    plain(axes)
