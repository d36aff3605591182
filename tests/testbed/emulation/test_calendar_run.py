"""Calendars through the controller, on real packets in compressed time."""

from dataclasses import replace

import pytest

from pricepath.mechanisms import Request
from pricepath.testbed import emulate, simulate
from pricepath.testbed.traffic.workloads import generate
from pricepath.topologies import load_network

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize("name", ["exponential", "split", "market"])
def test_the_controller_decides_a_calendar_as_the_simulator_does_and_delivers(name):
    network = load_network("ring:4", capacity=10)
    shape = {"days": 0.25, "load": 1.5, "windows": 0.2}
    trace = generate(network, count=40, seed=1, **shape)
    trace.insert(0, Request("s1", "s3", 1, 20, time=0))  # Under `market`, it is renewed.
    trace[5] = replace(trace[5], value=None, max_total=1e9)
    history = generate(network, count=100, seed=2, **shape)
    result = emulate(network, trace, name, seconds=1, scale=0.2, history=history)
    assert result.decisions == simulate(network, trace, name, history=history).decisions
    assert 10 < result.admitted < 40 and result.emulation.leftover_entries == 0
    assert not any("differ" in warning for warning in result.warnings)
    for decision, got in zip(result.decisions, result.measurements, strict=True):
        assert got.offered > 0
        assert got.delivered == pytest.approx(got.offered * decision.admitted, rel=0.1)


def test_tcp_is_played_too_beside_a_flood():
    network = load_network("line:3", capacity=10)
    trace = [
        Request("s1", "s3", 6, time=0, start=100, duration=100),
        Request("s1", "s3", 6, time=0, volume=150e6, deadline=300),
    ]
    result = emulate(
        network, trace, "first-come", protocol="tcp", background=1, seconds=2, scale=0.3
    )
    assert [len(decision.schedule) for decision in result.decisions] == [1, 3]
    assert (
        result.emulation.speed == pytest.approx(75, rel=0.2)
        and result.emulation.background_delivered > 0
    )
    for got in result.measurements:
        assert got.delivered > 0.8 * got.offered > 0


def test_a_cut_is_played_and_only_the_flow_without_a_backup_or_room_loses():
    network = load_network("ring:4", capacity=10)
    trace = [
        Request("s1", "s2", 4, time=0, duration=100, protect=True),
        Request("s1", "s2", 5, time=0, duration=100),
        Request("s4", "s3", 6, time=0, duration=100),
        Request("s2", "s1", 1, time=30, duration=70),
    ]
    result = emulate(network, trace, "first-come", seconds=2, scale=0.3, failures=["s1--s2@20..70"])
    assert not any("differ" in warning for warning in result.warnings)
    assert (result.losses["unprotected"].seconds, result.emulation.leftover_entries) == (50, 0)
    shares = [got.delivered / got.offered for got in result.measurements]
    assert shares == pytest.approx([1, 0.5, 1, 1], abs=0.08)
