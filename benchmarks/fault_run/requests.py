"""What the clients ask for."""

import time
from collections.abc import Iterator
from random import Random

from pricepath.controller.client import Document

from .circuit_ports import PORT, VLANS
from .stage import Stage

_RATES = (0.25, 0.5, 0.5, 1, 1, 2, 3, 6)


def new_request(stage: Stage, draw: Random, port: int) -> Document:
    """A flow to this port, or a circuit. Its ends, its times and its extras are drawn apart."""
    rate, now = draw.choice(_RATES), time.time()
    request: Document = {"rate": rate, "value": draw.choice([None, draw.uniform(0, 10) * rate])}
    if draw.random() < 0.25:
        for end in ("src", "dst"):
            request[end] = _end(draw.choice(stage.nodes), draw.choice([*VLANS, "any"]))
    else:
        request["src"], request["dst"] = draw.sample(sorted(stage.hosts), 2)
        # With a source port, its acknowledgements overlap no flow in the other direction.
        udp, tcp = {"protocol": "udp"}, {"protocol": "tcp", "src_port": port}
        request["match"] = draw.choice([udp, udp, tcp]) | {"dst_port": port}
    seconds, start = draw.uniform(0.5, 8), now + draw.choice([2, 2, 30]) * draw.random()
    deadline = start + seconds + draw.uniform(1, 15)
    request |= draw.choice(
        [
            {},
            {"duration": seconds},
            {"duration": 4 * seconds},
            {"duration": seconds, "start": start},
            {"duration": seconds, "deadline": deadline},
            {"volume": rate * seconds * 125_000, "deadline": deadline},
        ]
    )
    extras = (
        (0.2, "hold", draw.uniform(0.5, 5)),
        (0 if "volume" in request else 0.3, "protect", True),
        (0.2, "reverse_rate", draw.choice(_RATES[:5])),
        (0.1, "avoid", [_link(stage, draw)]),
        (0.05, "via", [draw.choice(stage.nodes)]),
    )
    return request | {name: term for share, name, term in extras if draw.random() < share}


def new_terms(stage: Stage, draw: Random, flow: Document) -> Document:
    """One or two changes that make sense for the flow."""
    terms: Document = {"rate": draw.choice(_RATES), "reverse_rate": draw.choice(_RATES[:5])}
    terms["avoid"] = [_link(stage, draw)]
    if "volume" not in flow:
        terms |= {"protect": True, "duration": draw.uniform(2, 20)}
    if "deadline" in flow:
        terms["deadline"] = time.time() + draw.uniform(5, 25)
    elif flow["begins"] > time.time() + 1:
        terms["start"] = time.time() + draw.uniform(1, 5)
    return dict(draw.sample(sorted(terms.items()), draw.randint(1, 2)))


def lasting_requests(stage: Stage, *, protect: bool) -> Iterator[Document]:
    """The resident's: a plain flow, a two-way flow, a circuit, and a booking for tomorrow."""
    hosts, stay = sorted(stage.hosts), {"rate": 0.25, "duration": 86_400}
    backed = stay | {"protect": True} if protect else stay

    def udp(src: int, dst: int, port: int) -> Document:
        return {
            "src": hosts[src],
            "dst": hosts[dst],
            "match": {"protocol": "udp", "dst_port": port},
        }

    yield stay | udp(0, 3, 1000)
    yield backed | udp(4, 1, 1001) | {"reverse_rate": 0.25}
    yield backed | {"src": _end("s3", 200), "dst": _end("s5", 300)}
    yield stay | udp(1, 2, 1002) | {"start": time.time() + 86_400}


def _end(node: str, vlan: int | str) -> Document:
    return {"node": node, "port": PORT, "vlan": vlan}


def _link(stage: Stage, draw: Random) -> list[str]:
    link = draw.choice(stage.rig.network.links)
    return [link.src, link.dst]
