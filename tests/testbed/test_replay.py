import copy
import gc
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from commands import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import scenarios

from pricepath.mechanisms import Decision, Request
from pricepath.mechanisms.posted.exponential import Exponential
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import generate_requests, simulate
from pricepath.testbed.results.streaming import json_pieces
from pricepath.topologies import Link, Network, load_network

RING = load_network("ring:5")
TRACE = generate_requests(RING, 60)
SETTINGS = [
    ("first-come", {}),
    ("first-come", {"max_hops": 2}),
    ("exponential", {}),
    ("exponential", {"gamma": "theory", "min_hops": 2, "max_hops": 4}),
    ("exponential", {"gamma": 60, "max_density": 2}),
]


def check_against_decide(network, trace, name, options, seed):
    class OneByOne(BUILT_IN[name]):
        def decide(self, request, loads):
            asked.append(request)
            return super().decide(request, loads)

    asked = []
    quick = simulate(network, trace, name, options, seed=seed)
    slow = simulate(network, trace, OneByOne, options, seed=seed)
    assert len(asked) == len(trace)
    streamed = ["".join(json_pieces(result)) for result in (quick, slow)]
    assert [text.split("}, {") for text in streamed] == [
        json.dumps(slow.to_dict()).split("}, {")
    ] * 2
    assert quick == slow


@settings(max_examples=150)
@given(scenarios(), st.sampled_from(SETTINGS), st.integers(0, 2**63))
def test_a_replay_equals_deciding_one_by_one(scenario, setting, seed):
    check_against_decide(*scenario, *setting, seed)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name, duration", [("sndlib/germany50", 5), ("fattree:4", None)])
def test_so_does_a_long_one(name, duration, setting):
    network = load_network(name)
    check_against_decide(network, generate_requests(network, 2200, duration=duration), *setting, 3)


def test_so_does_one_whose_prices_are_left_to_numpy(monkeypatch):
    monkeypatch.setattr("pricepath.mechanisms.posted.replay._rounds_as_numpy", lambda: False)
    check_against_decide(RING, generate_requests(RING, 600, duration=5), "exponential", {}, 3)


@pytest.mark.parametrize("count", [0, 1, 40])
def test_so_does_one_with_odd_names_whole_numbers_and_a_mass_departure(count):
    ends = ['a, "b"', "Köln", "c"]
    network = Network([Link(*ends[:2], 30), Link(*ends[1:], float("inf"))])
    trace = [Request(ends[0], "c", 1, 4, duration=1, max_delay=9)] * count
    trace += [Request(ends[0], "c", 30, time=2)][:count]
    check_against_decide(network, trace, "exponential", {}, 0)


def test_the_built_in_mechanisms_are_not_asked_one_by_one(monkeypatch):
    monkeypatch.delattr("pricepath.mechanisms.search.graph.Graph.offer")
    assert simulate(RING, TRACE).admitted and simulate(RING, TRACE, "first-come").admitted


@pytest.mark.parametrize(
    "method, answer, shows",
    [
        ("prices", np.full(10, 1e9), lambda result: result.admitted == 0),
        ("decide", Decision(reason="delay"), lambda result: result.admitted == 0),
        ("doubts", ["hm"], lambda result: result.warnings[0].startswith("60 of 60")),
        ("cost", 7.0, lambda result: result.cost == 7),
        ("observe", None, lambda result: True),
    ],
)
def test_a_subclass_keeps_what_it_overrides(method, answer, shows):
    calls = []
    own = type("Own", (Exponential,), {method: lambda *given: calls.append(given) or answer})
    assert shows(simulate(RING, TRACE, own))
    assert len(calls) >= (1 if method == "cost" else len(TRACE))


@pytest.mark.parametrize("clone", [copy.deepcopy, replace, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_results_decisions_are_a_plain_list(clone):
    result = simulate(RING, TRACE)
    assert clone(result) == simulate(RING, TRACE)
    assert type(result.decisions) is list and result.decisions is result.decisions
    admitted = result.admitted
    result.decisions[0] = Decision(reason="delay")
    assert result.admitted == admitted - 1 and gc.isenabled()


def test_a_long_replay_reports_progress_and_can_be_interrupted():
    def progress(stage, done, total):
        heard.append((stage, done, total))
        if done == 4000:
            raise KeyboardInterrupt

    heard = []
    with pytest.raises(KeyboardInterrupt):
        simulate(RING, generate_requests(RING, 9000), progress=progress)
    assert heard == [("deciding", done, 9000) for done in (0, 2000, 4000)]


def test_the_command_streams_several_results_as_one_document():
    names = ("exponential", "unsplit")
    done = run("simulate", "ring:5", "--traffic=60", "--json", *(f"--mechanism={n}" for n in names))
    results = [simulate(RING, TRACE, name).to_dict() for name in names]
    assert done.stdout == json.dumps({"results": results}) + "\n"
