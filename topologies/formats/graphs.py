"""NetworkX graphs, in memory and as node-link JSON, and Mininet's `Topo`."""

import re
from collections import defaultdict
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from ..errors import InputError, located, quoted
from ..model import Attachment, Network
from ..text.documents import Value
from .drafts import Draft


def from_networkx(graph: Any) -> Network:
    draft = Draft("the graph", str(graph.name or "graph"))
    for node, attributes in graph.nodes(data=True):
        draft.add_node(f"node {quoted(node)}", node, _plain(attributes))
    for src, dst, attributes in graph.edges(data=True):
        place = f"edge {quoted(src)} to {quoted(dst)}"
        draft.add_link(place, src, dst, _plain(attributes), directed=graph.is_directed())
    return draft.finish()


def _plain(attributes: dict[Any, Any]) -> dict[Any, Any]:
    """NumPy's numbers and arrays as Python's."""
    return {k: v.tolist() if hasattr(v, "tolist") else v for k, v in attributes.items()}


def is_node_link(document: Value) -> bool:
    top = document.content
    if not isinstance(top, dict):
        return False
    edges = top.get("edges") or top.get("links")
    first = (
        edges.content[0].content if edges and type(edges.content) is list and edges.content else 0
    )
    return "multigraph" in top or (isinstance(first, dict) and "source" in first)


def parse_node_link(document: Value, path: Path) -> Network:
    """Links are under `edges` or, in older files, `links`. A node's id defaults to its index."""
    top = document.content
    edges = top.get("edges") or top.get("links")
    if edges is None or "nodes" not in top:
        raise document.fail("node-link data needs 'nodes', and 'edges' or 'links'")
    draft = Draft(str(path), path.stem)
    for index, entry in enumerate(top["nodes"].entries("nodes")):
        node = _object(entry, "a node")
        draft.add_node(entry.place, _id(node.get("id", index)), node)
    directed = "directed" in top and top["directed"].flag("directed")
    for entry in edges.entries("edges"):
        edge = _object(entry, "an edge")
        ends = _id(edge.get("source")), _id(edge.get("target"))
        draft.add_link(entry.place, *ends, edge, directed=directed)
    graph = top["graph"].content if "graph" in top else None
    if isinstance(graph, dict) and "demands" in graph:  # As topohub writes them.
        for src in _object(graph["demands"], "demands"):
            row = graph["demands"].content[src]
            for dst, rate in _object(row, "a node's demands").items():
                draft.add_demand(row.place, src, dst, rate)
    return draft.finish()


def _object(entry: Value, what: str) -> dict[str, Any]:
    if not isinstance(entry.content, dict):
        raise entry.fail(f"{what} must be a mapping")
    return dict(entry.plain())


def _id(written: object) -> object:
    """JSON turns a grid's (0, 1) into a list."""
    return tuple(written) if isinstance(written, list) else written


def from_mininet(topo: Any) -> Network:
    """Switches become nodes, with the dpids, ports and host addresses that Mininet gives them."""
    draft = Draft("the Topo", type(topo).__name__)
    hosts: dict[str, list[Attachment]] = defaultdict(list)
    addresses = {
        host: str(topo.nodeInfo(host).get("ip") or IPv4Address("10.0.0.0") + number).split("/")[0]
        for number, host in enumerate(topo.hosts(), 1)
    }
    cables, limited = [], 0
    for _, _, link in topo.links(sort=True, withInfo=True):
        (a, a_port), (b, b_port) = ((link[f"node{end}"], link[f"port{end}"]) for end in "12")
        if topo.isSwitch(a) and topo.isSwitch(b):
            cables.append(link)
            continue
        host, switch, port = (b, a, a_port) if topo.isSwitch(a) else (a, b, b_port)
        if topo.isSwitch(switch) and host in addresses:
            with located(f"host {quoted(host)}"):
                hosts[switch].append(Attachment(addresses.pop(host), port))
            limited += "bw" in link or "delay" in link
        else:
            draft.notes.append(
                f"the link from {quoted(a)} to {quoted(b)} is dropped, as a host has one link, "
                "to a switch"
            )
    if addresses:
        draft.notes.append(f"hosts on no switch are dropped: {', '.join(map(quoted, addresses))}")
    if limited:
        draft.notes.append(f"bw and delay are ignored on {limited} links to hosts")
    for switch in topo.switches():
        place = f"switch {quoted(switch)}"
        with located(place):
            dpid = _dpid(switch, topo.nodeInfo(switch).get("dpid"))
        draft.add_node(place, switch, {}, dpid=dpid, hosts=tuple(hosts[switch]))
    for link in cables:
        ends, delay = (link["node1"], link["node2"]), link.get("delay")
        if re.fullmatch(r"[\d.]+", str(delay)):
            delay = f"{delay}us"  # As tc reads a bare number.
        draft.add_link(
            f"link {quoted(ends[0])} to {quoted(ends[1])}",
            *ends,
            {"bw": link.get("bw"), "delay": delay},
            src_port=link["port1"],
            dst_port=link["port2"],
        )
    return draft.finish()


def _dpid(switch: str, stated: object) -> int | None:
    if stated:
        try:
            return int(str(stated).replace(":", ""), 16)
        except ValueError:
            raise InputError(f"dpid {quoted(stated)} is not hexadecimal") from None
    digits = re.search(r"\d+", switch)
    return int(digits[0]) or None if digits else None
