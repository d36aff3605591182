"""`pricepath simulate` and `pricepath emulate`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from ...topologies import InputError, Network, load_network
from ...topologies.quantities import check_range
from .. import arguments as arg
from ..output import show_progress
from .html_report import Report, by_label, check_report, write_report
from .optimum import Kind, TimeLimit, solver_settings, with_optima
from .results import print_results, totals_table

if TYPE_CHECKING:
    from ...mechanisms import Request
    from ...testbed import Result

Mechanisms = Annotated[
    list[str] | None,
    Option(
        "--mechanism",
        metavar=arg.MECHANISM,
        help="The mechanism that decides; repeat it to see several side by side.  "
        "[default: exponential]",
    ),
]
History = Annotated[
    Path | None, Option(metavar="FILE", help="A past trace for `market` to start from.")
]
HistoryDays = Annotated[
    float | None,
    Option(metavar="N", help="Start `market` from N generated days of similar traffic."),
]
Failures = Annotated[
    list[str] | None,
    Option("--fail", metavar="A--B@START..END", help="Cut a link for that time; repeatable."),
]
Details = Annotated[bool, Option("--details", help="List every request's decision too.")]


def simulate(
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
    history: History = None,
    history_days: HistoryDays = None,
    mechanisms: Mechanisms = None,
    options: arg.MechanismOptions = None,
    capacity: arg.Capacity = None,
    seed: arg.Seed = 0,
    failures: Failures = None,
    reaction: Annotated[
        float, Option(metavar="SECONDS", help="How long after a cut the controller moves flows.")
    ] = 0.0,
    optimum: Kind = None,
    time_limit: TimeLimit = None,
    details: Details = False,
    report: Report = None,
    as_json: arg.Json = False,
) -> None:
    """Decide a trace without switches."""
    from ... import testbed

    run = partial(testbed.simulate, failures=failures or (), reaction=reaction)
    _run(context, run, default_traffic=1000)


def emulate(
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
    history: History = None,
    history_days: HistoryDays = None,
    mechanisms: Mechanisms = None,
    options: arg.MechanismOptions = None,
    capacity: arg.Capacity = None,
    seed: arg.Seed = 0,
    protocol: Annotated[
        str, Option(metavar="udp|tcp|mixed", help="What senders send; mixed alternates.")
    ] = "udp",
    overdrive: Annotated[
        float, Option(metavar="X", help="Senders offer X times the rate that they asked for.")
    ] = 1.0,
    background: Annotated[
        float, Option(metavar="X", help="Flood each link with X times its capacity, unreserved.")
    ] = 0.0,
    seconds: Annotated[
        int,
        Option(help="How long traffic is measured; on a calendar, how long the mean stay takes."),
    ] = 4,
    scale: Annotated[
        float | None,
        Option(help="Mbit/s on the wire for each Mbit/s.  [default: what the machine can take]"),
    ] = None,
    datapath: arg.Datapath = "auto",
    failures: Failures = None,
    bfd: arg.Bfd = None,
    optimum: Kind = None,
    time_limit: TimeLimit = None,
    details: Details = False,
    report: Report = None,
    as_json: arg.Json = False,
) -> None:
    """Run a trace through the controller, Mininet and real packets. Needs root."""
    from ... import testbed

    def run(loaded: Network, trace: list["Request"], *mechanism: Any, **how: Any) -> "Result":
        alternating = [("udp", "tcp")[number % 2] for number in range(len(trace))]
        return testbed.emulate(
            loaded,
            trace,
            *mechanism,
            protocol=alternating if protocol == "mixed" else protocol,
            overdrive=overdrive,
            background=background,
            seconds=seconds,
            scale=scale,
            datapath=datapath,
            failures=failures or (),
            bfd=bfd,
            **how,
        )

    _run(context, run, default_traffic=100, fill_days=False)


def _run(context: Context, run: Callable[..., "Result"], **defaults: Any) -> None:
    """Act on the flags that the two commands share. `run` is called as `testbed.simulate` is."""
    flags = context.params
    report, requests = (
        None if flags[name] is None else Path(flags[name]) for name in ("report", "requests")
    )
    optimum, seed = flags["optimum"], flags["seed"]
    solver = solver_settings("bound" if report and not optimum else optimum, flags["time_limit"])
    check_report(report)
    network = load_network(flags["network"], capacity=flags["capacity"])
    names = flags["mechanisms"] or ["exponential"]
    chosen = arg.choose_mechanisms(names, flags["options"], network, flags["period"])
    shape = arg.traffic_shape(network, flags)
    trace = arg.load_trace(network, requests, flags["traffic"], seed, **defaults, **shape)
    past = _history(network, flags, trace, shape)
    results = []
    for label, _, own in chosen:
        with show_progress(f"{label}: ") as progress:
            results.append(
                run(network, trace, label, own, seed=seed, progress=progress, history=past)
            )
    judged = with_optima(network, results, solver)
    if report:
        write_report(report, context, network, by_label(judged), totals_table(judged))
    print_results(judged, details=flags["details"], as_json=flags["as_json"])


def _history(
    network: Network, flags: dict[str, Any], trace: list["Request"], shape: dict[str, Any]
) -> list["Request"]:
    """The past trace that `--history` or `--history-days` asks for, if any."""
    from ...testbed import read_requests
    from ...testbed.traffic.workloads import generate

    file, days = flags["history"], flags["history_days"]
    if days is None:
        return [] if file is None else read_requests(Path(file), network)
    if file is not None or "days" not in shape:
        raise InputError("--history-days goes with --days, and not with --history")
    check_range("--history-days", days, 1e-3, 366)
    count, seed = max(round(len(trace) * days / shape["days"]), 1), flags["seed"] + 1
    print(
        f"history: {count:,} other requests over {days:g} days, generated alike with seed {seed}; "
        "only `market` learns from it",
        file=sys.stderr,
    )
    return generate(network, count=count, seed=seed, **shape | {"days": days})
