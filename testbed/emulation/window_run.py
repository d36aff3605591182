"""A trace without a calendar: booked in order, and measured in windows while its clock stands."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

from ...controller import Client
from ...mechanisms import Decision
from ...mechanisms.timeline import Event
from ..progress import Progress
from ..results.result import Emulation, Measurement, Result, tally
from .classes import FlowClasses
from .job import FIRST_PORT, Job
from .scaling import least_measurable
from .senders.tcp import POLICED_SECONDS
from .windows import Gauge, warm_up, with_windows

TOLERABLE_STARVING = 0.2
LEAST_WITHIN = 0.99


def run_windows(job: Job, progress: Progress) -> Result:
    plan = job.plan
    windows = [
        [job.source(number, plan.decisions[number]) for number in step] + job.floods()
        for step in with_windows(plan.requests, lambda number: plan.decisions[number].admitted)
        if isinstance(step, list)
    ]
    rig, scale, client = job.set_up(
        lambda scale: max(sum(s.work(scale, job.seconds) for s in window) for window in windows),
        chain.from_iterable(windows),
        progress,
    )
    gauge = Gauge(rig, scale, job.seconds, plan.seed)
    drops = rig.machine_drops()
    span = job.seconds + max(warm_up(window, scale) for window in windows)

    def tick(elapsed: float) -> None:
        progress("sending traffic", int(gauge.windows * span + elapsed), len(windows) * span)

    decisions = _replay(job, client, gauge, FlowClasses(rig, scale, job.headroom), progress, tick)
    emulation = job.emulation(rig, scale, gauge.sums, gauge.windows, drops)
    result = tally(plan.mechanism, job.mechanism, plan.requests, decisions)
    measurements = []
    for number, decision in enumerate(decisions):
        sums = gauge.sums[FIRST_PORT + number]
        timing = sums.beside_bounds(decision, scale, rig.link_delay)
        got = sums.measurement(job.protocols[number], scale, decision.paths)
        measurements.append(replace(got, timing=timing))
    return replace(
        result,
        measurements=measurements,
        emulation=emulation,
        warnings=(*result.warnings, *_warnings(job, emulation, decisions, gauge, measurements)),
    )


def _replay(
    job: Job,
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
            answer = job.ask(client, step.number, step.time)
            decisions.append(job.decision(answer, timed=False))
            if answer["admitted"]:
                live[step.number] = answer["id"]
        else:
            client.release(live.pop(step.number))
    with ThreadPoolExecutor(32) as pool:  # Together, they share rounds of barriers.
        list(pool.map(client.release, live.values()))
    return decisions


def _warnings(
    job: Job, run: Emulation, decisions: list[Decision], gauge: Gauge, measured: list[Measurement]
) -> list[str]:
    late = sum(got.timing.within < LEAST_WITHIN for got in measured if got.timing)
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
    checks = (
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
    )
    return job.warnings(run, decisions, gauge.lag, checks)
