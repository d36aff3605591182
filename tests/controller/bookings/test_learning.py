"""A mechanism's faults, while it learns or is made anew, stay with the mechanism."""

import json
from contextlib import closing

import numpy as np
import pytest

from pricepath.controller.bookings.learner import Learner
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.settings import Settings
from pricepath.mechanisms import Loads, Request
from pricepath.mechanisms.posted.posted_price import FirstCome
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.topologies import load_network

NETWORK = load_network("line:2")


@pytest.fixture
def ledger(tmp_path):
    with closing(Ledger(tmp_path / "ledger")) as opened:
        yield opened


def serve(ledger, mechanism, count=12, network=NETWORK):
    """One booking a second, each with a value and a duration of 4, saved after each."""
    learner = Learner(Settings(mechanism=mechanism, replay=True), ledger, network)
    loads = Loads(network)
    for second in range(count):
        request = Request("s1", "s2", 1, 3 + second % 4, time=second, duration=4)
        learner.observe(request, learner.mechanism.decide(request, loads), loads)
        learner.save()
        ledger.commit()
    learner.stop(60)
    return learner


@pytest.mark.parametrize("name", BUILT_IN)
def test_what_a_built_in_mechanism_learns_is_plain_json_and_is_recalled(name, ledger, caplog):
    memory = serve(ledger, name).mechanism.memory()
    assert ledger.facts("memory").get(name) == json.loads(json.dumps(memory))
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
    assert serve(ledger, name, 0).mechanism.memory() == memory


def test_numpy_values_in_a_plug_ins_memory_are_saved(ledger):
    class Numeric(FirstCome):
        def memory(self):
            return {"sure": np.True_, "prices": np.ones(2)}

    serve(ledger, Numeric)
    assert ledger.facts("memory") == {"first-come": {"sure": True, "prices": [1, 1]}}


@pytest.mark.parametrize("memory", [lambda self: object(), lambda self: 1 / 0])
def test_a_memory_that_cannot_be_saved_is_logged_once(memory, ledger, caplog):
    serve(ledger, type("Faulty", (FirstCome,), {"memory": memory}))
    assert caplog.text.count("has learned cannot be saved") == 1
    assert ledger.facts("memory") == {}


def test_a_mechanism_that_rejects_a_new_network_books_nothing_but_moves_flows(ledger):
    class Small(FirstCome):
        def __init__(self, network, **options):
            assert len(network.nodes) == 2, "two nodes at most"
            super().__init__(network, **options)

    learner, grown = serve(ledger, Small), load_network("line:3")
    learner.follow(grown)
    request, loads = Request("s1", "s3", 1), Loads(grown)
    with pytest.raises(RuntimeError, match="two nodes at most"):
        learner.mechanism.decide(request, loads)
    assert learner.mechanism.reroute(request, loads).paths[0].nodes == ("s1", "s2", "s3")
    learner.follow(NETWORK)
    assert learner.mechanism.decide(Request("s1", "s2", 1), Loads(NETWORK)).admitted
