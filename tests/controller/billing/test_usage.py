"""A tenant's running sums, beside sums over all its flows."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from pricepath.controller.billing import usage as module
from pricepath.controller.billing.timeline import Timeline
from pricepath.controller.billing.usage import ROUNDING, Usage, dues_of
from pricepath.controller.model.flow import Flow
from pricepath.controller.model.match import Match
from pricepath.controller.model.ports import Endpoint, Port
from pricepath.mechanisms import Request
from pricepath.mechanisms.decision import Charge
from pricepath.mechanisms.replanning.schedule import Stretch

END = Endpoint("10.0.0.1", Port(1, 1))


def random_flow(draw, id, now):
    start = now + draw.choice([0, 0, draw.randrange(1, 30)])
    edges = sorted({start, *(start + draw.randrange(1, 90) for _ in range(3))})
    spans = list(pairwise(edges))[:: draw.choice([1, 2])]
    charges = tuple(Charge(*span, draw.random()) for span in spans)
    terms = draw.choice([{}, {"reverse_rate": 2}, {"volume": 1e6, "deadline": edges[-1]}])
    if for_good := not terms and draw.random() < 0.3:
        spans, charges = [(start, math.inf)], ()
    return Flow(
        **{"id": id, "tenant": "t", "src": END, "dst": END, "match": Match(), "payouts": {}},
        **{"created": now, "since": now, "begins": start, "charges": charges},
        request=Request("a", "b", 4, **terms),
        schedule=tuple(Stretch(*span, draw.choice([2, 4])) for span in spans),
        payment=sum(charge.amount for charge in charges),
        once=draw.random() * for_good,
        state=draw.choice(["pending", "scheduled"] if start > now else ["up", "up", "down"]),
    )


def rate_at(flows, moment):
    return sum(
        round(one.rate * (1.5 if flow.request.reverse_rate else 1) * 1e9)
        for flow in flows
        for one in flow.schedule
        if one.start <= moment < one.end
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_timelines_peak_is_the_greatest_level_of_any_moment(seed):
    draw, line, held = random.Random(seed), Timeline(), []
    for _ in range(300):
        if held and draw.random() < 0.4:
            start, end, amount = held.pop(draw.randrange(len(held)))
            line.add(start, end, -amount)
        else:
            held.append((*sorted(draw.sample([*range(40), math.inf], 2)), draw.randrange(9)))
            line.add(*held[-1])
        start, end = sorted(draw.sample([*range(-1, 41), math.inf], 2))
        moments = range(start, min(end, 42))
        assert line.peak(start, end) == max(
            sum(amount for a, b, amount in held if a <= moment < b) for moment in moments
        )


@pytest.mark.parametrize("seed", range(4))
def test_the_sums_follow_flows_that_come_change_run_late_and_go(seed):
    draw, usage, now = random.Random(seed), Usage(), 0
    for step in range(250):
        now += draw.choice([0, 0, 1, 3])
        flow, since = random_flow(draw, draw.randrange(20), now), now // 50 * 50
        if step % 5 == 0:
            after = {**usage.flows, flow.id: flow}.values()
            moments = (t for t in range(now, now + 130) if rate_at([flow], t))
            assert usage.peak_with(flow, now) == max(rate_at(after, t) for t in moments)
        if former := usage.flows.get(flow.id):
            usage.remove(former)
        if draw.random() < 0.8:
            usage.add(flow)
        flows = usage.flows.values()
        exact = sum(sum(dues_of(flow, since, now)) for flow in flows)
        assert abs(usage.dues(since, now, -(10**9)) - exact) <= ROUNDING * len(flows)
        if step % 20 == 0:
            assert usage.dues(since, now, exact) == exact
        assert usage.holds == sum(flow.state == "pending" for flow in flows)


def test_a_budget_reads_only_the_flows_that_are_new(monkeypatch):
    usage, read = Usage(), []
    monkeypatch.setattr(module, "dues_of", lambda *asked: read.append(asked) or dues_of(*asked))
    flow = replace(
        random_flow(random.Random(0), 0, 0),
        state="up",
        schedule=(Stretch(0, 1000, 1),),
        charges=(Charge(0, 1000, 0.1),),
    )
    for id in range(300):
        usage.add(replace(flow, id=id))
        usage.dues(-math.inf, id, 10**15)
    assert len(read) == 300
