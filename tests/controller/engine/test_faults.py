"""Links, switches and the controller itself fail, on real switches."""

import multiprocessing
import random
import signal
import threading
import time
from itertools import count, pairwise

import pytest
from live import Bed, eventually, isolated

from pricepath.controller import ApiError
from pricepath.testbed.emulation.machine import run, wait_until
from pricepath.testbed.emulation.ovs import dump_rules, ofctl
from pricepath.testbed.emulation.senders.udp import send_udp
from pricepath.topologies import Link, Network

# A direct link that holds five flows of 2 Mbit/s, and a detour that holds three.
TRIANGLE = Network([Link("s1", "s2", 10), Link("s1", "s3", 6), Link("s3", "s2", 6)])


def paths(bed):
    return [flow["paths"] and flow["paths"][0]["nodes"] for flow in bed.client.flows()]


def events(bed):
    return [[event["event"] for event in flow["events"]] for flow in bed.client.history()]


@isolated
def test_a_cut_moves_the_best_paying_flows_and_a_repair_brings_back_the_rest():
    bed = Bed(TRIANGLE, "--unreserved", "drop")
    blocker = bed.book("s1", "s3", 6, 9)
    flows = [bed.book("s1", "s2", 2, port) for port in range(1, 6)]
    bed.client.release(blocker["id"])
    assert paths(bed) == [["s1", "s2"]] * 5
    streams = [bed.stream("s1", "s2", 1.8, port, frame=300) for port in range(1, 6)]

    cut = threading.Timer(1, bed.rig.set_link, [0], {"up": False})
    cut.start()
    receptions = send_udp(streams, 4).receptions
    cut.join()

    # Each paid more than the one before, since each raised the price.
    assert paths(bed) == [[], [], *[["s1", "s3", "s2"]] * 3]
    assert [len(got.delays) / got.sent > 0.75 for got in receptions] == [False] * 2 + [True] * 3
    print("outage, s:", [max(b - a for a, b in pairwise(got.arrivals)) for got in receptions[2:]])
    bed.assert_consistent()

    bed.rig.set_link(0, up=True)
    wait_until(lambda: set(bed.states().values()) == {"up"}, "the flows to return")
    bed.assert_consistent()
    bed.rig.ovs.refresh_counters()
    assert min(bed.shares(streams, 1)) >= 0.95
    assert [flow["payment"] for flow in bed.client.flows()] == [flow["payment"] for flow in flows]
    assert events(bed)[1:] == [["admitted", "down", "up"]] * 2 + [["admitted", "moved"]] * 3

    for link in (0, 1):
        bed.rig.set_link(link, up=False)
        time.sleep(0.3)  # The length of the flap.
        bed.rig.set_link(link, up=True)
        bed.controller.wait_for_links(6)
        eventually(bed.assert_consistent)
        assert set(bed.states().values()) == {"up"}


@isolated
def test_a_switch_that_leaves_and_returns_wiped_and_a_link_that_falls_silent():
    bed = Bed("ring:4")
    flow = bed.book("s1", "s3", 4, 1, "tcp")
    middle = flow["paths"][0]["nodes"][1]
    other = {"s2": "s4", "s4": "s2"}[middle]
    bed.book(middle, "s3", 1, 2)

    run("ovs-vsctl", "del-controller", middle)
    wait_until(lambda: paths(bed) == [["s1", other, "s3"], []], "the flows to move")
    ofctl("del-flows", middle)
    ofctl("del-meters", middle)
    run("ovs-vsctl", "set-controller", middle, "tcp:127.0.0.1:6653")
    bed.controller.wait_for_links(8)
    eventually(bed.assert_consistent)
    assert bed.states() == {1: "up", 2: "up"}

    # One direction stops passing frames, while both ports stay up.
    port = next(k["from_port"] for k in bed.client.links() if (k["from"], k["to"]) == ("s1", other))
    run("tc", "qdisc", "del", "dev", f"s1-eth{port}w", "ingress")
    wait_until(lambda: paths(bed)[0] == ["s1", middle, "s3"], "the flow to move back")
    bed.assert_consistent()


