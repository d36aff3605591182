"""A trace through the controller, Mininet and real packets."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...controller import ApiError, Client
from ...controller.rules.compiler import ACK_SHARE
from ...controller.settings import Settings
from ...mechanisms import Decision, Mechanism, Path, create_mechanism
from ...mechanisms.decision import DELAY_FIELDS
from ...mechanisms.timeline import Event
from ...topologies import InputError, Network
from ...topologies.errors import EmulationError, unknown
from ...topologies.quantities import check_range, parse_whole
from ..progress import Progress, silent
from ..results.result import Emulation, Measurement, Result, tally
from ..simulator import simulate
from ..traffic.frames import Trace
from .classes import FlowClasses
from .isolation import SCRATCH, run_isolated
from .process import start_controller
from .rig import Rig
from .scaling import choose_scale, forwarding_peak, least_measurable
from .tcp import POLICED_SECONDS
from .windows import Gauge, Source, warm_up, with_windows

MAX_REQUESTS = 20_000
FIRST_PORT = 1024  # Each request has the next port, and background traffic those after.
TOLERABLE_LAG = 0.1
TOLERABLE_STARVING = 0.2
LEAST_WITHIN = 0.99


@dataclass(frozen=True)
class _Job:
    network: Network
    plan: Result  # The simulator's, by which the scale is chosen before there is a controller.
    settings: Settings
    protocols: list[str]
    overdrives: list[float]
    background: float
    seconds: int
    scale: float | None
    datapath: str
    mechanism: Mechanism  # For its costs and assumptions; the controller makes its own.

    def source(self, number: int, decision: Decision) -> Source:
        request = self.plan.requests[number]
        return Source(
            request.src,
            request.dst,
            self.protocols[number],
            FIRST_PORT + number,
            request.rate * self.overdrives[number],
            max([request.rate, *(path.rate for path in decision.paths)]) * decision.admitted,
            max((len(path.arcs) for path in decision.paths), default=0),
            tuple(path.rate for path in decision.paths),
            request.burst,
            request.packet,
        )

    def floods(self) -> list[Source]:
        arcs = [arc for arc in self.network.arcs if self.background and arc.capacity != math.inf]
        return [
            Source(arc.src, arc.dst, "udp", port, arc.capacity * self.background, 0, 1)
            for port, arc in enumerate(arcs, FIRST_PORT + len(self.protocols))
        ]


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
) -> Result:
    """As `simulate`, but a controller decides, and every request then sends for `seconds`.

    `protocol` is "udp" or "tcp", and a sender offers `overdrive` times its rate; either may be
    a list with an entry for each request. `background` floods every link with that many times
    its capacity of best-effort traffic. `scale` overrides the one fitted to this machine.
    It needs root, and raises EmulationError if the machine cannot run it.
    """
    plan = simulate(network, requests, mechanism, options, seed=seed)
    count = len(plan.requests)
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
    check_wire(scale, datapath)
    if not network.links:
        raise InputError(f"{network.name} has no link to emulate")
    settings = Settings(
        mechanism=mechanism,
        options=options or {},
        seed=seed,
        state=SCRATCH / "ledger.db",
        unreserved="best-effort" if background else "drop",
        queue=0,  # The links' own queues go by DSCP.
        switch_timeout=30,
        replay=True,
    )
    job = _Job(
        network,
        plan,
        settings,
        protocols,
        overdrives,
        background,
        seconds,
        scale,
        datapath,
        create_mechanism(mechanism, network, options, seed=seed),
    )
    return run_isolated(lambda tell: _run(job, tell), progress)


def check_wire(scale: float | None, datapath: str) -> None:
    if scale is not None:
        check_range("scale", scale, 1e-12, 1e6)
    if datapath not in ("auto", "kernel", "user"):
        raise unknown("datapath", datapath, ("auto", "kernel", "user"))


def _run(job: _Job, progress: Progress) -> Result:
    plan = job.plan
    progress("building the network", 0, 0)
    rig = Rig(job.network, job.datapath)
    windows = [
        [job.source(number, plan.decisions[number]) for number in step] + job.floods()
        for step in with_windows(plan.requests, lambda number: plan.decisions[number].admitted)
        if isinstance(step, list)
    ]
    scale = job.scale or choose_scale(
        lambda scale: max(sum(s.work(scale, job.seconds) for s in window) for window in windows),
        forwarding_peak(rig),
        min(request.rate for request in plan.requests),
    )
    headroom = ACK_SHARE if "tcp" in job.protocols else 0.0
    rig.shape(scale, headroom)
    rig.fill_arp_caches({(source.src, source.dst) for window in windows for source in window})
    progress("starting the controller", 0, 0)
    settings = replace(job.settings, network=rig.network, scale=scale)
    client = start_controller(settings, SCRATCH / "controller.log")
    if job.background:
        rig.announce_hosts()
    gauge = Gauge(rig, scale, job.seconds, plan.seed)
    drops = rig.machine_drops()
    span = job.seconds + max(warm_up(window, scale) for window in windows)

    def tick(elapsed: float) -> None:
        progress("sending traffic", int(gauge.windows * span + elapsed), len(windows) * span)

    try:
        decisions = _replay(job, client, gauge, FlowClasses(rig, scale, headroom), progress, tick)
    except ApiError as error:
        raise EmulationError(f"the controller failed: {error}") from None
    floods = [gauge.sums[flood.port] for flood in job.floods()]
    emulation = Emulation(
        scale=scale,
        ack_headroom=headroom,
        datapath=rig.datapath,
        link_delay=rig.link_delay,
        seconds=job.seconds,
        windows=gauge.windows,
        machine_drops=rig.machine_drops() - drops,
        leftover_entries=rig.flow_entries(),
        background_offered=sum(sums.offered / sums.windows for sums in floods) / scale,
        background_delivered=sum(sums.delivered / sums.windows for sums in floods) / scale,
    )
    result = tally(plan.mechanism, job.mechanism, plan.requests, decisions)
    measurements = []
    for number, decision in enumerate(decisions):
        sums = gauge.sums[FIRST_PORT + number]
        timing = sums.beside_bounds(decision, scale, rig.link_delay)
        got = sums.measurement(job.protocols[number], decision, scale)
        measurements.append(replace(got, timing=timing))
    return replace(
        result,
        measurements=measurements,
        emulation=emulation,
        warnings=(*result.warnings, *_warnings(job, emulation, decisions, gauge, measurements)),
    )


def _replay(
    job: _Job,
    client: Client,
    gauge: Gauge,
    classes: FlowClasses,
    progress: Progress,
    tick: Callable[[float], None],
) -> list[Decision]:
    """Book and release in the trace's order. Its clock stands still while traffic is measured."""
    requests = job.plan.requests
    decisions: list[Decision] = []
    live: dict[int, int] = {}  # Each request's flow id.
    for step in with_windows(requests, live.__contains__):
        if not isinstance(step, Event):
            sources = [job.source(number, decisions[number]) for number in step]
            ports = {id: FIRST_PORT + number for number, id in live.items()}
            if job.mechanism.meets_delay_bounds:
                classes.follow(client.flows())
            gauge.measure(sources + job.floods(), ports, tick)
        elif step.arrives:
            progress("admitting", step.number, len(requests))
            answer = _ask(job, client, step)
            decisions.append(_decision(job.network, answer))
            if answer["admitted"]:
                live[step.number] = answer["id"]
        else:
            client.release(live.pop(step.number))
    for id in live.values():
        client.release(id)
    return decisions


