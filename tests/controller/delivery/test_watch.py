"""Flows and links that take packets in and let none out, through the real controller."""

from contextlib import contextmanager
from unittest import mock

import commands
import pytest
from live import Bed, isolated
from scripted_network import IPV4, Host
from scripted_tables import split_tag
from simulation import BEST_EFFORT, T0, World

from pricepath.controller.delivery.flows import FLOWS_PER_ROUND
from pricepath.controller.framework import ofp
from pricepath.testbed.emulation.machine import run, wait_until
from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.senders.udp import send_udp


@contextmanager
def repeating(net, step, pause=0.05):
    """Take the step once for each `pause` that passes."""
    move_to, due = net.clock.move_to, net.now + pause

    def passing(moment, **how):
        nonlocal due
        while due <= moment:
            move_to(due, **how)
            step()
            due += pause
        move_to(moment, **how)

    with mock.patch.object(net.clock, "move_to", passing):
        yield


@contextmanager
def losing(net, link, lost):
    """The link's first direction loses these frames, whether they bear a label or not."""
    switch, number = net.cables[link][0]
    port, onward = switch.ports[number], switch.ports[number].peer
    port.peer = lambda frame, hops: lost(split_tag(frame)[0]) or onward(frame, hops)
    try:
        yield
    finally:
        port.peer = onward


def to_port(number):
    return lambda frame: frame[12:14] == IPV4 and frame[36:38] == number.to_bytes(2)


def events(client):
    return [[event["event"] for event in flow["events"]] for flow in client.history()]


@isolated
def test_rates_and_drops_are_measured_and_a_filtered_flow_moves_alone():
    bed = Bed("ring:3")
    for port in (1, 2, 3, 4):  # One is filtered, one policed, one tampered with, and one idle.
        bed.book("s1", "s2", 0.5, port, max_hops=1 if port > 1 else 2)
    streams = [bed.stream("s1", "s2", rate, port) for port, rate in ((1, 0.4), (2, 1), (3, 0.4))]
    drop = "protocol all prio 1 u32 match ip dport 1 0xffff action mirred egress redirect dev lo"
    run("tc", "filter", "add", "dev", "s1-eth2w", "ingress", *drop.split())
    ofctl("mod-flows", "s2", "cookie=3/-1,actions=drop")
    ofctl("mod-flows", "s1", "cookie=3/-1,actions=drop")
    seen = []
    got = send_udp(streams, 7, tick=lambda t: t > 6.5 and seen.append(bed.client.flows()))

    assert events(bed.client) == [["admitted", "moved"], *[["admitted"]] * 3]
    assert "flow 1: its packets are lost from s1:2 to s2:2" in bed.controller.log.read_text()
    assert all(max(reception.arrivals) > 6 for reception in got.receptions)
    _, policed, _, idle = seen[0]
    assert (policed["offered"], policed["measured"]) == pytest.approx((1, 0.5), rel=0.2)
    assert (idle["offered"], idle["measured"], idle["dropped"]) == (0, 0, 0)
    lost = got.receptions[1].sent - len(got.receptions[1].delays)
    wait_until(lambda: bed.client.flow(2)["dropped"] == lost, "every drop to be counted")
    assert bed.controller.metric('flow_dropped_packets{flow="2",tenant="operator"}') == lost
    header, *_, row, _, _ = commands.run("flows").stdout.splitlines()
    assert "measured" in header and "dropped" in header and str(lost) in row.split()


def test_a_flow_with_no_other_path_is_down_and_free_and_is_tried_again(tmp_path):
    with World(tmp_path, "line:4", *BEST_EFFORT) as net:
        net.book("s1", "s4", 5, 9)
        net.book("s1", "s4", 1, 1, duration=600)
        with repeating(net, lambda: net.delivers("s1", "s4", 1)):
            net.until(lambda: net.client.flow(2)["measured"])
            net.set(net.now - T0 + 1.5)  # The controller stalls.
            thawed = net.client.flow(2)["held"]
            net.wait(2)  # Only the time up to the last reading but one is surely served.
            with losing(net, 1, to_port(1)):
                served = net.client.flow(2)["held"]
                net.until(lambda: net.paths()[2] == [], 10)
                assert thawed - 0.5 < net.client.flow(2)["held"] <= served + 0.1
                assert "flow 2 down: its packets are lost from s2:3 to s3:2" in net.log()
            net.until(lambda: net.paths()[2], 15)
        assert events(net.client) == [["admitted"], ["admitted", "down", "up"]]


