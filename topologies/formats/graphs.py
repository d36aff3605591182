"""NetworkX graphs, in memory and as node-link JSON."""

from typing import Any

from ..errors import quoted
from ..model import Network
from ..text.documents import Value
from ..text.sources import Source
from .drafts import Draft


def from_networkx(graph: Any) -> Network:
    draft = Draft("the graph", str(graph.name or "graph"), graph.graph)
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


def parse_node_link(document: Value, source: Source) -> Network:
    """Links are under `edges` or, in older files, `links`. A node's id defaults to its index."""
    top = document.content
    edges = top.get("edges") or top.get("links")
    if edges is None or "nodes" not in top:
        raise document.fail("node-link data needs 'nodes', and 'edges' or 'links'")
    graph = top["graph"].content if "graph" in top else None
    about = {key: top[key].plain() for key in top if "unit" in key.lower()}
    draft = Draft.of(source, about | (top["graph"].plain() if isinstance(graph, dict) else {}))
    for index, entry in enumerate(top["nodes"].entries("nodes")):
        node = _object(entry, "a node")
        draft.add_node(entry.place, _id(node.get("id", index)), node)
    directed = "directed" in top and top["directed"].flag("directed")
    for entry in edges.entries("edges"):
        edge = _object(entry, "an edge")
        ends = _id(edge.get("source")), _id(edge.get("target"))
        draft.add_link(entry.place, *ends, edge, directed=directed)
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
