"""What was written against a release still works. Additions pass, and anything else fails."""

import copy
import functools
import json

import pytest
import surface
from pinned import RELEASES, assert_holds, result_file
from seeded import seeded_run

from pricepath import testbed
from pricepath.controller import Client
from pricepath.testbed.studies import STUDIES
from pricepath.testbed.sweeps.checkpoint import Checkpoint
from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document

LATEST = RELEASES["2380fdb"]


@functools.cache
def recorded(release, name):
    return json.loads((RELEASES[release] / f"{name}.json").read_text())


RELEASED = recorded("0.1.0", "surface")
RUNS = [
    (release, mechanism, stay)
    for release in RELEASES
    for mechanism, runs in recorded(release, "results").items()
    for stay in runs
]
run_once = functools.cache(seeded_run)


def name_breaks(release="0.1.0"):
    names = recorded(release, "surface")["names"]
    return list(surface.name_breaks(names, surface.describe_names(names)))


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_import_and_take_the_same_calls(release):
    assert name_breaks(release) == []


@pytest.mark.parametrize("release", RELEASES)
def test_released_commands_keep_their_flags(release):
    commands = recorded(release, "surface")["commands"]
    assert list(surface.command_breaks(commands, surface.describe_commands())) == []


def test_released_studies_keep_their_names():
    released = {"line", "tree", "hard", "alpha", "queueing", "split", "prices", "auction"}
    assert released <= set(STUDIES)


@pytest.mark.parametrize("release, mechanism, stay", RUNS)
def test_a_seeded_run_gives_the_released_result(release, mechanism, stay):
    was, now = recorded(release, "results")[mechanism][stay], run_once(mechanism, stay)
    assert {key: now["options"][key] for key in was["options"]} == was["options"]
    requests = 120 if stay == "booked ahead" else 400
    assert requests / 10 < was["totals"]["admitted"] < requests
    if mechanism == "market":  # No paper fixes its decisions, so it may get better.
        assert now["totals"]["value"] >= was["totals"]["value"] * (1 - 1e-6)
    else:
        assert now["totals"] == pytest.approx(was["totals"], rel=1e-6)
        assert now["choices"] == was["choices"]


def test_a_released_network_result_and_checkpoint_mean_the_same():
    network = network_document(load_network(LATEST / "mesh.json"))
    assert_holds(json.loads(json.dumps(network)), recorded("2380fdb", "mesh"))
    assert_holds(json.loads(json.dumps(result_file(LATEST))), recorded("2380fdb", "result"))
    job = Checkpoint(LATEST / "checkpoint").load(0)
    assert (job.value, job.warnings) == ({"welfare": 1.5}, ["a warning"])


def test_a_removed_name_or_method_is_noticed(monkeypatch):
    monkeypatch.delattr(testbed, "simulate")
    monkeypatch.delattr(Client, "release")
    assert name_breaks() == [
        "pricepath.controller:Client.release is gone",
        "pricepath.testbed:simulate is gone",
    ]


@pytest.mark.parametrize(
    "method, fault",
    [
        (lambda self, relay, cost, capacity=None, more=1, *, extra=2: None, None),
        (lambda self, relay, cost=0, capacity=None: None, None),
        (lambda self, relay, cost: None, "lost the argument capacity"),
        (lambda self, relay, cost, more=1, capacity=None: None, "moved the argument capacity"),
        (lambda self, relay, cost, *, capacity=None: None, "moved the argument capacity"),
        (lambda self, relay, cost, capacity=1: None, "changed the default of capacity"),
        (lambda self, relay, cost, capacity=None, *, more: None, "needs the new argument more"),
    ],
)
def test_a_signature_may_only_grow(method, fault, monkeypatch):
    monkeypatch.setattr(Client, "report", method)
    assert name_breaks() == ([f"pricepath.controller:Client.report {fault}"] if fault else [])


def test_a_removed_command_flag_or_route_is_noticed():
    commands = copy.deepcopy(RELEASED["commands"])
    del commands["pricepath lab"], commands["pricepath compare"]["--seeds"]
    assert list(surface.command_breaks(RELEASED["commands"], commands)) == [
        "pricepath compare lost --seeds",
        "pricepath lab is gone",
    ]
    released = recorded("0.1.0", "controller")["routes"]
    routes = copy.deepcopy(released)
    del routes["GET /v1/links"]
    routes["POST /v1/flows"]["takes"]["value"] = True
    assert set(surface.route_breaks(released, routes)) == {
        "GET /v1/links is gone",
        "POST /v1/flows now requires value",
    }
