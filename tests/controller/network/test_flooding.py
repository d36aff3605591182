"""Broadcast and multicast stay in the switches, and never loop."""

import random
import socket
import threading
import time
from itertools import combinations

import networkx
import pytest
from live import Controller, isolated
from scripted_switch import TURN
from simulation import BEST_EFFORT, World
from stock import pings, plug, stock_mininet

from pricepath.controller.framework import ofp
from pricepath.controller.model.ports import Hop, Port
from pricepath.controller.network.discovery import Cable
from pricepath.controller.network.flood_tree import FloodTree
from pricepath.controller.network.frames import loop_probe, loop_probe_origin
from pricepath.controller.network.segments import ROUNDS_UNTIL_APART, Segments
from pricepath.testbed.emulation.isolation import socket_in
from pricepath.testbed.emulation.machine import run, wait_until
from pricepath.testbed.emulation.ovs import SO_RCVBUFFORCE

GROUP = "239.1.1.1"


@isolated
def test_a_multicast_stream_arrives_and_starves_no_first_ping():
    controller = Controller()
    net = stock_mininet([("s1", "s2"), ("s2", "s3"), ("s3", "s1")], ["s1", "s3", *["s1"] * 6])
    controller.wait_for_links(6)
    source, listener, *neighbours = net.hosts
    for host in (source, listener):
        host.cmd(f"ethtool -K {host.intf()} tx off; ip route add default dev {host.intf()}")
    wait_until(lambda: pings(source, listener.IP(), 1), "the two hosts to be learned")
    sender, receiver = socket_in(source.pid), socket_in(listener.pid)
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**25)
    receiver.bind(("", 5004))
    receiver.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP) + bytes(4))
    sent = 2000

    def stream():
        """10 Mbit/s, and beside it packets for nobody, which do go to the controller."""
        for number in range(sent):
            sender.sendto(number.to_bytes(1200), (GROUP, 5004))
            sender.sendto(b"", ("10.0.0.99", 9))
            time.sleep(0.001)

    source.cmd(f"ip neigh add 10.0.0.99 lladdr 02:00:00:00:00:99 dev {source.intf()}")
    streaming = threading.Thread(target=stream)
    streaming.start()
    time.sleep(0.5)  # For the packet-in meter's bucket to run dry.
    answered = [pings(a, b.IP(), 1) for a, b in zip(neighbours[::2], neighbours[1::2], strict=True)]
    streaming.join()
    assert answered == [1, 1, 1]
    receiver.settimeout(0.3)
    got = []
    with pytest.raises(TimeoutError):
        while True:
            got.append(receiver.recv(2000))
    assert len(got) == len(set(got)) >= 0.99 * sent

    controller.stop()
    neighbours[0].cmd("ip neigh flush all")
    assert pings(neighbours[0], listener.IP(), 1) == 1


@isolated
def test_a_linux_bridge_that_joins_two_switches_works_with_or_without_a_cable():
    controller = Controller()
    net = stock_mininet([("s1", "s2")], ["s1", "s2"])
    controller.wait_for_links(2)
    bridge = net.addHost("b")
    bridge.cmd("ip link add name br0 up type bridge; ip address add 10.0.0.9/8 dev br0")
    for switch in ("s1", "s2"):
        bridge.cmd(f"ip link set {plug(net, bridge, switch)} master br0")
    warning = "ports s1:3 and s2:3 are joined by a bridge or a loop"
    wait_until(lambda: warning in controller.log.read_text(), "the warning")
    hosts = {"10.0.0.1": net["h1"], "10.0.0.2": net["h2"], "10.0.0.9": bridge}

    def all_answer():
        for host in hosts.values():
            host.cmd("ip neigh flush all")
        for one, other in combinations(hosts, 2):
            assert (pings(hosts[one], other), pings(hosts[other], one)) == (10, 10)

    all_answer()
    assert controller.client.request("10.0.0.2", "10.0.0.9", 1)["paths"][0]["nodes"] == ["s2", "s1"]
    all_answer()
    run("ip", "link", "set", "s1-eth2", "down")
    wait_until(lambda: controller.client.flow(1)["state"] == "down", "the cut")
    all_answer()


