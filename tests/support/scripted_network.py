"""Scripted switches with their cables and hosts, and what a test does on them with a controller.

`scripted.Fabric` adds a controller in a process of its own, and `simulation.World` one in this.
"""

import socket
import struct
from collections import Counter
from functools import partial

from scripted_switch import TURN, Port, Switch

from pricepath.topologies import load_network
from pricepath.topologies.model import datapath_ids

T0 = 1_900_000_000.0  # 2030-03-17T17:46:40Z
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


class ScriptedNetwork:
    """`switches` and `hosts` are by node name, and `cables` in the order of the network's links.

    A subclass adds the `controller`, `eventually` and, if it sets the time, `now`.
    """

    def __init__(self, network, capacity=10, quirks=None):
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

    @property
    def client(self):
        return self.controller.client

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

    def state(self, flow):
        return next(f["state"] for f in self.client.history() if f["id"] == flow["id"])

    def events(self, flow):
        (past,) = (f for f in self.client.history() if f["id"] == flow["id"])
        return [event["event"] for event in past["events"]]

    def cut(self, link, *, up=False):
        self.set_link(link, up=up)
        stated = self.network.links[link]

        def noticed():
            ends = stated.src, stated.dst
            assert [k["up"] for k in self.client.links() if (k["from"], k["to"]) == ends] == [up]

        self.eventually(noticed)

    def assert_sound(self):
        """No link is overbooked at any moment, and exactly the flows that are up have rules."""
        while True:
            flows = self.client.flows()
            try:
                return self._assert_sound(flows)
            except AssertionError:
                # The controller replans bookings at risk each second, maybe between two readings.
                if [f["schedule"] for f in self.client.flows()] == [f["schedule"] for f in flows]:
                    raise

    def _assert_sound(self, flows):
        links = self.client.links()
        pieces = [piece for flow in flows for piece in flow["schedule"]]
        for moment in {self.now, *(max(piece["start"], self.now) for piece in pieces)}:
            loads = Counter()
            for piece in pieces:
                if piece["start"] <= moment < (piece["end"] or float("inf")):
                    for path in piece["paths"]:
                        steps = zip(path["nodes"], path["links"], strict=False)
                        loads.update(dict.fromkeys(steps, path["rate"]))
                        back = zip(path["nodes"][1:], path["links"], strict=True)
                        loads.update(dict.fromkeys(back, path.get("reverse_rate", 0)))
            for link in links:
                load = loads[link["from"], link["link"]]
                assert load <= link["capacity"] + 1e-9
                assert moment != self.now or abs(link["reserved"] - load) <= 1e-6
        for flow in flows:
            for path in (path for piece in flow["schedule"] for path in piece["paths"]):
                assert set(flow.get("via", ())) <= set(path["nodes"]), flow
                assert not any(one in path["nodes"] for one in flow.get("avoid", ())), flow
                assert ("reverse_rate" in path) == ("reverse_rate" in flow), flow
        for flow in (flow for flow in flows if flow["state"] == "up"):
            assert self.delivers(flow["src"], flow["dst"], flow["match"]["dst_port"]), flow
        for flow in (flow for flow in flows if flow["state"] != "up" and not flow["payouts"]):
            assert not any(flow["id"] in switch.cookies() for switch in self.switches.values())


def spans(flow):
    """Each piece's start and end after T0, and its first path's nodes."""
    return [
        (p["start"] - T0, p["end"] and p["end"] - T0, *(p["paths"] and p["paths"][0]["nodes"]))
        for p in flow["schedule"]
    ]
