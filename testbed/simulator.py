"""Deciding a trace without switches."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..mechanisms import Decision, Loads, Mechanism, Request, create_mechanism
from ..mechanisms.posted.replay import replay, replayable
from ..mechanisms.timeline import timeline
from ..topologies import InputError, Network
from ..topologies.errors import located, quoted
from .progress import Progress, silent
from .results.result import Result, tally, tally_replay


def simulate(
    network: Network,
    requests: Iterable[Request],
    mechanism: str | type[Mechanism] = "exponential",
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Decide the requests in order, releasing each one when its duration is over.

    >>> from pricepath.topologies import load_network
    >>> trace = [Request("s1", "s3", 50, value=60), Request("s1", "s3", 50, value=60)]
    >>> [d.reason for d in simulate(load_network("line:3"), trace).decisions]
    [None, 'price']
    """
    trace = list(requests)
    check_trace(network, trace)
    decider = create_mechanism(mechanism, network, options, seed=seed)
    name = mechanism if isinstance(mechanism, str) else mechanism.name or mechanism.__name__

    def reached(number: int) -> None:
        if number % 2000 == 0:
            progress("deciding", number, len(trace))

    if replayable(decider):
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
        decision = mechanism.decide(request, loads)
        loads.book(decision.paths)
        decisions.append(decision)
        if learn := mechanism.observe(request, decision, loads):
            learn()
    return decisions


def check_trace(network: Network, requests: Sequence[Request]) -> None:
    """Refuse a trace that names an unknown node, or the same node twice in one request."""
    names = {node.name for node in network.nodes}
    for number, request in enumerate(requests, 1):
        if request.src not in names or request.dst not in names or request.src == request.dst:
            with located(f"request {number}"):
                if network.index(request.src) == network.index(request.dst):
                    raise InputError(f"src and dst are both {quoted(request.src)}")
