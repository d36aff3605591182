"""The project's own network format, in YAML or JSON."""

import math
from dataclasses import asdict
from typing import Any

from ..errors import located
from ..model import AccessPort, Attachment, Link, Network, Node, Price
from ..quantities import DELAY, RATE, check_range, parse_capacity
from ..text.documents import Value
from ..text.sources import Source
from ..vlans import describe_vlans, parse_vlans
from .link_terms import LinkTerms
from .repeats import case_notes, pair_directions, wants_parallel

VERSION = 1

KEYS = ("links", "nodes", "demands", "name", "version")

_NODE_NUMBERS = ("lat", "lon", "x", "y", "cost")
_NODE_KEYS = ("name", "dpid", *_NODE_NUMBERS, "hosts", "ports", "capacity", "prior")
_LINK_KEYS = ("from", "to", "capacity", "delay", "directed", "price", "from_port", "to_port")
_LINK_UNITS = {"capacity": RATE, "delay": DELAY}


def parse_network(document: Value, source: Source) -> Network:
    _check_version(document)
    top = document.fields("a network", KEYS, ["links"])
    with located(source.name):
        terms, parallel = LinkTerms({}, source.options), wants_parallel(source.options)
    nodes = [_node(entry) for entry in top["nodes"].entries("nodes")] if "nodes" in top else []
    links = [_link(entry, terms) for entry in top["links"].entries("links")]
    if not links and not nodes:
        raise top["links"].fail("the network has no nodes and no links")
    demands: dict[tuple[str, str], float] = {}
    for entry in top["demands"].entries("demands") if "demands" in top else []:
        keys = ("from", "to", "rate")
        demand = entry.fields("a demand", keys, keys, units={"rate": RATE})
        pair = demand["from"].text("from"), demand["to"].text("to")
        rate = demand["rate"].number("rate", RATE)
        with located(entry.place):
            check_range("a demand", rate)
        demands[pair] = demands.get(pair, 0) + rate
    name = top["name"].text("name") if "name" in top else source.path.stem
    places: dict[str, str] = {}
    for node, entry in zip(nodes, top["nodes"].content if nodes else (), strict=True):
        places.setdefault(node.name, entry.place)
    for link, entry in zip(links, top["links"].content, strict=True):
        places.setdefault(link.src, entry.place)
        places.setdefault(link.dst, entry.place)
    notes = terms.remarks() + case_notes(places)
    # A file that was saved with its version, or that speaks of directions, means every link.
    literal = "version" in top or any("directed" in e.content for e in top["links"].content)
    if not parallel:
        links = pair_directions(links, notes, only_warn=literal)
    with located(source.name):
        return Network(links, nodes, name=name, demands=demands, notes=notes)


def _check_version(document: Value) -> None:
    """This comes before the other keys, since a later format may have more of them."""
    for key, stated in document.content.items() if isinstance(document.content, dict) else ():
        if key.strip().lower() == "version" and (version := stated.whole("version")) != VERSION:
            raise stated.fail(f"format version {version} is unknown; this release reads {VERSION}")


def _capacity(fields: dict[str, Value]) -> float | None:
    if "capacity" not in fields:
        return None
    with located(fields["capacity"].place):
        return parse_capacity(fields["capacity"].plain())


def _node(entry: Value) -> Node:
    fields = {"name": entry}
    if isinstance(entry.content, dict | list):
        fields = entry.fields("a node", _NODE_KEYS, ["name"], units={"capacity": RATE})
    values: dict[str, Any] = {k: fields[k].number(k) for k in _NODE_NUMBERS if k in fields}
    values.update(name=fields["name"].text("name"), capacity=_capacity(fields))
    if "dpid" in fields:
        values["dpid"] = fields["dpid"].whole("dpid")
    if "hosts" in fields:
        values["hosts"] = tuple(_attachment(host) for host in fields["hosts"].entries("hosts"))
    if "ports" in fields:
        values["ports"] = tuple(_access_port(port) for port in fields["ports"].entries("ports"))
    if "prior" in fields:
        if not isinstance(fields["prior"].content, dict):
            raise fields["prior"].fail("prior must be a mapping, such as {uniform: [0, 10]}")
        values["prior"] = _prior_parameters(fields["prior"])
    with located(entry.place):
        return Node(**values)


