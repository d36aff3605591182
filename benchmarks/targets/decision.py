"""One `decide` beside the same decision on rustworkx and on SciPy.

Each goes through a trace whose flows come and go, and only its decisions are timed. That leaves
out the baselines' upkeep of their prices, whereas `decide` works out every price each time.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from pricepath.mechanisms import Loads, Request, create_mechanism
from pricepath.mechanisms.timeline import timeline
from pricepath.topologies import Network, load_network

from .baselines.searches import Answer, OnRustworkx, OnSciPy
from .ratios import Ratio
from .traffic import answer_of, arcs_of, check_alike, trace_without_ties

NETWORKS = ("sndlib/germany50", "gabriel/500/0")
REQUESTS = 4000
ROUNDS = 7


def _ours(network: Network, trace: list[Request]) -> tuple[list[float], list[Answer]]:
    mechanism, loads = create_mechanism("exponential", network), Loads(network)
    seconds, decisions = [], []
    for _, number, arrives in timeline(trace):
        if not arrives:
            loads.release(decisions[number].paths)
            continue
        request, start = trace[number], perf_counter()
        decision = mechanism.decide(request, loads)
        seconds.append(perf_counter() - start)
        decisions.append(decision)
        loads.book(decision.paths)
    return seconds, [answer_of(decision) for decision in decisions]


def _theirs(rival: OnRustworkx | OnSciPy, trace: list[Request]) -> tuple[list[float], list[Answer]]:
    seconds, answers = [], []
    for _, number, arrives in timeline(trace):
        request = trace[number]
        if not arrives:
            rival.add(answers[number].nodes, -request.rate)
            continue
        start = perf_counter()
        answer = rival.decide(request.src, request.dst, request.rate, request.value)
        seconds.append(perf_counter() - start)
        answers.append(answer)
        rival.add(answer.nodes, request.rate)
    return seconds, answers


def measure(tiny: bool = False) -> Iterator[Ratio]:
    networks, count, repeats = (NETWORKS[:1], 50, 1) if tiny else (NETWORKS, REQUESTS, ROUNDS)
    rivals = {"rustworkx": OnRustworkx, "SciPy": OnSciPy}
    for name in networks:
        network = load_network(name)
        arcs = arcs_of(network)
        trace = trace_without_ties(network, len(arcs) + count, duration=10)
        rounds: dict[str, list[list[float]]] = {who: [] for who in ("ours", *rivals)}
        for _ in range(repeats):
            runs = {"ours": _ours(network, trace)}
            runs |= {who: _theirs(rival(arcs), trace) for who, rival in rivals.items()}
            for who, (seconds, answers) in runs.items():
                check_alike(runs["ours"][1], answers)
                rounds[who].append(seconds[-count:])
        # Each request's median leaves out the moments when another process had the core.
        means = {who: 1e6 * float(np.median(taken, axis=0).mean()) for who, taken in rounds.items()}
        for who in rivals:
            what = f"one decision on {len(network.nodes)} nodes, beside {who}"
            yield Ratio(what, means["ours"], means[who], "µs", at_most=1)
