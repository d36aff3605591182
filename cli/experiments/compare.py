"""`pricepath compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from ...topologies import load_network
from ...topologies.quantities import check_range
from ...topologies.text.files import write_file
from .. import arguments as arg
from ..files import Plot, check_outputs
from ..output import print_json, print_table, show_progress, warn, with_margin
from .html_report import Report, check_report, write_report
from .optimum import TimeLimit, solver_settings
from .sweeping import Fresh, Scheduler, Workers, sweeping

if TYPE_CHECKING:
    from ...testbed.results.comparison import Comparison

_DEFAULTS = ["first-come", "exponential", "adaptive"]
_CALENDAR_DEFAULTS = ["first-come", "exponential", "market"]


def compare(
    context: Context,
    network: arg.NetworkName,
    requests: arg.RequestsFile = None,
    traffic: arg.Traffic = None,
    load: arg.Load = None,
    values: arg.Values = None,
    duration: arg.Duration = None,
    days: arg.Days = None,
    matrices: arg.Matrices = None,
    period: arg.Period = None,
    ahead: arg.Ahead = None,
    lead: arg.Lead = None,
    transfers: arg.Transfers = None,
    windows: arg.Windows = None,
    tenants: arg.Tenants = None,
    protect: arg.Protect = None,
    mechanisms: Annotated[
        list[str] | None,
        Option(
            "--mechanism",
            metavar=arg.MECHANISM,
            help="A mechanism, with options for it alone; repeatable.  "
            f"[default: {', '.join(_DEFAULTS)}; market for adaptive if requests book ahead]",
        ),
    ] = None,
    options: arg.MechanismOptions = None,
    capacity: arg.Capacity = None,
    seed: Annotated[int, Option(help="The first seed.")] = 0,
    seeds: Annotated[
        int | None, Option(metavar="N", help="How many seeds.  [default: 5; 1 with --requests]")
    ] = None,
    optimum: Annotated[
        str, Option(metavar="bound|exact|none", help="Which hindsight optimum to measure against.")
    ] = "bound",
    time_limit: TimeLimit = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Save the table as CSV.")] = None,
    plot: Plot = None,
    report: Report = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Fresh = False,
    as_json: arg.Json = False,
) -> None:
    """Run mechanisms side by side over several seeds, beside the hindsight optimum."""
    from ...testbed import comparison, simulate
    from ...testbed.results import summaries

    kind, seconds = solver_settings(None if optimum == "none" else optimum, time_limit)
    check_report(report)
    check_outputs(plot, csv, report)
    count = (1 if requests else 5) if seeds is None else seeds
    check_range("the number of seeds", count, 1, 100_000)
    loaded = load_network(network, capacity=capacity)
    shape = arg.traffic_shape(loaded, context.params)
    trace = arg.load_trace(loaded, requests, traffic, seed, default_traffic=1000, **shape)
    usual = _CALENDAR_DEFAULTS if any(request.timed for request in trace) else _DEFAULTS
    contenders = arg.choose_mechanisms(mechanisms or usual, options, loaded, period)
    source: Any = trace
    if requests is None:
        source = {"count": len(source)} | shape
    with sweeping(workers, scheduler, fresh) as runner:
        with show_progress() as progress:
            found = comparison.compare(
                *(loaded, source, contenders, range(seed, seed + count)),
                optimum=kind,
                time_limit=seconds,
                progress=progress,
                runner=runner,
            )
        if plot:
            from ...testbed.reports.plots import plot_comparison
            from ...topologies.drawing import save_picture

            save_picture(plot_comparison(found), plot)
        if csv:
            write_file(csv, summaries.as_csv(found.summary))
        if report:
            first = {
                label: simulate(loaded, trace, name, own, seed=seed)
                for label, name, own in contenders
            }
            write_report(report, context, loaded, first, _table(found), found)
        for text in found.warnings:
            warn(text)
        if as_json:
            print_json(found.to_dict())
        else:
            _print(found)


def _table(found: "Comparison") -> tuple[list[str], list[list[str]]]:
    rows = found.summary
    columns = {"welfare": "welfare"}
    if found.optimum:
        columns |= {"share": f"share of the {found.benchmark}"}
    if any((row["gap"] or 0) > 1e-6 for row in rows):
        columns |= {"gap": "proven gap"}
    columns |= {"admitted": "admitted", "revenue": "revenue"}
    if any(row["cost"] for row in rows):
        columns |= {"cost": "social cost"}
    return ["mechanism", *columns.values()], [
        [row["mechanism"], *(with_margin(row, m, percent=m in ("share", "gap")) for m in columns)]
        for row in rows
    ]


def _print(found: "Comparison") -> None:
    from ...testbed.results.summaries import CONFIDENCE

    rows = found.summary
    title = f"{found.network}, {found.runs[0]['requests']} requests"
    if len(found.seeds) > 1:
        title += f": means of {len(found.seeds)} seeds, with {CONFIDENCE:.0%} confidence intervals"
    print(title)
    print_table(*_table(found))
    if len(rows) > 1:
        print(found.verdict)
