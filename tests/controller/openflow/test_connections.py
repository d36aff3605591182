"""Switches' connections: second ones, slow ones, and those that talk nonsense."""

import socket
import struct
import threading

import pytest
from live import eventually
from scripted import Fabric
from scripted_switch import Switch, message

from pricepath.controller.framework import ofp
from pricepath.testbed.emulation.machine import wait_until


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    flags = ("--unreserved", "drop", "--switch-timeout", 3, "--audit-interval", 1)
    with Fabric(tmp_path_factory.mktemp("connections"), "line:3", *flags, capacity=99) as net:
        yield net


@pytest.fixture
def net(shared):
    shared.controller.wait_for_links(4)
    return shared


def connections(net):
    return net.log().count("switch with dpid 2 connected")


def test_an_auxiliary_connection_brings_packets_and_leaves_the_main_one_be(net):
    switch, before = net.switches["s2"], connections(net)
    main, asked = switch.connection, switch.received[ofp.OFPT_MULTIPART_REQUEST]
    with switch.connect(net.port, auxiliary=1) as auxiliary:
        stranger = type(net.hosts["s2"])(99)
        packet = switch.packet_in(1, stranger.arp(1, b"\xff" * 6, stranger.ip))

        def learned():
            switch.send(packet, auxiliary)
            assert any((99, -1) in rule.fields.values() for rule in switch.select())

        wait_until(lambda: switch.received[ofp.OFPT_MULTIPART_REQUEST] > asked, "a handshake")
        eventually(learned)
        auxiliary.shutdown(socket.SHUT_RDWR)
    assert net.book("s1", "s3", 1, 1)["admitted"] and net.delivers("s1", "s3", 1)
    assert switch.connection is main and connections(net) == before
    assert "second switch" not in net.log()


def test_of_two_switches_with_one_dpid_the_one_that_answers_keeps_its_place(net):
    first, twin, before = net.switches["s2"], Switch(2), connections(net)
    twin.connect(net.port)
    wait_until(lambda: twin.connection is None, "the twin to be turned away")
    assert "a second switch, at 127.0.0.1, has dpid 2" in net.log()
    assert "shares its dpid" in net.client.switches()[1]["warnings"][0]
    assert net.book("s1", "s3", 1, 2)["admitted"] and net.delivers("s1", "s3", 2)
    assert not twin.rules and connections(net) == before

    # A switch that restarts leaves a connection behind on which nothing answers.
    reader = []

    def dead(kind, xid, body):
        reader.append(threading.current_thread())
        return reader[-1] is reader[0]

    first.intercept = dead
    wait_until(lambda: reader, "a message on the old connection")
    first.wipe()
    first.connect(net.port)
    wait_until(lambda: net.delivers("s1", "s3", 2), "the new connection to take over")
    first.intercept = None
    assert "stopped answering" not in net.log()


def test_a_slow_switch_stays_connected_while_it_gets_on(net):
    switch, before = net.switches["s2"], connections(net)
    switch.seconds_per_rule = 0.006  # Twice the timeout, for them all.
    matches = ({"protocol": "tcp", "dst_port": port} for port in range(1000, 1500))
    ends = {"src": "s1", "dst": "s3", "rate": 0.01}
    answers = net.client.request_many(ends | {"match": match} for match in matches)
    switch.seconds_per_rule = 0
    assert {answer["status"] for answer in answers} == {201}
    assert switch.cookies() >= {answer["id"] for answer in answers}
    assert connections(net) == before


def test_a_port_status_that_is_lost_is_made_up_for(net):
    port = net.switches["s1"].ports[2]
    net.switches["s1"].set_port(2, up=False)
    wait_until(lambda: not net.client.links()[0]["up"], "the link to go down")
    port.up = True
    net.controller.wait_for_links(4)


@pytest.mark.parametrize(
    "nonsense",
    [
        message(ofp.OFPT_MULTIPART_REPLY, 9, struct.pack("!H6x", ofp.OFPMP_GROUP_DESC) + bytes(64)),
        message(ofp.OFPT_MULTIPART_REPLY, 9, struct.pack("!H6x", ofp.OFPMP_FLOW) + bytes(64)),
        message(ofp.OFPT_QUEUE_GET_CONFIG_REPLY, 9, bytes(64)),
        message(ofp.OFPT_HELLO, 9, struct.pack("!HH4x", ofp.OFPHET_VERSIONBITMAP, 0)),
        message(ofp.OFPT_ERROR, 9),
        message(ofp.OFPT_PORT_STATUS, 9, bytes(3)),
        message(200, 9),
    ],
    ids=["groups", "rules", "queues", "hello", "error", "port", "unknown"],
)
def test_nonsense_costs_a_switch_its_connection_at_most(net, nonsense):
    with socket.create_connection(("127.0.0.1", net.port), 20) as odd, odd.makefile("rb") as stream:
        odd.sendall(message(ofp.OFPT_HELLO, 0) + nonsense + message(ofp.OFPT_ECHO_REQUEST, 7))
        while (header := stream.read(8)) and header[1] != ofp.OFPT_ECHO_REPLY:
            stream.read(int.from_bytes(header[2:4]) - 8)
    before = connections(net)
    net.switches["s2"].send(nonsense)
    net.switches["s2"].disconnect()
    net.switches["s2"].connect(net.port)
    wait_until(lambda: connections(net) > before, "the switch to be served again")
    net.controller.wait_for_links(4)
