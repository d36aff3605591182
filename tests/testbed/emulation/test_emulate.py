"""Whole traces on real packets."""

from dataclasses import replace

import pytest

from pricepath.mechanisms import Request
from pricepath.testbed import emulate, generate_requests, simulate
from pricepath.testbed.emulation.scaling import choose_scale
from pricepath.testbed.emulation.senders.tcp import POLICED_SECONDS
from pricepath.testbed.emulation.shaping import shaping
from pricepath.testbed.emulation.windows import with_windows
from pricepath.topologies import InputError, Link, Network, load_network


@pytest.mark.emulation
@pytest.mark.alone
@pytest.mark.parametrize(
    "description", ["line:4", "tree:depth=2,fanout=2,decay=0.5", "random:6,seed=1"]
)
def test_flows_get_what_they_paid_for_and_no_more(description):
    network = load_network(description, capacity=12)
    trace = generate_requests(network, 30, load=2, seed=1)
    plan = simulate(network, trace).decisions
    protocols = ["udp", "tcp", "udp"] * 10
    won = [number for number, decision in enumerate(plan) if decision.admitted]
    greedy = {next(n for n in won if protocols[n] == kind) for kind in ("udp", "tcp")}
    overdrive = [2 if number in greedy else 1 for number in range(30)]

    result = emulate(
        network, trace, protocol=protocols, overdrive=overdrive, seconds=POLICED_SECONDS, scale=1
    )

    print(result.warnings)
    assert not any("TCP senders" in warning for warning in result.warnings)
    assert result.decisions == plan
    assert 5 < len(won) < 25
    assert result.emulation.leftover_entries == 0
    for number, (request, got) in enumerate(zip(trace, result.measurements, strict=True)):
        if got.protocol == "udp":
            assert got.offered == pytest.approx(request.rate * overdrive[number], rel=0.03)
        if number not in won:
            assert (got.delivered, got.switches, got.path_rates) == (0, {}, ())
            continue
        assert 0.95 <= got.delivered / request.rate <= (1.1 if number in greedy else 1.05)
        assert set(got.switches) == set(plan[number].paths[0].nodes)
        assert got.path_rates[0] == pytest.approx(request.rate, rel=0.1)
        assert got.protocol == "tcp" or 0 < got.delay_ms < 1500


@pytest.mark.emulation
def test_a_window_too_short_for_overdriven_tcp_is_reported():
    trace = [Request("s1", "s2", rate) for rate in (1, 1, 1, 50)]
    sending = {"protocol": ["tcp", "tcp", "udp", "tcp"], "overdrive": [2, 1, 2, 2]}
    result = emulate(load_network("line:2", capacity=10), trace, **sending, seconds=1, scale=1)
    assert any(warning.startswith("1 TCP senders exceed") for warning in result.warnings)


@pytest.mark.emulation
def test_departures_parallel_links_and_odd_names_on_a_network_that_must_be_scaled():
    a, b = "São Paulo; $(reboot)", "a node with a rather long name"
    network = Network([Link(a, b, 40_000, 3), Link(a, b, 30_000, 3, directed=True)])
    trace = [
        Request(a, b, 35_000, time=0, duration=5),
        Request(a, b, 25_000, time=1),
        Request(a, b, 20_000, time=2, duration=1),
        Request(a, b, 20_000, time=5, duration=1),
    ]
    result = emulate(network, trace, seconds=2)
    assert result.decisions == simulate(network, trace).decisions
    assert [d.paths and d.paths[0].arcs for d in result.decisions] == [(0,), (2,), (), (0,)]
    assert [m.delivered for m in result.measurements] == pytest.approx(
        [35_000, 25_000, 0, 20_000], rel=0.05
    )
    assert result.emulation.scale < 0.1 and result.emulation.windows == 2
    if result.emulation.link_delay:
        assert result.measurements[0].delay_ms >= 3
    else:
        assert any("link delay was not emulated" in warning for warning in result.warnings)


@pytest.mark.emulation
def test_reserved_flows_keep_their_rate_beside_a_flood():
    trace = [Request("s1", "s3", 4), Request("s1", "s2", 4), Request("s3", "s2", 5)]
    network = load_network("line:3", capacity=10)
    result = emulate(network, trace, protocol=["udp", "tcp", "udp"], background=3, scale=1)
    for request, got in zip(trace, result.measurements, strict=True):
        assert got.delivered >= 0.95 * request.rate
    assert result.emulation.background_offered == pytest.approx(4 * 30, rel=0.03)
    # The links are shaped, so the flood gets just what the reservations leave.
    assert result.emulation.background_delivered == pytest.approx(40 - 17, rel=0.15)


@pytest.mark.emulation
def test_tcp_that_books_its_acknowledgements_fills_a_link_both_ways_with_no_headroom():
    ends = [("s1", "s2"), ("s2", "s1")] * 2
    trace = [Request(src, dst, 2, reverse_rate=0.1) for src, dst in ends]
    network = load_network("line:2", capacity=4.2)
    result = emulate(network, trace, "first-come", protocol="tcp", background=1, scale=1)
    assert (result.peak_utilization, result.emulation.ack_headroom) == (1, 0)
    assert result.decisions == simulate(network, trace, "first-come").decisions
    assert min(got.delivered for got in result.measurements) >= 0.95 * 2


@pytest.mark.alone
@pytest.mark.emulation
def test_a_machine_that_cannot_keep_up_is_reported():
    network = load_network("line:6", capacity=5000)
    result = emulate(network, [Request("s1", "s6", 4000)], seconds=1, scale=1)
    assert result.emulation.machine_drops > 0
    assert any("the machine, not the network, dropped" in warning for warning in result.warnings)


def test_every_request_sends_while_it_is_there():
    trace = [Request("a", "b", 1, time=time, duration=2.5) for time in range(6)]
    trace[4] = replace(trace[4], duration=None)
    steps = with_windows(trace, lambda number: number != 1)
    assert [step for step in steps if isinstance(step, list)] == [[0, 1, 2], [3, 4, 5]]


def test_the_scale_is_the_largest_round_one_that_fits():
    assert choose_scale(lambda scale: 1e6 * scale, 1e5, slowest=10) == 0.02
    assert choose_scale(lambda scale: scale, 1e5, slowest=10) == 1
    assert choose_scale(lambda scale: scale, 1e5, slowest=0.003) == 50


def test_delay_comes_ahead_of_the_same_queues():
    delay, scheduler, *queues = shaping("x", 10, 2.5)
    assert "root handle 2: netem delay 2.5ms" in delay and "parent 2:1" in scheduler
    assert queues == shaping("x", 10, 0)[1:]


@pytest.mark.parametrize(
    "option, message",
    [
        ({"protocol": "quic"}, "unknown protocol 'quic'"),
        ({"overdrive": [1, 2]}, "one entry for each request"),
        ({"scale": 0}, "scale must be above 0"),
        ({"seconds": 0}, "seconds must be at least 1"),
    ],
)
def test_bad_options_are_refused_before_anything_is_built(option, message):
    with pytest.raises(InputError, match=message):
        emulate(load_network("line:2"), [Request("s1", "s2", 1)], **option)
