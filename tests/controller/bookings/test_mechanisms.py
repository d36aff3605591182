"""`congestion`, `index` and `adaptive` in the controller."""

import json
import signal

import forked
import numpy as np
import pytest
from live import Bed, eventually, isolated
from typer.testing import CliRunner

from pricepath.cli.app import app
from pricepath.testbed import generate_requests, simulate
from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.hindsight import add_optima
from pricepath.topologies import load_network

# The real controller and mechanism, except that a forecast waits for a file to appear.
HELD_UP = """
import pathlib, threading, time
from pricepath.mechanisms.adaptive import mechanism as adaptive

forecast = adaptive.forecast

def held_up(*arguments):
    if threading.current_thread() is not threading.main_thread():  # That one compiles, at start.
        pathlib.Path("learning").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.01)
    return forecast(*arguments)

adaptive.forecast = held_up
"""


@pytest.mark.emulation
@pytest.mark.parametrize("name", ["congestion", "index", "adaptive"])
def test_emulation_decides_as_the_simulator_does_and_delivers(name):
    network = load_network("ring:3", capacity=4)
    trace = generate_requests(network, 30)
    planned = add_optima(network, [simulate(network, trace, name)], "bound")[0].to_dict()
    flags = f"--capacity 4 --traffic 30 --mechanism {name} --optimum bound --seconds 1 --json"
    done = CliRunner().invoke(app, ["emulate", "ring:3", *flags.split()], catch_exceptions=False)
    result = json.loads(done.stdout)
    measured = [decision.pop("measured") for decision in result["decisions"]]
    assert result["decisions"] == planned["decisions"] and 3 < result["admitted"] < 30
    assert result["optimum"] == planned["optimum"] and 0 < result["optimum"]["share"] < 1
    for decision, got in zip(result["decisions"], measured, strict=True):
        assert got["delivered"] == pytest.approx(decision["rate"] * decision["admitted"], rel=0.15)


def ask(bed, count):
    """Requests for far more than the link has, worth 20 to 30 a Mbit/s."""
    for port, density in enumerate(np.random.default_rng(0).uniform(20, 30, count), 2000):
        bed.book("s1", "s2", 0.1, port, value=0.1 * density)


def price(bed):
    return next(link["price"] for link in bed.client.links() if link["from"] == "s1")


def test_what_adaptive_learned_survives_a_restart(start):
    net = start("line:2", "--mechanism", "adaptive", "-o", "horizon=1000")
    ask(net, 60)

    def learned():  # The exponential curve, which it starts from, never passes 6.
        assert 18 < price(net) < 45

    net.eventually(learned)
    net.restart(signal.SIGTERM)
    net.controller.wait_for_links(2)
    # The orderly stop may have come just before the last forecast, so it is this state that a
    # crash must then keep to the last digit.
    before = price(net)
    assert before > 6
    net.restart(signal.SIGKILL)
    net.controller.wait_for_links(2)
    assert price(net) == before
    assert net.book("s1", "s2", 0.1, 5000, value=0.6)["reason"] == "price"


@isolated
def test_learning_holds_up_no_request():
    command = (*forked.after(HELD_UP), "controller", "network.json")
    flags = ("--mechanism", "adaptive", "-o", "horizon=1000")
    bed = Bed("line:2", *flags, command=command)
    ask(bed, 40)

    def stuck():
        assert (SCRATCH / "learning").exists()

    eventually(stuck)
    assert bed.book("s1", "s2", 1, 5000)["state"] == "up" and price(bed) < 6
    assert bed.shares([bed.stream("s1", "s2", 0.5, 5000)], 1)[0] > 0.95
    (SCRATCH / "go").touch()

    def learned():
        assert price(bed) > 10

    eventually(learned)
