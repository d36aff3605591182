"""Naming a mechanism with its options, and finding out which names there are."""

import json
import math
import sqlite3
from contextlib import closing

import pytest
from commands import ROOT
from live import Controller
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.controller import ApiError
from pricepath.controller.settings import read_settings
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.topologies import InputError, load_network

TRAFFIC = ("ring:4", "--traffic=40")


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def run_here(*arguments):
    return json.loads(printed(*arguments, "--json"))


def test_simulate_sets_two_settings_of_one_mechanism_side_by_side():
    labels = ["exponential:gamma=9", "exponential:max-hops=1", "first-come"]
    flags = [f"--mechanism={label}" for label in labels]
    results = run_here("simulate", *TRAFFIC, *flags, "-o", "gamma=1", "--optimum=bound")["results"]
    assert [result["mechanism"] for result in results] == labels
    assert [result["options"].get("gamma") for result in results] == [9, 1, None]
    assert results[0]["decisions"] == run_here("simulate", *TRAFFIC, "-o", "gamma=9")["decisions"]


def test_a_value_may_hold_commas_and_colons():
    found = run_here("compare", *TRAFFIC, "--seeds=1", "--optimum=none", "--workers=1",
                     "--mechanism=split:curve=0:1,0.5:2,1:9,max_paths=2")  # fmt: skip
    options = found["runs"][0]["options"]
    assert (options["curve"], options["max_paths"]) == ([[0, 1], [0.5, 2], [1, 9]], 2)


def test_curve_takes_options_after_the_name():
    assert run_here("curve", "exponential:gamma=3")["parameters"]["gamma"] == 3


@pytest.mark.parametrize(
    "written, message",
    [
        ("exponential:gamma", "an option is written KEY=VALUE, not 'gamma'"),
        ("exponential:gama=2", "did you mean 'gamma'"),
        ("exponentail:gamma=2", "did you mean 'exponential'"),
        ("exponential:seed=2", "seed is not a mechanism's option"),
    ],
)
@pytest.mark.parametrize("command", ["simulate", "emulate", "compare", "lab"])
def test_a_mistake_is_named_before_anything_starts(command, written, message):
    with pytest.raises(InputError, match=message):
        printed(command, "line:2", "--mechanism", written)


def test_the_controller_prices_by_the_options_after_the_name(tmp_path):
    """On a released ledger, since a controller prices only links that it has seen."""
    release = ROOT / "tests/released/0.1.0"
    with closing(sqlite3.connect(tmp_path / "pricepath.db")) as db:
        db.executescript((release / "ledger.sql").read_text())
    flags = ("--mechanism", "exponential:gamma=3", "-o", "gamma=1")
    ports = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
    controller = Controller(release / "network.json", *flags, *ports, folder=tmp_path)
    try:
        assert controller.send("GET", "/v1/network")[1]["mechanism"] == "exponential"
        assert controller.client.links()[0]["price"] == pytest.approx(math.expm1(3 * 0.6))
        with pytest.raises(ApiError, match="unknown node '7'"):  # So a number is sent as a name.
            controller.client.request_many([{"src": "s1", "dst": 7, "rate": 1}])
    finally:
        controller.stop()


def test_a_settings_file_takes_options_after_the_name(tmp_path):
    file = tmp_path / "settings.yaml"
    file.write_text("mechanism: exponential:gamma=3\noptions: {gamma: 1, max-hops: 4}\n")
    settings = read_settings(file)
    assert (settings.mechanism, settings.options) == (
        "exponential",
        {"gamma": "3", "max_hops": "4"},
    )


def test_every_mechanism_is_listed_with_defaults_that_it_takes():
    listed = {each["name"]: each for each in run_here("mechanisms")["mechanisms"]}
    assert list(listed) == list(BUILT_IN)
    for name, kind in BUILT_IN.items():
        assert listed[name]["summary"] in printed("mechanisms")
        kind(load_network("line:2"), **listed[name]["options"])
    assert "max_density   6" in printed("mechanisms", "exponential")


def test_published_networks_are_listed_and_found_by_part_of_their_name():
    assert {"sndlib/abilene", "topozoo/Geant2012"} <= set(printed("networks").splitlines())
    found = run_here("networks", "ABILENE")["networks"]
    assert found[0] == {"name": "sndlib/abilene", "nodes": 12, "links": 15, "demands": 132}
    with pytest.raises(InputError, match="did you mean"):
        printed("networks", "abileen")
