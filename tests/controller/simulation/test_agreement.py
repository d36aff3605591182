"""The simulator and the controller give the same schedules and bills."""

import math
import random
from collections import defaultdict
from dataclasses import asdict

import pytest
from simulation import T0
from situations import HOUR, world

from pricepath.mechanisms import Request
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.mechanisms.replanning.schedule import NEAR_SECONDS
from pricepath.testbed import simulate

SEEDS = {name: range(6 if name == "market" else 2) for name in BUILT_IN}


def random_trace(draw, network, name, count=14):
    """Requests over four hours, and cuts of links by their numbers. Some cuts overlap."""
    nodes, trace = [node.name for node in network.nodes], []
    for time in sorted(T0 + draw.uniform(0, 4 * HOUR) for _ in range(count)):
        rate, seconds = draw.uniform(1, 6), draw.uniform(600, 2 * HOUR)
        stay, later = {"duration": seconds}, {"start": time + draw.uniform(30, HOUR)}
        deadline = {"deadline": time + seconds * draw.uniform(1.1, 2)}
        kinds = [{}, stay, stay | later, stay | deadline]
        if name not in ("auction", "vcg"):
            kinds += [{"volume": rate * seconds * 1e6 / 8} | deadline] * 2
            kinds += [stay | {"protect": True}]
        terms = draw.choice(kinds + [{}] * 2 * (name == "market"))
        value = rate * draw.uniform(2, 20) * (seconds if "volume" in terms else 1)
        trace.append(Request(*draw.sample(nodes, 2), rate, value, time=time, **terms))
    cuts = []
    for link in draw.sample(range(len(network.links)), 3):
        start = T0 + draw.uniform(600, 4 * HOUR)
        cuts.append((link, start, start + draw.uniform(100, 1.5 * HOUR)))
    return trace, cuts


def extend(held, start, end, paths):
    """Add a piece to a list of [start, end, paths], in which neighbours differ."""
    paths = sorted((tuple(path["nodes"]), round(path["rate"], 6)) for path in paths)
    if paths and end - start > 1e-5:
        if held and held[-1][2] == paths and start - held[-1][1] < 1e-5:
            start = held.pop()[0]
        held.append([start, end, paths])


def played(net, trace, cuts, until):
    """For each request, its refusal, or the pieces in which it was up and what it was charged."""
    agenda = [(request.time, 0, number) for number, request in enumerate(trace)]
    agenda += [(at, 1, (link, at == end)) for link, start, end in cuts for at in (start, end)]
    answers, held = [], defaultdict(list)
    for moment, is_cut, what in [*sorted(one for one in agenda if one[0] <= until), (until, 2, 0)]:
        while (now := net.now) < moment:
            flows = net.client.flows()
            edges = [
                p[edge] for flow in flows for p in flow["schedule"] for edge in ("start", "end")
            ]
            edges += [flow.get("renews") for flow in flows]
            # A piece whose path is broken is planned anew as it comes near.
            risky = (flow for flow in flows if flow["at_risk"])
            edges += [p["start"] - NEAR_SECONDS for flow in risky for p in flow["schedule"]]
            then = min([moment, *(edge for edge in edges if edge and edge > now)])
            if any(flow.get("protect") and not flow["protected"] for flow in flows):
                net.at(then - T0)  # The search for a backup is paced by rounds.
            else:
                net.skip(then - now)
            for flow in (flow for flow in flows if flow["state"] == "up"):
                extend(held[flow["id"]], now - T0, net.now - T0, flow["paths"])
        if is_cut == 1:
            net.cut(what[0], up=what[1])
        elif not is_cut:
            terms = {k: v for k, v in asdict(trace[what]).items() if v and k != "time"}
            answers.append(net.book(port=what + 1, **terms))
    charges = {flow["id"]: flow["charge"] for flow in net.client.history()}
    return [a["reason"] or (held[a["id"]], charges[a["id"]]) for a in answers]


def simulated(network, name, trace, cuts, until):
    """As `played`. A flow that is still running owes its charges for the time it held a path."""
    failures = [(network.links[k].src, network.links[k].dst, *span) for k, *span in cuts]
    outcomes = []
    for decision in simulate(network, trace, name, failures=failures).decisions:
        held = []
        for piece in decision.schedule:
            extend(held, piece.start - T0, min(piece.end, until) - T0, piece.to_dict()["paths"])
        bill = decision.fee + math.fsum(
            charge.price * max(min(end + T0, charge.end) - max(start + T0, charge.start), 0)
            for charge in decision.charges
            for start, end, _ in held
        )
        if decision.total is not None and decision.schedule[-1].end <= until:
            bill = decision.total + decision.fee
        elif held and not decision.charges:
            bill += decision.payment
        outcomes.append(decision.reason or (held, bill))
    return outcomes


def assert_agree(net, name, trace, cuts, until):
    """It adds a last request, since the simulator renews flows until the last one."""
    trace = [*trace, Request("s1", "s2", 1000, time=until, duration=1)]
    expected = simulated(net.network, name, trace, cuts, until)
    found = played(net, trace, cuts, until)
    for number, (ours, theirs) in enumerate(zip(found, expected, strict=True), 1):
        if not isinstance(theirs, str):
            pieces, bill = theirs
            near = [[*(pytest.approx(at, abs=1e-3) for at in span), on] for *span, on in pieces]
            theirs = near, pytest.approx(bill, rel=1e-6, abs=1e-6)
        assert ours == theirs, f"request {number}: {trace[number - 1]}"
    return found


@pytest.mark.parametrize("name, seed", [(name, seed) for name in SEEDS for seed in SEEDS[name]])
def test_on_a_random_trace_with_cuts_renewals_and_transfers(tmp_path, name, seed):
    with world(tmp_path, "ring:4", name) as net:
        trace, cuts = random_trace(random.Random(f"{name} {seed}"), net.network, name)
        found = assert_agree(net, name, trace, cuts, until=T0 + 8 * HOUR)
        assert sum(not isinstance(outcome, str) for outcome in found) >= 3


@pytest.mark.parametrize("shape, lost", [("line:2", 1), ("ring:3", 0)])
@pytest.mark.parametrize("start, seconds", [(3250, 100), (3550, 100), (3000, 5000)])
def test_a_cut_that_spans_a_renewal_ends_no_flow(tmp_path, shape, lost, start, seconds):
    with world(tmp_path, shape, "market") as net:
        trace, cuts = [Request("s1", "s2", 2, 50, time=T0)], [(0, T0 + start, T0 + start + seconds)]
        (held, _), _ = assert_agree(net, "market", trace, cuts, until=T0 + 3.5 * HOUR)
        assert sum(end - start for start, end, _ in held) == 3.5 * HOUR - seconds * lost
