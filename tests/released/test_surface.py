"""What was written against a release still works. Additions pass, and anything else fails."""

import copy
import json
from pathlib import Path

import pytest
import surface
from seeded import MECHANISMS, STAYS, seeded_run

from pricepath import testbed
from pricepath.controller import Client
from pricepath.testbed.studies import STUDIES

RELEASE = Path(__file__).with_name("0.1.0")
RELEASED = json.loads((RELEASE / "surface.json").read_text())
RESULTS = json.loads((RELEASE / "results.json").read_text())


def name_breaks():
    return list(surface.name_breaks(RELEASED["names"], surface.describe_names(RELEASED["names"])))


def test_released_names_import_and_take_the_same_calls():
    assert name_breaks() == []


def test_released_commands_keep_their_flags():
    assert list(surface.command_breaks(RELEASED["commands"], surface.describe_commands())) == []


def test_released_studies_keep_their_names():
    released = {"line", "tree", "hard", "alpha", "queueing", "split", "prices", "auction"}
    assert released <= set(STUDIES)


@pytest.mark.parametrize("stay", STAYS)
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_seeded_run_gives_the_released_result(mechanism, stay):
    was, now = RESULTS[mechanism][stay], seeded_run(mechanism, stay)
    assert {key: now["options"][key] for key in was["options"]} == was["options"]
    assert now["totals"] == pytest.approx(was["totals"], rel=1e-6)
    assert now["choices"] == was["choices"]
    assert 40 < was["totals"]["admitted"] < 400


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
    released = json.loads((RELEASE / "controller.json").read_text())["routes"]
    routes = copy.deepcopy(released)
    del routes["GET /v1/links"]
    routes["POST /v1/flows"]["takes"]["value"] = True
    assert set(surface.route_breaks(released, routes)) == {
        "GET /v1/links is gone",
        "POST /v1/flows now requires value",
    }
