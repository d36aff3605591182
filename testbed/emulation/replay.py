"""A trace through the controller, Mininet and real packets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...controller import ApiError
from ...controller.model.way_back import ack_rate
from ...controller.settings import Settings
from ...mechanisms import Mechanism, create_mechanism
from ...topologies import InputError, Network
from ...topologies.errors import EmulationError, unknown
from ...topologies.quantities import check_range, parse_whole
from ..cuts import Failure, read_cuts
from ..progress import Progress, silent
from ..results.result import Result
from ..simulator import needs_calendar, simulate, timed
from ..traffic.frames import Trace, as_trace
from .calendar_run import run_calendar
from .isolation import SCRATCH, run_isolated
from .job import Job
from .window_run import run_windows

MAX_REQUESTS = 20_000
LEAST_BFD = 20  # In ms. At shorter intervals Open vSwitch takes sound links for dead.


def emulate(
    network: Network,
    requests: Trace,
    mechanism: str | type[Mechanism] = "exponential",
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    protocol: str | Sequence[str] = "udp",
    overdrive: float | Sequence[float] = 1.0,
    background: float = 0.0,
    seconds: int = 4,
    scale: float | None = None,
    datapath: str = "auto",
    progress: Progress = silent,
    history: Trace = (),
    failures: Sequence[Failure] = (),
    bfd: int | None = None,
) -> Result:
    """As `simulate`, but a controller decides, and every request then sends for `seconds`.

    A trace with a calendar is played in compressed time, in which the mean stay takes `seconds`.

    `protocol` is "udp" or "tcp", and a sender offers `overdrive` times its rate; either may be
    a list with an entry for each request. `background` floods every link with that many times
    its capacity of best-effort traffic. `scale` overrides the one fitted to this machine.
    `failures` cut links as in `simulate`. `bfd` runs BFD on every link, with a packet every so many
    ms; links then fail silently, with their ports up.
    It needs root, and raises EmulationError if the machine cannot run it.
    """
    past = as_trace(history, network)
    trace = as_trace(requests, network)
    decider = create_mechanism(mechanism, network, options, seed=seed)
    count = len(trace)
    check_range("the number of requests", count, 1, MAX_REQUESTS)
    protocols = [protocol] * count if isinstance(protocol, str) else list(protocol)
    overdrives = list(overdrive) if isinstance(overdrive, Sequence) else [overdrive] * count
    if not len(protocols) == len(overdrives) == count:
        raise InputError("protocol and overdrive need one entry for each request")
    if strange := set(protocols) - {"udp", "tcp"}:
        raise unknown("protocol", strange.pop(), ("udp", "tcp"))
    for factor in overdrives:
        check_range("overdrive", factor, 0.01, 100)
    check_range("background", background, 0, 100)
    seconds = parse_whole("seconds", seconds)
    check_range("seconds", seconds, 1, 600)
    check_wire(scale, datapath, bfd)
    if not network.links:
        raise InputError(f"{network.name} has no link to emulate")
    if decider.books_acks:  # As the controller will.
        trace = [
            replace(request, reverse_rate=ack_rate(request.rate))
            if kind == "tcp" and request.reverse_rate is None
            else request
            for request, kind in zip(trace, protocols, strict=True)
        ]
    plan = simulate(network, trace, mechanism, options, seed=seed, history=past, failures=failures)
    cuts = read_cuts(network, failures)
    settings = Settings(
        mechanism=mechanism,
        options=options or {},
        seed=seed,
        state=SCRATCH / "ledger.db",
        unreserved="best-effort" if background else "drop",
        queue=0,  # The links' own queues go by DSCP.
        switch_timeout=30,
        audit_interval=max(Settings.audit_interval, len(network.nodes)),
        replay=True,
        replay_from=plan.requests[0].time or 0.0,
        history=timed(past),
    )
    job = Job(
        network,
        plan,
        settings,
        protocols,
        overdrives,
        background,
        seconds,
        scale,
        datapath,
        decider,
        cuts,
        bfd,
    )
    run = run_calendar if cuts or needs_calendar(job.mechanism, plan.requests) else run_windows

    def inside(tell: Progress) -> Result:
        try:
            return run(job, tell)
        except ApiError as error:
            raise EmulationError(f"the controller failed: {error}") from None

    return run_isolated(inside, progress)


def check_wire(scale: float | None, datapath: str, bfd: int | None = None) -> None:
    if bfd is not None:
        check_range("bfd", parse_whole("bfd", bfd), LEAST_BFD, 60_000)
    if scale is not None:
        check_range("scale", scale, 1e-12, 1e6)
    if datapath not in ("auto", "kernel", "user"):
        raise unknown("datapath", datapath, ("auto", "kernel", "user"))
