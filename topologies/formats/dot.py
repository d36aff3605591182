"""Graphviz's DOT, read by Graphviz itself."""

import os
import re
import tempfile
from collections import Counter, defaultdict
from typing import Any

from ..errors import InputError, located, quoted, some
from ..model import Attachment, Network
from ..quantities import parse_whole
from ..text.documents import check_extent
from ..text.sources import Source
from .drafts import Draft

OPENING = re.compile(
    r"""(?:\s|(?://|\#)[^\n]*+|(?>/\*.*?\*/))*+(?:strict\s+)?(?:di)?graph\b
    \s*(?:"[^"]*"|[\w.]+)?(?:\s|//[^\n]*+)*+\{""",
    re.I | re.S | re.X,
)


def parse_dot(source: Source) -> Network:
    """A node of `type=host` with one neighbour is a host on that switch, as YATES writes them."""
    graph = _graph(source)
    draft = Draft.of(source, dict(graph.graph_attr), entries="arcs")
    nodes = {str(node): _attributes(node, graph.node_attr) for node in graph.nodes()}
    edges = [(str(e[0]), str(e[1]), _attributes(e, graph.edge_attr)) for e in graph.edges()]
    neighbours = Counter(end for ends in {frozenset(edge[:2]) for edge in edges} for end in ends)
    hosts = {name for name, node in nodes.items() if node.get("type") == "host"}
    hosts = {name for name in hosts if neighbours[name] == 1}
    hosts -= {end for src, dst, _ in edges if src in hosts and dst in hosts for end in (src, dst)}
    pinned: dict[str, dict[str, Attachment]] = defaultdict(dict)
    for src, dst, edge in edges:
        for host, switch, port in ((src, dst, "dst_port"), (dst, src, "src_port")):
            if host in hosts and "ip" in nodes[host] and port in edge:
                with located(f"{source.name}, host {quoted(host)}"):
                    address = nodes[host]["ip"].partition("/")[0]
                    pinned[switch][host] = Attachment(address, parse_whole(port, edge[port]))
    for name, node in nodes.items():
        if name not in hosts:
            if re.search(r"[\\<|]", node.get("label", "")):  # Such a label is a drawing.
                del node["label"]
            node["pos"] = node.get("pos", "").rstrip("!") or None
            place = f"{source.name}, node {quoted(name)}"
            draft.add_node(place, name, node, hosts=tuple(pinned[name].values()))
    for src, dst, edge in edges:
        if src not in hosts and dst not in hosts:
            place = f"{source.name}, edge {quoted(src)} to {quoted(dst)}"
            arrow = edge.get("dir") if graph.directed else "none"
            ends = (dst, src) if arrow == "back" else (src, dst)
            with located(place):
                ports = {k: parse_whole(k, edge[k]) for k in ("src_port", "dst_port") if k in edge}
            draft.add_link(place, *ends, edge, directed=arrow not in ("both", "none"), **ports)
    if hosts:
        draft.notes.append(
            f"hosts are no nodes, and the terms of their links are ignored: {some(sorted(hosts))}"
        )
    return draft.finish()


def _attributes(item: Any, declared: Any) -> dict[str, Any]:
    """By name, since going through `item.attr` leaves out those that have their default."""
    return {key: value for key in declared if (value := item.attr[key])}


def _graph(source: Source) -> Any:
    import pygraphviz  # type: ignore[import-untyped]

    check_extent(source.name, 0, max(source.text.count("\n"), source.text.count(";")))
    # The text is decoded already, and Graphviz would decode it again as the file declares.
    text = re.sub(r'\bcharset\s*=\s*("[^"]*"|\w+)', 'charset="utf-8"', source.text)
    graph = None
    with tempfile.TemporaryFile() as complaints:
        # Graphviz tells of a mistake, and of its line, only on standard error.
        standard_error = os.dup(2)
        os.dup2(complaints.fileno(), 2)
        try:
            graph = pygraphviz.AGraph(string=text)
        except pygraphviz.DotError:
            pass
        finally:
            os.dup2(standard_error, 2)
            os.close(standard_error)
        complaints.seek(0)
        said = complaints.read().decode(errors="replace")
    # Even a warning is of a misreading, such as 10G taken for the two tokens 10 and G.
    if found := re.search(r"^(?:Error|Warning): (.*?) in line (\d+)(?: of input)?(.*)", said, re.M):
        hint = "; put it in quotes" * ("badly delimited" in found[1])
        raise InputError(
            f"{source.name}, line {found[2]}: not valid DOT: {found[1]}{found[3]}{hint}"
        )
    if graph is None:
        raise InputError(f"{source.name}: not valid DOT")
    if len(re.findall(r"^(?:strict\s+)?(?:di)?graph\b[^\[\n]*\{", text, re.M | re.I)) > 1:
        raise InputError(f"{source.name}: holds several DOT graphs, where one is needed")
    return graph
