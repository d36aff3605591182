"""A World under any mechanism, and flows of each kind on it, for tests of one situation."""

import json
from dataclasses import replace

from scripted_network import EVERYONE
from scripted_tables import tagged
from simulation import T0, World

from pricepath.topologies import Network, load_network
from pricepath.topologies.formats.native import network_document
from pricepath.topologies.model import AccessPort

HOUR = 3600
# A mechanism of each family, with the kinds of flow that `book` takes.
STAYS = [(name, "stay") for name in ("exponential", "market", "split", "qos", "auction")]
STAYS += [("first-come", "circuit")]
TRANSFERS = [("exponential", "transfer"), ("market", "transfer")]
_FRAME = EVERYONE + bytes.fromhex("020000000009 88b5") + b"any frame"


def with_relays(shape, capacity=10, port_capacity=None):
    """A network that the auctions can serve too. The port is that of each node's host."""
    plain = load_network(shape, capacity=capacity)
    terms = {"cost": 1, "prior": {"uniform": [0, 3]}}
    if port_capacity:
        terms["ports"] = (AccessPort(1, capacity=port_capacity),)
    return Network(plain.links, [replace(node, **terms) for node in plain.nodes])


def network_file(network):
    """For `World.reload`."""
    return {"net.json": json.dumps(network_document(network))}


def world(folder, shape, mechanism="exponential", *flags, **sizes):
    network = with_relays(shape, **sizes)
    folder.mkdir(exist_ok=True)
    (folder / "net.json").write_text(network_file(network)["net.json"])
    return World(folder, network, "net.json", *flags, settings={"mechanism": mechanism})


def book(net, kind, src, dst, rate, number, *, start=None, duration=HOUR, **terms):
    """A `stay`, a `circuit`, a `protected` stay, or a `transfer` with time to spare.

    `number` is its UDP port or its VLAN, and `start` counts from T0.
    """
    if start is not None:
        terms["start"] = T0 + start
    if kind == "transfer":
        terms["volume"] = rate * duration * 1e6 / 8
        terms.setdefault("deadline", terms.get("start", net.now) + 2 * duration)
    else:
        terms["duration"] = duration
    if kind == "circuit":
        ends = ({"node": node, "port": 1, "vlan": number} for node in (src, dst))
        return net.client.request(*ends, rate, **terms)
    return net.book(src, dst, rate, number, protect=kind == "protected", **terms)


def send(net, flow):
    """Send one of a flow's frames, and return a test of whether it has arrived."""
    sender, receiver = net.hosts[flow["src"]], net.hosts[flow["dst"]]
    if "circuit" in flow:
        frame = tagged(_FRAME, flow["circuit"]["src"]["vlan"], 0)
    else:
        frame = sender.udp(receiver, flow["match"]["dst_port"])
    receiver.frames.clear()
    sender.send(frame)
    return lambda: frame in receiver.frames


def is_carried(net, flow):
    return net.state(flow) == "up" and send(net, flow)()


def has_rules(net, flow):
    return any(flow["id"] in switch.cookies() for switch in net.switches.values())


def plan(net, flow):
    """What is left of a flow's schedule: each piece's times after T0, its paths and its backup."""
    return [
        (max(p["start"], net.now) - T0, p["end"] and p["end"] - T0, p["paths"], p.get("backup"))
        for p in net.client.flow(flow["id"])["schedule"]
    ]


def seconds_with_a_path(net, flow):
    return sum(end - start for start, end, paths, _ in plan(net, flow) if paths)
