"""A run as one HTML page, with no script and nothing that it has to fetch."""

import base64
import hashlib
import io
import json
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from ...mechanisms import Loads, Request
from ...mechanisms.arrays import Floats
from ...mechanisms.timeline import timeline
from ...topologies import Network
from ...topologies.drawing import plot_network
from ...topologies.formats.native import network_document
from ...topologies.layout import positions
from ..comparison import Comparison
from ..results.result import Result
from . import charts
from .plots import plot_comparison

NETWORK_FILE, REQUESTS_FILE = "network.json", "requests.jsonl"

_LISTED = 10
_LIBRARIES = ("numpy", "scipy", "networkx", "highspy", "topohub")


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Recipe:
    """How to run it again. `files` maps the names that `command` reads to the user's own."""

    command: str
    files: Mapping[str, str]


def render_report(
    network: Network,
    results: Mapping[str, Result],
    totals: Table,
    recipe: Recipe,
    comparison: Comparison | None = None,
) -> str:
    """`results` are runs of one trace, by label; of a comparison, those of its first seed."""
    first = next(iter(results.values()))
    peaks = {label: _peak_utilization(network, result) for label, result in results.items()}
    at = positions(network)
    measured = {label: result for label, result in results.items() if result.measurements}
    runs = comparison.runs if comparison else ()
    doubts = [
        text if all(text in other.warnings for other in results.values()) else f"{label}: {text}"
        for label, result in results.items()
        for text in result.warnings
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        network=network,
        first=first,
        seeds=list(dict.fromkeys(run["seed"] for run in runs)) or [first.seed],
        totals=totals,
        value=_svg(plot_comparison(comparison) if comparison else charts.plot_value(results)),
        has_optimum=comparison.optimum if comparison else first.optimum,
        maps={label: _svg(plot_network(network, at, peak)) for label, peak in peaks.items()},
        utilization=_svg(charts.plot_utilization(peaks)),
        busiest=_busiest(network, peaks),
        promised=_promised(results),
        delivery=measured and _svg(charts.plot_delivery(measured)),
        shortfalls=_shortfalls(measured),
        warnings=list(dict.fromkeys(doubts)),
        command=recipe.command,
        facts=_facts(results),
        inputs=_inputs(network, first.requests, recipe),
    )


def _svg(figure: Figure) -> Markup:
    """Matplotlib escapes the text in it. Fixed ids and no date keep a report reproducible."""
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pricepath"}):
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(picture, format="svg", metadata=unsigned)
    return Markup("<svg" + picture.getvalue().partition("<svg")[2])


def _peak_utilization(network: Network, result: Result) -> Floats:
    loads = Loads(network)
    peak = np.zeros_like(loads.capacity)
    for _, number, arrives in timeline(result.requests):
        if paths := result.decisions[number].paths:
            (loads.book if arrives else loads.release)(paths)
            np.maximum(peak, loads.utilization, out=peak)
    return peak


def _rate(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < np.inf else f"{value:.4g}".replace("inf", "unlimited")


def _busiest(network: Network, peaks: Mapping[str, Floats]) -> Table:
    order = np.argsort(-np.sum(list(peaks.values()), axis=0), kind="stable")[:_LISTED]
    parallel = Counter(arc[:2] for arc in network.arcs)
    rows = []
    for number in order:
        arc = network.arcs[number]
        shares = (f"{peak[number]:.1%}" for peak in peaks.values())
        which = f" (link {arc.link})" if parallel[arc[:2]] > 1 else ""
        rows.append([f"{arc.src} → {arc.dst}{which}", _rate(arc.capacity), *shares])
    return Table(["busiest links", "Mbit/s", *peaks], rows)


def _promised(results: Mapping[str, Result]) -> Table:
    columns = []
    for result in results.values():
        won = np.array([decision.admitted for decision in result.decisions])
        asked = np.array([request.rate for request in result.requests])
        column = {"asked for": asked.sum(), "promised": asked[won].sum()}
        if result.measurements:
            got = np.array([measurement.delivered for measurement in result.measurements])
            column |= {"delivered": got[won].sum(), "delivered to refused": got[~won].sum()}
        columns.append(column)
    rows = [[name, *(_rate(column[name]) for column in columns)] for name in columns[0]]
    return Table(["Mbit/s, summed over requests", *results], rows)


def _shortfalls(results: Mapping[str, Result]) -> Table:
    flows = [
        (got.delivered / request.rate, label, number, request, got)
        for label, result in results.items()
        for number, request, got in charts.admitted_flows(result)
    ]
    rows = [
        [f"{n}: {r.src} → {r.dst}", label, got.protocol]
        + [_rate(rate) for rate in (r.rate, got.offered, got.delivered)]
        + [f"{share:.1%}"]
        for share, label, n, r, got in sorted(flows, key=lambda flow: flow[:3])[:_LISTED]
    ]
    headings = ["mechanism", "protocol", "promised", "offered", "delivered", "share"]
    return Table(["least served flows", *headings], rows)


def _facts(results: Mapping[str, Result]) -> list[tuple[str, str]]:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    facts = [
        ("version", f"pricepath {version('pricepath')}"),
        ("libraries", f"Python {platform.python_version()}, {libraries}"),
    ]
    for label, result in results.items():
        options = (f"{key}={value}" for key, value in result.options.items() if value is not None)
        facts.append((f"options of {label}", ", ".join(options) or "none"))
        if how := result.emulation:
            facts.append(
                (
                    f"emulation of {label}",
                    f"{how.datapath} datapath, scale {how.scale:g}, {how.seconds:g} s of traffic, "
                    f"link delay {'on' if how.link_delay else 'off'}, "
                    f"{how.machine_drops} packets dropped by the machine",
                )
            )
    return facts


def _inputs(network: Network, requests: Sequence[Request], recipe: Recipe) -> list[dict[str, Any]]:
    """The user's files as they were understood, so that the page alone can repeat the run."""
    inputs = []
    for name, original in recipe.files.items():
        records = [network_document(network)] if name == NETWORK_FILE else map(asdict, requests)
        lines = (json.dumps({k: v for k, v in r.items() if v is not None}) for r in records)
        data = ("\n".join(lines) + "\n").encode()
        inputs.append(
            {
                "name": name,
                "original": original,
                "sha256": hashlib.sha256(data).hexdigest(),
                "base64": base64.b64encode(data).decode(),
            }
        )
    return inputs