@isolated
def test_a_lost_connection_alone_interrupts_no_flow():
    bed = Bed("line:3", "--unreserved", "drop")
    bed.book("s1", "s3", 4, 1)

    def drop_and_reconnect():
        bed.point_switches_at(6654)
        wait_until(lambda: bed.client.health()["switches"] == 0, "the switches to go")
        bed.point_switches_at(6653)

    blip = threading.Timer(0.3, drop_and_reconnect)
    blip.start()
    assert bed.shares([bed.stream("s1", "s3", 2, 1)]) == [1]
    blip.join()
    bed.controller.wait_for_links(4)
    assert "switch s2 disconnected" in bed.controller.log.read_text()
    assert events(bed) == [["admitted"]]


@isolated
def test_the_periodic_audit_mends_what_was_tampered_with_and_nothing_else():
    bed = Bed("line:3", "--audit-interval", 1)
    bed.rig.announce_hosts()
    bed.book("s1", "s3", 4, 1, "tcp")
    bed.client.request("s3", "s1", 1)

    def tables():
        rules = [
            sorted(rule._replace(bytes=0) for rule in dump_rules(s)) for s in ("s1", "s2", "s3")
        ]
        return rules, [sorted(ofctl("dump-meters", s).split("meter=")[1:]) for s in ("s1", "s3")]

    def hosts_have_answered():  # A booking asks for its hosts by ARP.
        assert all(any("arp_spa" in rule.text for rule in dump_rules(s)) for s in ("s1", "s3"))

    eventually(hosts_have_answered)
    before = tables()
    ofctl("del-flows", "s2", "cookie=1/-1")
    ofctl("mod-flows", "s3", "cookie=2/-1,actions=drop")
    ofctl("add-flow", "s1", "table=7,ipv6,ipv6_dst=fd00::/8,dl_vlan=5,actions=normal")
    ofctl("mod-meter", "s1", "meter=4,kbps,band=type=drop,rate=1")
    ofctl("add-meter", "s3", "meter=99,kbps,band=type=drop,rate=1")

    def mended():
        assert tables() == before

    eventually(mended)
    mends = bed.controller.log.read_text().count("mending")
    bed.restart(hurry=False)
    assert tables() == before
    assert bed.controller.log.read_text().count("mending") == mends


@pytest.mark.busy
@isolated
def test_kill_9_at_20_moments_loses_nothing_and_interrupts_nothing():
    bed = Bed("ring:4", "--unreserved", "drop", capacity=1000)
    bed.book("s1", "s3", 4, 1)
    stream = bed.stream("s1", "s3", 1, 1)
    context = multiprocessing.get_context("fork")
    done, shares = context.Event(), context.SimpleQueue()

    def keep_sending():
        sent = received = 0
        while not done.is_set():
            (got,) = send_udp([stream], 5).receptions
            sent, received = sent + got.sent, received + len(got.delays)
        shares.put((sent, received))

    context.Process(target=keep_sending).start()
    draw, ports = random.Random(9), count(100)
    confirmed, unanswered = {1: 1}, []

    def book(port):
        src, dst = random.Random(port).sample(sorted(bed.rig.hosts), 2)
        flow = bed.book(src, dst, 0.1, port, ("udp", "tcp")[port % 2], key=str(port))
        confirmed[flow["id"]] = port

    def book_until_killed():
        for port in ports:
            try:
                book(port)
            except ApiError as error:
                unanswered.append((port, error.status))
                return

    for _ in range(20):
        clients = [threading.Thread(target=book_until_killed) for _ in range(3)]
        for client in clients:
            client.start()
        time.sleep(draw.uniform(0.005, 0.05))  # The seeded moment.
        bed.controller.stop(signal.SIGKILL)
        for client in clients:
            client.join()
        bed.restart()
        assert confirmed.keys() <= bed.states().keys()
        while unanswered:
            port, status = unanswered.pop()
            assert status == 0
            book(port)
        assert {f["id"]: f["match"]["dst_port"] for f in bed.client.flows()} == confirmed
        bed.assert_consistent()
    done.set()
    sent, received = shares.get()
    assert sent == received > 1000
    assert len(set(confirmed.values())) == len(confirmed) > 60
    assert all(history == ["admitted"] for history in events(bed))
    # The rule that carried the traffic is the one that was first installed.
    assert max(rule.bytes for rule in dump_rules("s1") if rule.cookie == 1) >= 0.99 * sent * 1000