def test_no_rule_change_lets_a_broadcast_loop_or_arrive_twice(tmp_path):
    with World(tmp_path, "random:6,degree=3.4,seed=1", *BEST_EFFORT) as net:
        counts, draw = [], random.Random(1)

        def copies():
            """How often each other host gets a multicast frame from each host."""
            for sender in net.hosts.values():
                frame = b"\x01\x00\x5e\x01\x01\x01" + sender.udp(sender, len(counts) % 9999)[6:]
                others = [host for host in net.hosts.values() if host is not sender]
                with TURN:
                    for host in others:
                        host.frames.clear()
                    sender.send(frame)
                    yield from [host.frames.count(frame) for host in others]

        def try_before_each_change(kind, *_):
            if kind == ofp.OFPT_FLOW_MOD:
                try:
                    counts.extend(copies())
                except AssertionError:
                    counts.append(float("inf"))

        def everyone_hears_once():
            assert set(copies()) == {1}

        net.eventually(everyone_hears_once)
        graph = networkx.MultiGraph((k.src, k.dst, n, {}) for n, k in enumerate(net.network.links))
        for switch in net.switches.values():
            switch.intercept = try_before_each_change
        for src, dst, link in draw.sample(list(graph.edges), 6):
            rest = networkx.restricted_view(graph, [], [(src, dst, link)])
            if networkx.is_connected(rest):
                net.set_link(link, up=False)
                net.until(lambda: not all(k["up"] for k in net.client.links()))
                net.eventually(everyone_hears_once)
                net.set_link(link, up=True)
                net.controller.wait_for_links(len(net.network.arcs))
        assert set(counts) == {0, 1}

        counts.clear()
        net.restart()
        assert not counts  # It wants the same tree and the same ports, so it changes no rule.


@pytest.mark.parametrize("seed", range(20))
def test_the_cables_that_may_forward_are_a_forest_whichever_switches_lag(seed):
    draw = random.Random(seed)
    pairs = draw.sample(list(combinations(range(7), 2)), 12)
    cables = [Cable(Hop(Port(a, n), Port(b, n)), draw.random()) for n, (a, b) in enumerate(pairs)]
    tree, held = FloodTree({}), {dpid: set() for dpid in range(7)}

    def confirm(switches):
        for dpid in switches:
            held[dpid] = set(tree.branches)
            open_ = {hop for hops in held.values() for hop in hops}
            both = [(a.dpid, b.dpid) for a, b in open_ if (a, b) in held[a.dpid] & held[b.dpid]]
            assert not networkx.cycle_basis(networkx.Graph(both))

    for _ in range(40):
        awake = draw.sample(range(7), draw.choice([3, 5, 7]))
        for cable in draw.sample(cables, 4):
            cable.alive = not cable.alive and all(port.dpid in awake for port in cable.ends)
        tree.prune(cables)
        confirm(awake)
        tree.release(awake.__contains__)
        tree.grow(cables)
        confirm(awake)
        if len(awake) == 7:
            live = networkx.Graph((c.ends.out.dpid, c.ends.into.dpid) for c in cables if c.alive)
            assert len(tree.branches) == len(live) - networkx.number_connected_components(live)


def test_a_segment_is_served_through_one_port_until_it_falls_apart():
    a, b, c = Port(1, 3), Port(2, 3), Port(2, 4)
    segments = Segments([(a, b), (b, c)])
    assert segments.blocked == {b, c}
    segments.prefer({c})
    assert segments.blocked == {a, b}
    for _ in range(ROUNDS_UNTIL_APART + 1):
        segments.join(Hop(b, a))
        segments.next_round(lambda _: True)
    assert segments.each == [(a, b)]
    assert segments.part(a.__eq__) and not segments.blocked


def test_only_our_own_loop_probes_count():
    probe = loop_probe(Port(2**64 - 1, 7), b"secret")
    assert loop_probe_origin(probe, b"secret") == (2**64 - 1, 7)
    assert not loop_probe_origin(probe, b"other") and not loop_probe_origin(probe[:50], b"secret")