def _prior_parameters(value: Value) -> Any:
    if isinstance(value.content, dict):
        return {key: _prior_parameters(inner) for key, inner in value.content.items()}
    if isinstance(value.content, list):
        return [_prior_parameters(inner) for inner in value.content]
    number = value.number("a prior's parameter")
    if not math.isfinite(number):
        raise value.fail("a prior's parameter must be finite")
    return number


def _attachment(entry: Value) -> Attachment:
    fields = entry.fields("a host", ("address", "port"), ("address", "port"))
    address, port = fields["address"].text("address"), fields["port"].whole("port")
    with located(entry.place):
        return Attachment(address, port)


def _access_port(entry: Value) -> AccessPort:
    keys = ("port", "name", "vlans", "capacity")
    fields = entry.fields("a port", keys, ["port"], filled=True, units={"capacity": RATE})
    name = fields["name"].text("name") if "name" in fields else None
    vlans = read_vlans(fields["vlans"]) if "vlans" in fields else None
    port, capacity = fields["port"].whole("port"), _capacity(fields)
    with located(entry.place):
        return AccessPort(port, name, vlans, capacity)


def read_vlans(value: Value) -> str:
    """VLANs from text such as `100-199, 300`, or from a list of such."""
    parts = value.content if isinstance(value.content, list) else [value]
    text = ",".join(part.text("vlans") for part in parts) if parts else "none"
    with located(value.place):
        return describe_vlans(parse_vlans(text))


def _link(entry: Value, measures: LinkTerms) -> Link:
    fields = entry.fields("a link", _LINK_KEYS, ("from", "to"), units=_LINK_UNITS)
    ends = fields["from"].text("from"), fields["to"].text("to")
    values: dict[str, Any] = {}
    if "capacity" in fields:
        with located(place := fields["capacity"].place):
            values["capacity"] = measures.capacity(fields["capacity"].plain(), "", place)
    if "delay" in fields:
        with located(fields["delay"].place):
            values["delay"] = measures.delay(fields["delay"].plain(), "")
    if "directed" in fields:
        values["directed"] = fields["directed"].flag("directed")
    for key, name in (("from_port", "src_port"), ("to_port", "dst_port")):
        if key in fields:
            values[name] = fields[key].whole(key)
    terms = None
    if "price" in fields:
        given = fields["price"].fields("a price", ("base", "scale", "exponent"))
        terms = {key: value.number(key) for key, value in given.items()}
    with located(f"{entry.place}, link {ends[0]!r} to {ends[1]!r}"):
        return Link(*ends, price=None if terms is None else Price(**terms), **values)


def network_document(network: Network) -> dict[str, Any]:
    """The network as plain data in this format; reading it back gives an equal network."""
    document: dict[str, Any] = {
        "version": VERSION,
        "name": network.name,
        "nodes": list(map(_node_document, network.nodes)),
        "links": [
            _written(
                {
                    "from": link.src,
                    "to": link.dst,
                    "capacity": link.capacity,
                    "delay": link.delay or None,
                    "directed": link.directed or None,
                    "price": link.price and asdict(link.price),
                    "from_port": link.src_port,
                    "to_port": link.dst_port,
                }
            )
            for link in network.links
        ],
    }
    if network.demands:
        document["demands"] = [
            {"from": src, "to": dst, "rate": rate} for (src, dst), rate in network.demands.items()
        ]
    return document


def _node_document(node: Node) -> dict[str, Any]:
    hosts, ports = list(map(asdict, node.hosts)), [_written(asdict(one)) for one in node.ports]
    return _written(asdict(node) | {"hosts": hosts or None, "ports": ports or None})


def _written(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: "unlimited" if value == math.inf else value
        for key, value in fields.items()
        if value is not None
    }
