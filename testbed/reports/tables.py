"""The tables of a report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...mechanisms import Request
from ...mechanisms.arrays import Floats
from ...topologies import Network
from ..results.result import Result
from ..results.summaries import amount
from .charts import admitted_flows, outcomes
from .link_history import LinkHistory

_LISTED = 10
_REASONS = {
    "price": "the price was above what they would pay",
    "capacity": "no path had room",
    "delay": "no path met their delay bounds",
    "unreachable": "no path led there",
    "budget": "their tenant's budget was spent",
}


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


def _figure(value: float) -> str:
    if np.isnan(value):
        return "closed"
    return amount(value).replace("inf", "unlimited")


def _top_arcs(network: Network, figures: Sequence[Floats]) -> dict[int, list[str]]:
    """The arcs with the greatest sums of these figures, each with its name and capacity."""
    parallel = Counter(arc[:2] for arc in network.arcs)
    top = {}
    for number in np.argsort(-np.nansum(figures, axis=0), kind="stable")[:_LISTED].tolist():
        arc = network.arcs[number]
        which = f" (link {arc.link})" if parallel[arc[:2]] > 1 else ""
        top[number] = [f"{arc.src} → {arc.dst}{which}", _figure(arc.capacity)]
    return top


def busiest(network: Network, histories: Mapping[str, LinkHistory]) -> Table:
    peaks = [history.peak_utilization for history in histories.values()]
    top = _top_arcs(network, peaks)
    rows = [[*top[arc], *(f"{peak[arc]:.1%}" for peak in peaks)] for arc in top]
    return Table(["busiest links", "Mbit/s", *histories], rows)


def dearest(network: Network, histories: Mapping[str, LinkHistory]) -> Table:
    peaks = [history.peak_price for history in histories.values()]
    top = _top_arcs(network, peaks)
    rows = [[*top[arc], *(_figure(peak[arc]) for peak in peaks)] for arc in top]
    return Table(["dearest links, at their highest price", "Mbit/s", *histories], rows)


def refusals(results: Mapping[str, Result]) -> Table:
    counts = [outcomes(result) for result in results.values()]
    reasons = sorted({reason for count in counts for reason in count} - {"admitted"})
    rows = [
        [f"{reason}: {_REASONS[reason]}" if reason in _REASONS else reason]
        + [f"{count[reason]:,} ({count[reason] / count.total():.1%})" for count in counts]
        for reason in reasons
    ]
    return Table(["requests refused", *results], rows)


def _kind(request: Request) -> str:
    if request.volume is not None:
        return "transfers"
    if request.deadline is not None:
        return "windows"
    return "booked ahead" if (request.start or 0) > (request.time or 0) else "wanted at once"


def admitted_by_kind(results: Mapping[str, Result]) -> Table:
    """It has no rows if every request is wanted at once."""
    kinds = [_kind(request) for request in next(iter(results.values())).requests]
    asked = Counter(kinds)
    won = [
        Counter(kind for kind, made in zip(kinds, result.decisions, strict=True) if made.admitted)
        for result in results.values()
    ]
    rows = [
        [kind, f"{size:,}", *(f"{count[kind]:,} ({count[kind] / size:.1%})" for count in won)]
        for kind, size in sorted(asked.items())
    ]
    headings = ["admitted, by kind", "requests", *results]
    return Table(headings, rows if set(asked) != {"wanted at once"} else [])


def promised(results: Mapping[str, Result]) -> Table:
    """A transfer's rate is only a ceiling, so transfers are summed by their volume."""
    columns = []
    for result in results.values():
        won = np.array([decision.admitted for decision in result.decisions])
        volumes = np.array([request.volume or 0 for request in result.requests]) / 1e9
        steady = volumes == 0
        asked = np.array([request.rate for request in result.requests]) * steady
        column = {"asked for": asked.sum(), "promised": asked[won].sum()}
        if result.measurements:
            got = np.array([measurement.delivered for measurement in result.measurements])
            column["delivered"] = got[won & steady].sum()
            column["delivered to refused"] = got[~won].sum()
        if volumes.any():
            column["transfers asked for, GB"] = volumes.sum()
            column["transfers promised, GB"] = volumes[won].sum()
        columns.append(column)
    rows = [[name, *(_figure(column[name]) for column in columns)] for name in columns[0]]
    return Table(["Mbit/s, summed over requests", *results], rows)


def shortfalls(results: Mapping[str, Result]) -> Table:
    flows = [
        (got.delivered / request.rate, label, number, request, got)
        for label, result in results.items()
        for number, request, got in admitted_flows(result)
    ]
    rows = [
        [f"{n}: {r.src} → {r.dst}", label, got.protocol]
        + [_figure(rate) for rate in (r.rate, got.offered, got.delivered)]
        + [f"{share:.1%}"]
        for share, label, n, r, got in sorted(flows, key=lambda flow: flow[:3])[:_LISTED]
    ]
    headings = ["mechanism", "protocol", "promised", "offered", "delivered", "share"]
    return Table(["least served flows", *headings], rows)
