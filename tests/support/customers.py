"""Hosts behind a VLAN switch of their own, on further ports of a rig. They are circuits' users."""

import select
import socket
import time
from contextlib import ExitStack

from pricepath.testbed.emulation.isolation import socket_in
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import SO_RCVBUFFORCE
from pricepath.testbed.emulation.senders.udp import Stream

EXPERIMENT, EVERY_TYPE = 0x88B5, 3  # EtherTypes.


class Customer:
    """A host with an `address` on a `vlan` of a node's `port`. VLAN 0 is untagged."""

    def __init__(self, rig, node, port, vlan, address):
        switch = rig.switches[node].name
        bridge, self.address = f"{switch}p{port}", address
        if bridge not in run("ovs-vsctl", "list-br").split():
            _add_bridge(rig, bridge, switch, port)
        name = f"{bridge}v{vlan}"
        self.pid = rig.net.addHost(name).pid
        run("ip", "link", "add", name, "up", "type", "veth", "peer", "eth0", "netns", self.pid)
        for command in (
            "sysctl -q net.ipv6.conf.eth0.disable_ipv6=1",
            "ethtool -K eth0 tx off tso off gso off",
            f"ip address add {address}/24 dev eth0",
            "ip link set eth0 up",
        ):
            run("mnexec", "-a", self.pid, *command.split())
        run("ovs-vsctl", "add-port", bridge, name, f"tag={vlan}")
        rig.ovs.widen_buffers()

    def stream(self, other, rate, port, frame=1514):
        return Stream(self.pid, other.pid, other.address, port, rate, frame)

    def wire(self, kind=EVERY_TYPE):
        """A socket for the whole frames of one EtherType."""
        raw = socket_in(self.pid, socket.SOCK_RAW, family=socket.AF_PACKET)
        raw.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**24)
        raw.bind(("eth0", kind))
        return raw


def _add_bridge(rig, bridge, switch, port):
    down, up = f"{bridge}d", f"{bridge}u"
    run("ip", "link", "add", down, "up", "type", "veth", "peer", up)
    run("ip", "link", "set", up, "up")
    datapath = "netdev" if rig.datapath == "user" else "system"
    run(
        *("ovs-vsctl", "add-br", bridge, "--", "set", "Bridge", bridge),
        *(f"datapath_type={datapath}", "other_config:forward-bpdu=true"),
        *("--", "add-port", bridge, up, "--", "add-port", switch, down),
        *("--", "set", "Interface", down, f"ofport_request={port}"),
    )


def heard(raw, quiet=0.0):
    """The frames that wait on a socket, and those that come until it has been `quiet` so long."""
    frames = []
    while select.select([raw], [], [], quiet)[0]:
        frames.append(raw.recv(2048))
    return frames


def raw_rate(sender, receiver, rate, seconds):
    """The Mbit/s that arrive of full-size frames that are not IP, sent evenly at `rate`."""
    with ExitStack() as stack:
        voice, ear = (stack.enter_context(end.wire(EXPERIMENT)) for end in (sender, receiver))
        addresses = ear.getsockname()[4] + voice.getsockname()[4]
        frame, gap = (addresses + EXPERIMENT.to_bytes(2)).ljust(1514, b"x"), 1514 * 8e-6 / rate
        start = time.monotonic()
        for number in range(round(seconds / gap)):
            time.sleep(max(start + number * gap - time.monotonic(), 0))
            voice.send(frame)
        return heard(ear, 0.5).count(frame) * 1514 * 8e-6 / seconds