def _ask(job: _Job, client: Client, arrival: Event) -> dict[str, Any]:
    request = job.plan.requests[arrival.number]
    fields: dict[str, Any] = asdict(request) | {"time": arrival.time or request.time}
    if not job.mechanism.meets_delay_bounds:
        # The simulator ignores them with a warning, but the API would refuse.
        fields |= {"max_delay": None, "max_jitter": None}
    match = {"protocol": job.protocols[arrival.number], "dst_port": FIRST_PORT + arrival.number}
    return client.request(**{k: v for k, v in fields.items() if v is not None}, match=match)


def _decision(network: Network, answer: dict[str, Any]) -> Decision:
    arcs = {(arc.src, arc.link): number for number, arc in enumerate(network.arcs)}
    paths = tuple(
        Path(
            tuple(path["nodes"]),
            tuple(arcs[step] for step in zip(path["nodes"], path["links"], strict=False)),
            path["rate"],
        )
        for path in answer["paths"]
    )
    extras: dict[str, Any] = {name: answer.get(name) for name in ("asking", "note", *DELAY_FIELDS)}
    return Decision(
        paths, answer["payment"], payouts=answer["payouts"], reason=answer["reason"], **extras
    )


def _warnings(
    job: _Job, run: Emulation, decisions: list[Decision], gauge: Gauge, measured: list[Measurement]
) -> list[str]:
    late = sum(got.timing.within < LEAST_WITHIN for got in measured if got.timing)
    differing = sum(a != b for a, b in zip(decisions, job.plan.decisions, strict=True))
    least = least_measurable(job.seconds) / run.scale
    slow = sum(request.rate < least for request in job.plan.requests)
    window = job.seconds * run.scale * 1e6 / 8
    lumpy = sum((request.burst or 0) > request.rate * window for request in job.plan.requests)
    policed = sum(
        decision.admitted and protocol == "tcp" and overdrive > 1
        for decision, protocol, overdrive in zip(
            decisions, job.protocols, job.overdrives, strict=True
        )
    )
    lower = f"; try a --scale below {run.scale:g}"
    checks = (
        (
            run.machine_drops,
            f"the machine, not the network, dropped {run.machine_drops} packets{lower}",
        ),
        (
            gauge.lag > TOLERABLE_LAG,
            f"the machine held the senders up by as much as {gauge.lag:.2f} s{lower}",
        ),
        (
            not run.link_delay and any(link.delay for link in job.network.links),
            "link delay was not emulated, as this kernel has no netem; delays are queueing only",
        ),
        (
            gauge.starved > TOLERABLE_STARVING,
            f"the machine kept the switches waiting for a processor {gauge.starved:.0%} of the "
            "time, which adds delay and slows TCP",
        ),
        (slow, f"{slow} requests are below {least:.3g} Mbit/s, too slow to measure closely"),
        (lumpy, f"{lumpy} requests have a burst of more than a window's traffic; raise --seconds"),
        (
            policed and job.seconds < POLICED_SECONDS,
            f"{policed} TCP senders exceed their rate and so run in fits; for their delivery to "
            f"within 5%, raise --seconds to {POLICED_SECONDS}",
        ),
        (late, f"{late} flows had under {LEAST_WITHIN:.0%} of their packets within their bound"),
        (differing, f"{differing} of the controller's decisions differ from the simulator's"),
        (run.leftover_entries, f"{run.leftover_entries} rules and meters outlived their flows"),
    )
    return [warning for holds, warning in checks if holds]
