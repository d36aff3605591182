"""The real controller on a network of scripted switches, with no need of root or Mininet.

    with Fabric(tmp_path, "ring:4", quirks={"s2": {"max_rules": 20}}) as net:
        flow = net.book("s1", "s3", 2, port=5)
        assert net.delivers("s1", "s3", port=5)
        with net.switches["s2"].silent():
            ...

Each node has a host on port 1. `quirks` are fields of `scripted_switch.Switch`.
"""

import gc
import re
import signal
import socket
import struct
from functools import partial

from live import Controller, eventually
from scripted_switch import TURN, Port, Switch
from scripted_tables import ETH_DST

from pricepath.topologies import load_network
from pricepath.topologies.model import datapath_ids

ARP, IPV4, EVERYONE = b"\x08\x06", b"\x08\x00", b"\xff" * 6


class Host:
    """It answers ARP, and keeps every frame that reaches it in `frames`."""

    def __init__(self, number):
        self.address = f"10.0.{number >> 8}.{number & 255}"
        self.ip, self.mac = socket.inet_aton(self.address), number.to_bytes(6)
        self.frames = []

    def plug(self, switch, number):
        self.switch, self.port = switch, number
        switch.set_port(number, up=True)
        switch.ports[number].peer = self._take

    def send(self, frame):
        self.switch.arrive(self.port, frame)

    def announce(self):
        self.send(self.arp(1, EVERYONE, self.ip))

    def arp(self, operation, mac, ip):
        head = mac + self.mac + ARP + struct.pack("!H2sBBH", 1, IPV4, 6, 4, operation)
        return head + self.mac + self.ip + mac + ip

    def udp(self, other, port, size=100, src_port=4000):
        ip = struct.pack("!BxH4xBB2x4s4s", 0x45, size - 14, 64, 17, self.ip, other.ip)
        udp = struct.pack("!HHH2x", src_port, port, size - 34)
        return (other.mac + self.mac + IPV4 + ip + udp).ljust(size, b"\0")

    def _take(self, frame, _):
        self.frames.append(frame)
        if frame[12:14] == ARP and frame[21] == 1 and frame[38:42] == self.ip:
            self.send(self.arp(2, frame[22:28], frame[28:32]))


def wire(one, one_port, other, other_port, speed=10):
    for near, number, far, far_number in (
        (one, one_port, other, other_port),
        (other, other_port, one, one_port),
    ):
        near.ports[number] = Port(partial(far.arrive, far_number), speed=speed)


class Fabric:
    """`switches` and `hosts` are by node name, and `cables` in the order of the network's links.

    The controller is told nothing of the network, so nodes must be named s1, s2 and so on.
    Unless `wait` is false, it has found every link and host when the block begins.
    """

    def __init__(self, folder, network, *flags, capacity=10, quirks=None, wait=True, **options):
        if isinstance(network, str):
            network = load_network(network, capacity=capacity)
        self.network, self.switches, self.hosts, self.cables = network, {}, {}, []
        for number, (name, dpid) in enumerate(datapath_ids(network).items(), 1):
            self.switches[name] = Switch(dpid, **(quirks or {}).get(name, {}))
            self.hosts[name] = Host(number)
            self.hosts[name].plug(self.switches[name], 1)
        for link in network.links:
            ends = [(s, len(s.ports) + 1) for s in map(self.switches.get, (link.src, link.dst))]
            wire(*ends[0], *ends[1], link.capacity)
            self.cables.append(ends)
        anywhere = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
        self.controller = Controller(*anywhere, *flags, folder=folder, **options)
        self._wait = wait

    def __enter__(self):
        # A pass over this process's whole heap would silence the switches for up to seconds.
        gc.freeze()
        try:
            self.connect(wait=self._wait)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure, *_):
        gc.unfreeze()
        self.controller.stop(signal.SIGKILL)
        for switch in self.switches.values():
            switch.disconnect()
        if failure:
            print(self.log()[-6000:])

    @property
    def client(self):
        return self.controller.client

    @property
    def port(self):
        """Where the controller listens for switches."""
        return int(re.findall(r"OpenFlow 1.3 on \w+:\S+:(\d+)", self.log())[-1])

    def log(self):
        return self.controller.log.read_text()

    def connect(self, *, wait=True):
        for switch in self.switches.values():
            switch.connect(self.port)
        if wait:
            self.controller.wait_for_links(len(self.network.arcs))
            eventually(self._hosts_are_known)

    def _hosts_are_known(self):
        for host in self.hosts.values():
            host.announce()
        for host in self.hosts.values():
            mac = int.from_bytes(host.mac)
            assert any(rule.fields.get(ETH_DST) == (mac, -1) for rule in host.switch.select())

    def restart(self, how=signal.SIGKILL, *, wait=True):
        self.controller.stop(how)
        self.controller.start()
        self.connect(wait=wait)

    def set_link(self, link, *, up):
        with TURN:
            for switch, number in self.cables[link]:
                switch.set_port(number, up=up)

    def book(self, src, dst, rate, port, protocol="udp", **fields):
        match = {"protocol": protocol, "dst_port": port}
        return self.client.request(src, dst, rate, match=match, **fields)

    def delivers(self, src, dst, port, size=100):
        """Whether a UDP packet arrives by the switches' rules alone."""
        sender, receiver = self.hosts[src], self.hosts[dst]
        with TURN:
            before, frame = len(receiver.frames), sender.udp(receiver, port, size)
            sender.send(frame)
            return frame in receiver.frames[before:]

    def paths(self):
        """The nodes of each live flow's first path, by its id; none for a flow that is down."""
        return {f["id"]: f["paths"] and f["paths"][0]["nodes"] for f in self.client.flows()}
