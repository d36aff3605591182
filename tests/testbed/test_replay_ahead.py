"""The compiled loop for advance bookings gives what `plan` gives, to the last bit."""

import json
import random
from dataclasses import replace

import pytest

from pricepath.mechanisms import Request, create_mechanism
from pricepath.mechanisms.posted.exponential import Exponential
from pricepath.mechanisms.posted.replay_ahead import replay_ahead
from pricepath.testbed import simulate, simulator
from pricepath.testbed.results.streaming import json_pieces
from pricepath.topologies import InputError, load_network


def bookings(network, count, rate, digits, epoch=0):
    draw, names = random.Random(count), [node.name for node in network.nodes]
    for number in range(count):
        time = epoch + round(number * 50 / count, digits)
        yield Request(
            *draw.sample(names, 2),
            rate * draw.uniform(0.5, 1.5),
            draw.choice([None, rate * draw.uniform(0, 8)]),
            time=time,
            start=time + draw.choice([0, round(draw.uniform(0, 30), digits)]),
            duration=round(draw.uniform(1, 9), digits),
            max_hops=draw.choice([None, None, 2]),
            tenant=draw.choice([None, "physics"]),
        )


@pytest.mark.parametrize("mechanism", ["first-come", "exponential"])
@pytest.mark.parametrize(
    ("count", "rate", "digits", "epoch"), [(300, 30, 1, 0), (300, 30, 3, 1.8e9), (3000, 0.7, 12, 0)]
)
def test_the_loop_decides_as_plan_does(monkeypatch, mechanism, count, rate, digits, epoch):
    network = load_network("random:9", capacity=100)
    trace = list(bookings(network, count, rate, digits, epoch))
    assert replay_ahead(create_mechanism(mechanism, network), trace, lambda _: None)
    quick = simulate(network, trace, mechanism)
    monkeypatch.setattr(simulator, "replay_ahead", lambda *_: None)
    slow = simulate(network, trace, mechanism)
    assert "".join(json_pieces(quick)) == json.dumps(slow.to_dict())
    assert quick.decisions == slow.decisions
    assert {None, "unreachable"} < {d.reason for d in slow.decisions} or rate < 1


class Closed(Exponential):
    def check(self, request):
        raise InputError("closed today")


def test_other_terms_and_other_rules_are_left_to_plan():
    network = load_network("ring:4")
    stay = Request("s1", "s3", 1, time=5, start=10, duration=10)
    for other in (
        replace(stay, deadline=50),
        replace(stay, max_total=0),
        replace(stay, start=None),
    ):
        assert not replay_ahead(Exponential(network), [stay, other], lambda _: None)
    with pytest.raises(InputError, match="closed today"):
        simulate(network, [stay], Closed)
    with pytest.raises(InputError, match="request 2: start 1 is before it arrives"):
        simulate(network, [stay, replace(stay, start=1)])
