"""Default flags on CPqD's BOFUSS: scripted with its quirks, and the real one if it is installed."""

import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from bofuss import Bofuss
from live import Controller, eventually, isolated
from mininet.node import Switch
from scripted import Fabric
from scripted_switch import TURN

from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.rig import start_mininet
from pricepath.testbed.emulation.senders.udp import Stream, send_udp


def book_police_restart_and_release(controller, ping, arriving, restart):
    """On a ring of three. `arriving(rate)` is the Mbit/s that reach the third host's port 5."""

    def unbooked():
        assert arriving(0.5) == pytest.approx(0.5, rel=0.02)

    eventually(ping)
    eventually(unbooked)  # In its first seconds, it may report a live port as down.
    match = {"protocol": "udp", "dst_port": 5}
    flow = controller.client.request("10.0.0.1", "10.0.0.3", 1, match=match)
    assert controller.client.request("10.0.0.3", "10.0.0.1", 1, match={"protocol": "icmp"})["id"]
    eventually(ping)  # Its meters start with empty buckets.
    assert arriving(0.5) == pytest.approx(0.5, rel=0.02)
    assert arriving(3) == pytest.approx(1, rel=0.15)
    first = controller.client.switches()[0]
    assert (first["state"], first["meters"]["limit"], first["rules"]["limit"]) == (
        "ready",
        256,
        300,
    )
    assert "has no queue 1" in first["warnings"][0]

    # More than it could list after the restart.
    ends = {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": 0.1}
    many = (ends | {"match": {"protocol": "tcp", "dst_port": port}} for port in range(1, 251))
    answers = controller.client.request_many(many)
    assert answers[140]["admitted"] and "no room for its rules" in answers[-1]["note"]

    restart()

    def back():
        assert controller.client.health()["switches"] == 3

    eventually(back)
    assert arriving(3) == pytest.approx(1, rel=0.15)
    controller.client.release(flow["id"])
    assert arriving(3) == pytest.approx(3, rel=0.05)
    events = [[event["event"] for event in one["events"]] for one in controller.client.history()]
    assert events[0] == ["admitted", "released"] and all(e == ["admitted"] for e in events[1:])


def test_on_a_scripted_switch_with_its_quirks(tmp_path):
    net = Fabric(tmp_path, "ring:3", wait=False)
    switches = [Bofuss(switch) for switch in net.switches.values()]
    one, other = net.hosts["s1"], net.hosts["s3"]

    def a_second_passes():
        for switch in switches:
            switch.refill()

    def arrived(sender, receiver, frames):
        with TURN:
            receiver.frames.clear()
            for frame in frames:
                sender.send(frame)
            return receiver.frames.count(frames[0])

    def found():
        a_second_passes()
        assert [link["up"] for link in net.client.links()] == [True] * 6

    def ping():
        a_second_passes()
        for host in net.hosts.values():
            host.announce()
        for sender, receiver in ((one, other), (other, one)):
            udp = sender.udp(receiver, 0)
            assert arrived(sender, receiver, [udp[:23] + b"\x01" + udp[24:]])  # As ICMP.

    def arriving(rate):
        a_second_passes()
        return arrived(one, other, [one.udp(other, 5, 12_500)] * round(rate * 10)) / 10

    def restart():
        def many_counters_read():
            assert max(switches[0].waiting.values(), default=0) >= 36

        eventually(many_counters_read)
        net.restart(wait=False)

    with net:
        eventually(found)
        book_police_restart_and_release(net.controller, ping, arriving, restart)
    assert [switch.faults for switch in switches] == [[], [], []]


class RealBofuss(Switch):
    def start(self, _):
        ports = [str(self.intfs[port]) for port in sorted(self.intfs) if port]
        socket = SCRATCH / f"{self.name}.socket"
        self._run(
            "ofdatapath",
            f"--datapath-id={self.dpid[-12:]}",
            f"--interfaces={','.join(ports)}",
            *("--no-slicing", "--no-local-port", f"punix:{socket}"),
        )
        wait_until(socket.exists, "the datapath to listen")
        self._run(
            "ofprotocol",
            *(f"unix:{socket}", "tcp:127.0.0.1:6653", "--fail=closed", "--out-of-band"),
            "--max-backoff=1",
        )

    def _run(self, *command):
        with (SCRATCH / f"{self.name}.log").open("a") as log:
            subprocess.Popen(command, stdout=log, stderr=log)  # It ends with the namespace.


@pytest.mark.skipif(not shutil.which("ofdatapath"), reason="needs BOFUSS's ofdatapath on PATH")
@pytest.mark.alone
@isolated
def test_on_the_real_switch():
    controller = Controller()
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    net = start_mininet()
    switches = [net.addSwitch(f"s{n}", RealBofuss) for n in (1, 2, 3)]
    hosts = [net.addHost(f"h{n}", ip=f"10.0.0.{n}/8") for n in (1, 2, 3)]
    for host, switch in zip(hosts, switches, strict=True):
        net.addLink(host, switch)
        host.cmd(f"ethtool -K {host.name}-eth0 tx off")
    for number, switch in enumerate(switches):
        net.addLink(switches[number - 1], switch)
    net.start()
    controller.wait_for_links(6)

    def ping():
        assert " 0% packet loss" in hosts[0].cmd("ping -c 1 -W 1 10.0.0.3")

    def arriving(rate):
        """Mbit/s, of so many that are sent. Whole seconds, as its meters refill once in each."""
        stream = Stream(hosts[0].pid, hosts[2].pid, "10.0.0.3", 5, rate, 1000)
        (got,) = send_udp([stream], 3, warm_up=1).receptions
        return rate * len(got.delays) / got.sent

    def restart():
        controller.stop(signal.SIGKILL)
        controller.start()

    book_police_restart_and_release(controller, ping, arriving, restart)
