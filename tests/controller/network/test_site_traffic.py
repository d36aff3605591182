"""IPv6 hosts, tagged hosts and sites behind routers get their rates, on real switches."""

import re
import signal
import time

import pytest
from live import Bed, eventually, isolated
from stock import pings

from pricepath.testbed.emulation.classes import FlowClasses
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.senders.udp import Stream

RATE = 2
_TYPES = {"user": "netdev", "kernel": "system"}


def configure(host, device, *commands):
    host.cmd(f"ethtool -K {device} tx off tso off gso off")
    for setting in ("accept_dad", "disable_ipv6"):
        host.cmd(f"echo 0 > /proc/sys/net/ipv6/conf/{device}/{setting}")
    run("mnexec", "-a", host.pid, "ip", "-batch", "-", lines=[f"link set {device} up", *commands])


def tagged_host(rig, number):
    """10.9.0.N on VLAN 100 of switch sN. A bridge tags its frames, as some kernels cannot."""
    host, bridge = rig.net.addHost(f"t{number}"), f"access{number}"
    cables = [
        f"link add a{number} up type veth peer name eth0 netns {host.pid}",
        f"link add up{number} up type veth peer name down{number}",
        f"link set down{number} up",
    ]
    run("ip", "-batch", "-", lines=cables)
    ports = (
        f"add-br {bridge} -- set Bridge {bridge} datapath_type={_TYPES[rig.datapath]}"
        f" -- add-port {bridge} a{number} tag=100 -- add-port {bridge} up{number}"
        f" -- add-port s{number} down{number}"
    )
    run("ovs-vsctl", *ports.split())
    configure(host, "eth0", f"address add 10.9.0.{number}/24 dev eth0")
    return host


def site(rig, number, other):
    """A host in 172.16.N.0/24 and fd0N::/64, behind hN as its router."""
    host, router = rig.net.addHost(f"site{number}"), rig.hosts[f"s{number}"]
    router.cmd(f"ip link add lan type veth peer name eth0 netns {host.pid}")
    router.cmd("sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
    configure(
        router,
        "lan",
        f"address add 172.16.{number}.1/24 dev lan",
        f"address add fd0{number}::1/64 dev lan",
        f"route add 172.16.{other}.0/24 via 10.0.0.{other}",
        f"route add fd0{other}::/64 via fd00::{other}",
    )
    configure(
        host,
        "eth0",
        f"address add 172.16.{number}.9/24 dev eth0",
        f"address add fd0{number}::9/64 dev eth0",
        f"route add 172.16.{other}.0/24 via 172.16.{number}.1",
        f"route add fd0{other}::/64 via fd0{number}::1",
    )
    return host


@isolated
def test_each_kind_gets_its_rate_and_no_more_and_outlives_a_crash_and_a_cut():
    bed = Bed("ring:3", "--mechanism", "first-come")
    rig, client = bed.rig, bed.client
    rig.add_ipv6()
    h1, h2 = rig.hosts["s1"], rig.hosts["s2"]
    t1, t2, near, far = tagged_host(rig, 1), tagged_host(rig, 2), site(rig, 1, 2), site(rig, 2, 1)
    rig.ovs.widen_buffers()
    kinds = [
        ("fd00::1", "fd00::2", {}, h1, h2, "fd00::2"),
        ("10.9.0.1", "10.9.0.2", {}, t1, t2, "10.9.0.2"),
        ("s1", "s2", _nets("172.16.1.0/24", "172.16.2.0/24"), near, far, "172.16.2.9"),
        ("s1", "s2", _nets("fd01::/64", "fd02::/16"), near, far, "fd02::9"),
    ]

    def all_answer():
        assert all(pings(sender, address, 2) == 2 for *_, sender, _, address in kinds)

    # Neither IPv6 host has been heard from: the controller asks for them.
    assert client.quote("fd00::1", "fd00::2", RATE)["admitted"]
    eventually(all_answer)
    for src, dst, match, *_ in kinds:
        flow = client.request(src, dst, 1, match=match, protect=True, start=time.time() + 2)
        assert flow["paths"][0]["nodes"] == ["s1", "s2"] and flow["protected"]

    def begun():
        assert list(bed.states().values()) == ["up"] * 4

    eventually(begun)
    assert all(client.change(id, rate=RATE)["protected"] for id in bed.states())
    flood = bed.stream("s1", "s2", 20, 9)

    def delivered(overdrive, seconds, *others):
        """What each kind gets, as a share of its rate."""
        streams = [
            Stream(sender.pid, receiver.pid, address, 5000, RATE * overdrive, 1000)
            for *_, sender, receiver, address in kinds
        ]
        shares = bed.shares([*streams, *others], seconds, warm_up=0.5)
        print(overdrive, shares)
        assert all(share < 0.5 for share in shares[len(kinds) :])
        return [share * overdrive for share in shares[: len(kinds)]]

    assert min(delivered(1, 2, flood)) >= 0.95
    assert delivered(2, 2) == pytest.approx([1] * 4, rel=0.1)

    bed.controller.stop(signal.SIGKILL)
    rig.set_link(0, up=False)
    assert min(delivered(1, 1)) >= 0.95  # On their backups, by the switches alone.
    bed.restart()

    def moved():
        paths = [flow["paths"] and flow["paths"][0]["nodes"] for flow in client.flows()]
        assert paths == [["s1", "s3", "s2"]] * 4

    eventually(moved)
    for host in (h1, h2, t1, t2):
        host.cmd("ip neigh flush all")
    eventually(all_answer)
    assert min(delivered(1, 1, flood)) >= 0.95


@isolated
def test_ipv6_that_is_marked_by_dscp_takes_the_reserved_class_or_its_own():
    bed = Bed("line:2", "--mechanism", "qos", "--marking", "dscp")
    src, dst = bed.rig.add_ipv6().values()
    sender, receiver = (host.pid for host in bed.rig.hosts.values())
    assert bed.book(src, dst, 1, 1)["admitted"]
    match = {"protocol": "udp", "dst_port": 2, "dst_net": "fd00::/64"}
    assert bed.client.request(src, dst, 1, match=match, burst=9000, packet=1500, max_delay=500)[
        "paths"
    ]
    FlowClasses(bed.rig, 1).follow(bed.client.flows())
    streams = [Stream(sender, receiver, dst, port, 0.4 * port, 1000) for port in (1, 2)]
    assert bed.shares(streams, 0.4) == [1, 1]
    shown = run("tc", "-s", "class", "show", "dev", bed.rig.shaper(0, "s1"))
    packets = dict(re.findall(r"class htb (\S+) .*\n Sent \d+ bytes (\d+)", shown))
    assert (packets["1:10"], packets["1:101"]) == ("20", "40")


def _nets(src, dst):
    return {"src_net": src, "dst_net": dst}
