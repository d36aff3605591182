"""Deciding a trace without switches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..mechanisms import (
    Decision,
    Loads,
    Mechanism,
    PostedPrice,
    Request,
    create_mechanism,
)
from ..mechanisms.base import inherits
from ..mechanisms.calendar.terms import span_of
from ..mechanisms.planning.vetting import loads_for, vetted
from ..mechanisms.posted.replay import replay, replayable
from ..mechanisms.posted.replay_ahead import replay_ahead
from ..mechanisms.search.constraints import check_names
from ..mechanisms.timeline import arrival_times, timeline
from ..topologies import InputError, Network
from ..topologies.errors import located, quoted
from ..topologies.quantities import check_range
from .cuts import Cut, Failure, read_cuts
from .losses import losses_of
from .progress import Progress, silent
from .results.result import Result, tally, tally_replay
from .traffic.frames import Trace, as_trace
from .upkeep import Upkeep


def simulate(
    network: Network,
    requests: Trace,
    mechanism: str | type[Mechanism] = "exponential",
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    progress: Progress = silent,
    history: Trace = (),
    failures: Sequence[Failure] = (),
    reaction: float = 0.0,
) -> Result:
    """Decide the requests in order, releasing each one when its duration is over.

    If any request has a start, deadline, volume, max_total, tenant or protect, or the mechanism
    plans over time, they are booked on a calendar, and each admitted decision has a schedule.
    `history` is a past trace for the mechanism to `study` first.

    `failures` cut links, each as "A--B@START..END". Flows are moved `reaction` seconds after a cut,
    unless a backup has saved them. Schedules then show the paths that flows held, and the result's
    `losses` what did not get through.

    >>> from pricepath.topologies import load_network
    >>> trace = [Request("s1", "s3", 50, value=60), Request("s1", "s3", 50, value=60)]
    >>> [d.reason for d in simulate(load_network("line:3"), trace).decisions]
    [None, 'price']
    """
    trace = as_trace(requests, network)
    constrained = check_trace(network, trace)
    cuts = read_cuts(network, failures)
    check_range("reaction", reaction, 0, 1e12)
    decider = create_mechanism(mechanism, network, options, seed=seed)
    if past := as_trace(history, network):
        with located("history"):
            check_trace(network, past)
            decider.study(timed(past), min((r.time or 0.0 for r in trace[:1]), default=0.0))
    name = mechanism if isinstance(mechanism, str) else mechanism.name or mechanism.__name__

    def reached(number: int) -> None:
        if number % 2000 == 0:
            progress("deciding", number, len(trace))

    if cuts or needs_calendar(decider, trace):
        if not (cuts or constrained) and (replayed := replay_ahead(decider, trace, reached)):
            return tally_replay(name, decider, trace, replayed)
        return _plan_each(name, decider, trace, reached, cuts, reaction)
    if replayable(decider) and not constrained:
        return tally_replay(name, decider, trace, replay(decider, trace, reached))
    return tally(name, decider, trace, _decide_each(decider, trace, reached))


def _decide_each(
    mechanism: Mechanism, trace: Sequence[Request], reached: Callable[[int], None]
) -> list[Decision]:
    loads = Loads(mechanism.network)
    decisions: list[Decision] = []
    for time, number, arrives in timeline(trace):
        if not arrives:
            loads.release(decisions[number].paths)
            continue
        reached(number)
        request = trace[number]
        if request.time is None and time:
            request = replace(request, time=time)
        if request.constrained:
            with located(f"request {number + 1}"):
                mechanism.check(request)
                decision = vetted(mechanism, request, mechanism.decide(request, loads), loads)
        else:
            decision = mechanism.decide(request, loads)
        loads.book(decision.paths)
        decisions.append(decision)
        if learn := mechanism.observe(request, decision, loads):
            learn()
    return decisions


def needs_calendar(mechanism: Mechanism, trace: Sequence[Request]) -> bool:
    """Without one, `decide` gives the same answers sooner."""
    if isinstance(mechanism, PostedPrice):
        usual = inherits(mechanism, PostedPrice, "plan") and not mechanism.prices_vary
    else:
        usual = inherits(mechanism, Mechanism, "plan")
    if mechanism.term is not None or not usual:
        return True
    for request in trace:  # `plain`, without a call for each of a million.
        if not (request.start is request.deadline is request.max_total is None):
            return True
        if request.tenant or request.protect:
            return True
    return False


def timed(trace: Sequence[Request]) -> list[Request]:
    """Each request with the time at which it arrives."""
    times = arrival_times(trace).tolist()
    return [r if r.time == t else replace(r, time=t) for r, t in zip(trace, times, strict=True)]


def _plan_each(
    name: str,
    mechanism: Mechanism,
    trace: Sequence[Request],
    reached: Callable[[int], None],
    cuts: Sequence[Cut],
    reaction: float,
) -> Result:
    asked = timed(trace)
    times = [request.time or 0.0 for request in asked]
    for number, (request, time) in enumerate(zip(asked, times, strict=True), 1):
        with located(f"request {number}"):
            _check_times(request, time)
            mechanism.check(request)
    upkeep = Upkeep(mechanism, asked, cuts, reaction)
    calendar, decisions = upkeep.book.calendar, list[Decision]()
    for number, (request, time) in enumerate(zip(asked, times, strict=True)):
        reached(number)
        upkeep.run_until(time)
        decision = mechanism.plan(request, calendar)
        if request.constrained:
            with located(f"request {number + 1}"):
                loads = loads_for(mechanism, request, calendar)
                decision = vetted(mechanism, request, decision, loads)
        decisions.append(decision)
        upkeep.add(number, request, decision)
        upkeep.observe(request, decision)
    upkeep.finish(asked, decisions)
    result = tally(name, mechanism, trace, decisions)
    return replace(result, losses=losses_of(asked, decisions, cuts, upkeep)) if cuts else result


def _check_times(request: Request, time: float) -> None:
    if request.start is not None and request.start < time:
        raise InputError(f"start {request.start:.15g} is before it arrives, at {time:.15g}")
    if request.deadline is not None and request.deadline <= time:
        raise InputError(
            f"deadline {request.deadline:.15g} is not after it arrives, at {time:.15g}"
        )
    span_of(request, time)


def check_trace(network: Network, requests: Sequence[Request]) -> bool:
    """Refuse a trace that names an unknown node, or the same node twice in one request.

    It returns whether any request is `constrained` or protected, to save a pass over a long trace.
    """
    names, constrained = {node.name for node in network.nodes}, False
    for number, request in enumerate(requests, 1):
        if request.src not in names or request.dst not in names or request.src == request.dst:
            with located(f"request {number}"):
                if network.index(request.src) == network.index(request.dst):
                    raise InputError(f"src and dst are both {quoted(request.src)}")
        if request.reverse_rate or request.avoid or request.via or request.protect:
            constrained = True
            with located(f"request {number}"):
                check_names(network, request)
    return constrained
