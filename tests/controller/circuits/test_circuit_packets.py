"""Circuits and labels on Open vSwitch."""

import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from customers import EXPERIMENT, Customer, heard, raw_rate
from live import Bed, eventually, isolated

from pricepath.testbed.emulation.isolation import socket_in
from pricepath.testbed.emulation.senders.tcp import sending_tcp
from pricepath.testbed.emulation.senders.udp import send_udp

LLDP = bytes.fromhex("0180c200000e02000000000788cc")
BROADCAST = bytes.fromhex("ffffffffffff020000000007") + EXPERIMENT.to_bytes(2)


def end(node, vlan):
    return {"node": node, "port": 9, "vlan": vlan}


def hearers(sender, head, everyone):
    """Those who get a frame that begins so."""
    frame, ears = head.ljust(60, b"?"), {one: one.wire() for one in everyone if one is not sender}
    with sender.wire(EXPERIMENT) as voice:
        voice.send(frame)
    found = {one for one, ear in ears.items() if frame in heard(ear, 0.05)}
    for ear in ears.values():
        ear.close()
    return found


def assert_joined(one, other, everyone):
    def joined():
        for head in (BROADCAST, LLDP):
            assert hearers(one, head, everyone) == {other}
            assert hearers(other, head, everyone) == {one}

    eventually(joined)


def assert_comes_as_sent(bed, port, size):
    """A datagram keeps its DSCP, which unreserved traffic would lose."""
    hosts = bed.rig.hosts
    with socket_in(hosts["s1"].pid) as voice, socket_in(hosts["s2"].pid) as ear:
        ear.bind(("", port))
        ear.settimeout(5)
        ear.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        for dscp in (10, 46):
            voice.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            voice.sendto(bytes(size), (bed.rig.address("s2"), port))
            data, [(_, _, tos)], *_ = ear.recvmsg(2**16, 64)
            assert (len(data), tos[0] >> 2) == (size, dscp)


@isolated
def test_circuits_keep_their_rate_apart_and_outlive_a_cut_and_a_crash():
    bed = Bed("ring:3", "--mechanism", "first-come", "--audit-interval", 1)
    # Both circuits' hosts have the same addresses, and a third pair is on the shared network.
    sites = [("s1", 100, 1), ("s2", 200, 2), ("s1", 0, 1), ("s2", 100, 2), ("s3", 100, 2)]
    everyone = [Customer(bed.rig, n, 9, vlan, f"192.168.0.{host}") for n, vlan, host in sites]
    a, b, c, d, outsider = everyone

    def plugged():
        assert sum(port["up"] for port in bed.client.ports() if port["port"] == 9) == 3

    eventually(plugged)
    first = bed.client.request(end("s1", 100), end("s2", 200), 1, protect=True)
    second = bed.client.request(end("s1", "untagged"), end("s2", 100), 2, start=time.time() + 1)
    assert bed.client.change(first["id"], rate=4)["protected"]
    assert first["paths"][0]["nodes"] == second["paths"][0]["nodes"] == ["s1", "s2"]
    assert_joined(a, b, everyone)
    assert_joined(c, d, everyone)
    assert not hearers(outsider, BROADCAST, everyone)

    bed.rig.announce_hosts()
    flood = bed.stream("s1", "s2", 20, 7000, frame=1514)
    with ThreadPoolExecutor() as pool, sending_tcp([c.stream(d, 1.95, 80)], 3, 1) as finish:
        flooded = pool.submit(bed.shares, [flood], 4.5)
        assert raw_rate(a, b, 4, 4) >= 0.95 * 4
        assert finish(lambda _: None)[0].delivered >= 0.95 * 2
        assert flooded.result()[0] < 0.4
    (back,) = send_udp([b.stream(a, 8, 7001)], 2, warm_up=0.5).receptions
    assert 0.9 * 4 <= len(back.delays) * 1514 * 8e-6 / 2 <= 1.1 * 4

    assert bed.client.request("s1", "s2", 3, match={"protocol": "udp"})["admitted"]
    assert_comes_as_sent(bed, 7002, 20_000)
    assert "mending" not in bed.controller.log.read_text()

    bed.controller.stop(signal.SIGKILL)
    assert_joined(c, d, everyone)
    bed.rig.set_link(0, up=False)
    assert_joined(a, b, everyone)  # On its backup, by the switches alone.
    bed.restart()
    assert_joined(a, b, everyone)
    assert_joined(c, d, everyone)
    assert bed.client.flow(first["id"])["paths"][0]["nodes"] == ["s1", "s3", "s2"]
