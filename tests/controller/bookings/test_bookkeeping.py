"""The indexes and records behind an admission, without switches."""

import json
import math
from dataclasses import asdict, replace
from itertools import product, starmap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricepath.controller.bookings.overlaps import Matches
from pricepath.controller.engine import backlog
from pricepath.controller.engine.backlog import Backlog, Job
from pricepath.controller.ledger.records import decode_flow, encode_flow
from pricepath.controller.model.flow import Flow
from pricepath.controller.model.match import TCP, UDP, Match
from pricepath.controller.model.ports import Endpoint, Hop, Port
from pricepath.controller.model.problems import Problem
from pricepath.mechanisms import Charge, Request
from pricepath.mechanisms.replanning.schedule import Route, Stretch

MATCHES = [Match(), Match(1), *starmap(Match, product((TCP, UDP), *[(None, 1, 2)] * 2))]
ROUTES = (Route((Hop(Port(2**64 - 1, 2), Port(2, 2)),), 0.1, ("a", "b"), (0,), (1e-7,)),)
FLOW = Flow(
    **{"id": 7, "tenant": "t", "request": Request("a", "b", 0.1, time=3), "match": Match(TCP)},
    **{"src": Endpoint("10.0.0.1", Port(2**64 - 1, 1)), "dst": Endpoint("10.0.0.2", Port(2, 1))},
    **{"schedule": (Stretch(1.5, 9, 0.1, ROUTES),), "begins": 1.5},
    promised=(Stretch(1.5, 9, 0.1, ROUTES, (("r", 2.0),)),),
    observed=Request("a", "b", 0.2, time=3),
    charges=(Charge(1.5, 9, 1 / 3),),
    **{"payment": 1 / 3, "payouts": {"r": 2.0}, "meters": (3,), "created": 1.5, "since": 1.5},
)


@given(st.lists(st.sampled_from(MATCHES), max_size=30))
def test_the_index_finds_an_overlap_exactly_when_a_search_of_every_flow_does(steps):
    index, live = Matches(), {}
    for id, match in enumerate(steps):
        if match in live:
            index.remove(match, live.pop(match))
        else:
            index.add(match, id)
            live[match] = id
        assert bool(index) == bool(live)
        for asked in MATCHES:
            rivals = [id for other, id in live.items() if other.overlaps(asked)]
            assert sorted(index.overlapping(asked)) == sorted(rivals)


@pytest.mark.parametrize(
    "change", [{}, {"tenant": "é\u2028"}, {"note": "\ud800"}, {"payment": np.float64(0.1)}]
)
def test_a_record_is_the_flows_fields_as_json(change):
    flow = replace(FLOW, **change)
    text = encode_flow(flow).encode().decode()
    assert json.loads(text) == json.loads(json.dumps(asdict(flow)))
    assert decode_flow(text) == flow


@pytest.mark.parametrize("payment", [0.1, np.float64(0.1)])
def test_a_stay_for_good_is_stored_as_strict_json(payment):
    flow = replace(FLOW, payment=payment, schedule=(Stretch(1.5, math.inf, 0.1, ROUTES),))
    assert "Infinity" not in encode_flow(flow) and decode_flow(encode_flow(flow)) == flow


def job(orders=0, **fields):
    return Job([None] * orders, lambda: None, **fields)


@pytest.mark.parametrize(
    "waiting",
    [
        lambda: [job() for _ in range(backlog.MAX_CALLS)],
        lambda: [job(backlog.MAX_ORDERS - 1), job(1)],
        lambda: [job(since=-1e9)],
    ],
    ids=["calls", "orders", "age"],
)
def test_a_full_backlog_refuses_until_a_job_is_answered(waiting):
    queued, jobs = [], waiting()
    calls = Backlog(queued.append, 600)
    for one in jobs:
        calls.add(one)
    with pytest.raises(Problem, match="overloaded"):
        calls.add(job())
    assert queued == jobs
    calls.answer(jobs[-1:], ["done"])
    calls.add(job())
    assert jobs[-1].result() == "done" and len(queued) == len(jobs) + 1


def test_nothing_is_queued_behind_the_last_job():
    queued = []
    calls = Backlog(queued.append, 600)
    assert calls.close(job()) and not calls.close(job())
    with pytest.raises(Problem, match="shutting down"):
        calls.add(job())
    assert len(queued) == 1
