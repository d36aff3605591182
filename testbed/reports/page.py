"""A run as one HTML page, with no script and nothing that it has to fetch."""

import base64
import hashlib
import io
import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from ...mechanisms import Request
from ...topologies import Network
from ...topologies.drawing import plot_network
from ...topologies.formats.native import network_document
from ...topologies.layout import positions
from ..results.comparison import Comparison
from ..results.result import Result
from . import charts, tables
from .link_history import link_history
from .plots import plot_comparison
from .tables import Table

NETWORK_FILE, REQUESTS_FILE = "network.json", "requests.jsonl"

_LIBRARIES = ("numpy", "scipy", "networkx", "highspy", "topohub")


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
    histories = {label: link_history(network, result) for label, result in results.items()}
    peaks = {label: history.peak_utilization for label, history in histories.items()}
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
        verdict=comparison.verdict if comparison and len(results) > 1 else "",
        has_optimum=comparison.optimum if comparison else first.optimum,
        maps={label: _svg(plot_network(network, at, peak)) for label, peak in peaks.items()},
        utilization=_svg(charts.plot_utilization(peaks)),
        busiest=tables.busiest(network, histories),
        prices=_svg(charts.plot_prices(histories)),
        dearest=tables.dearest(network, histories),
        outcomes=_svg(charts.plot_outcomes(results)),
        refusals=tables.refusals(results),
        kinds=tables.admitted_by_kind(results),
        promised=tables.promised(results),
        delivery=measured and _svg(charts.plot_delivery(measured)),
        shortfalls=tables.shortfalls(measured),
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