def test_a_relay_that_drops_everything_gets_little_of_a_payout_that_is_made_once(tmp_path):
    with World(tmp_path, "line:3", *BEST_EFFORT, "--mechanism", "vcg", "-o", "reserve=20") as net:
        net.client.report("s2", cost=1)
        with losing(net, 1, to_port(1)), repeating(net, lambda: net.delivers("s1", "s3", 1)):
            flow = net.book("s1", "s3", 8, 1)
            net.until(lambda: net.client.flow(flow["id"])["state"] == "down")
        net.client.release(flow["id"])
        (row,) = net.until(lambda: list(net.client.settlements()))
        assert row["paid"] < flow["payouts"]["s2"] / 2


def test_a_link_that_passes_only_probes_is_left_by_all_flows_and_by_the_rest(tmp_path):
    with World(tmp_path, "ring:3", *BEST_EFFORT) as net:
        net.book("s1", "s2", 1, 1)
        with losing(net, 0, lambda frame: frame[12:14] == IPV4):
            net.until(lambda: net.delivers("s1", "s2", 2, size=1400), 15)
            assert net.paths() == {1: ["s1", "s3", "s2"]}
            assert "link s1:2 to s2:2 passes probes but no traffic" in net.log()
            assert net.book("s1", "s2", 1, 3)["paths"][0]["nodes"] == ["s1", "s3", "s2"]


def test_unknown_counters_split_flows_and_one_switch(tmp_path):
    flags, quirks = ("--mechanism", "split"), {"s2": {"counts": False}}
    with World(tmp_path, "ring:4", *BEST_EFFORT, *flags, quirks=quirks) as net:
        split = net.client.request("s1", "s3", 14, match={"protocol": "udp"})
        assert len(split["paths"]) == 2
        net.book("s3", "s2", 1, 1)
        sender, near = net.hosts["s4"], Host(9)
        near.plug(net.switches["s4"], 9)
        net.book(sender.address, near.address, 1, 1)

        def send():
            """All of the split flow's packets take one of its paths, and the other is idle."""
            net.delivers("s1", "s3", 5)
            net.delivers("s3", "s2", 1)
            sender.send(sender.udp(near, 1))

        with repeating(net, send):
            net.wait(5)  # Longer than a loss takes to be found.
            split, unknown, short = net.client.flows()
        assert events(net.client) == [["admitted"]] * 3
        assert (unknown["offered"], unknown["measured"], unknown["dropped"]) == (None,) * 3
        for flow in (split, short):
            assert flow["measured"] == pytest.approx(flow["offered"], rel=0.1) and flow["offered"]


def test_the_work_of_a_round_is_bounded_and_every_flow_gets_its_turn(tmp_path):
    with World(tmp_path, "line:2", *BEST_EFFORT) as net:
        asked = {}

        def note(kind, xid, body):
            if (
                kind == ofp.OFPT_MULTIPART_REQUEST
                and body[1] == ofp.OFPMP_FLOW
                and any(body[32:40])
            ):
                asked.setdefault(xid, []).append(int.from_bytes(body[24:32]))

        net.switches["s2"].intercept = note
        ports = range(1, 2 * FLOWS_PER_ROUND + 20)
        terms = {"src": "s1", "dst": "s2", "rate": 0.01}
        batch = [terms | {"match": {"protocol": "udp", "dst_port": port}} for port in ports]
        assert net.controller.send("POST", "/v1/flows/batch", {"flows": batch})[0] < 300

        def all_were_read():
            assert {cookie for cookies in list(asked.values()) for cookie in cookies} == set(ports)

        net.eventually(all_were_read)
        assert max(map(len, asked.values())) == FLOWS_PER_ROUND
