"""Default flags on a second switch: CPqD's, which shares no forwarding code with Open vSwitch."""

import fcntl
import hashlib
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
from commands import ROOT
from live import Controller, eventually, isolated
from mininet.node import Switch

from pricepath.testbed.emulation.isolation import SCRATCH
from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.rig import start_mininet
from pricepath.testbed.emulation.senders.udp import Stream, send_udp

SOURCE = ROOT.parent / "shared" / "data" / "bofuss" / "bofuss.tar.gz"
BUILD = "./boot.sh && ./configure CFLAGS='-O0 -w -fcommon' --disable-ssl && make -j2"


@pytest.fixture(scope="module")
def built():
    """The folder of its build, which is kept for the next run."""
    if not SOURCE.exists():
        pytest.skip("needs the source of the BOFUSS switch")
    digest = hashlib.sha256(SOURCE.read_bytes() + BUILD.encode()).hexdigest()[:16]
    cache = Path(tempfile.gettempdir(), f"pricepath-bofuss-{os.getuid()}-{digest}")
    cache.mkdir(0o700, exist_ok=True)
    assert cache.stat().st_uid == os.getuid()
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "done").exists():
            subprocess.run(["tar", "xf", SOURCE, "--strip-components=1"], cwd=cache, check=True)
            subprocess.run(BUILD, shell=True, cwd=cache, check=True)
            (cache / "done").touch()
    return cache


class Bofuss(Switch):
    def start(self, _):
        ports = [str(self.intfs[port]) for port in sorted(self.intfs) if port]
        socket, built = SCRATCH / f"{self.name}.socket", self.params["built"]
        self._run(
            built / "udatapath" / "ofdatapath",
            f"--datapath-id={self.dpid[-12:]}",
            f"--interfaces={','.join(ports)}",
            *("--no-slicing", "--no-local-port", f"punix:{socket}"),
        )
        wait_until(socket.exists, "the datapath to listen")
        self._run(
            built / "secchan" / "ofprotocol",
            *(f"unix:{socket}", "tcp:127.0.0.1:6653", "--fail=closed", "--out-of-band"),
            "--max-backoff=1",
        )

    def _run(self, *command):
        with (SCRATCH / f"{self.name}.log").open("a") as log:
            subprocess.Popen(command, stdout=log, stderr=log)  # It ends with the namespace.


@pytest.mark.alone
@isolated
def test_discovery_booking_policing_release_and_restart(built):
    controller = Controller()
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    net = start_mininet()
    switches = [net.addSwitch(f"s{n}", Bofuss, built=built) for n in (1, 2, 3)]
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

    controller.stop(signal.SIGKILL)
    controller.start()

    def back():
        assert controller.client.health()["switches"] == 3

    eventually(back)
    assert arriving(3) == pytest.approx(1, rel=0.15)
    controller.client.release(flow["id"])
    assert arriving(3) == pytest.approx(3, rel=0.05)
    events = [[event["event"] for event in one["events"]] for one in controller.client.history()]
    assert events[0] == ["admitted", "released"] and all(e == ["admitted"] for e in events[1:])
