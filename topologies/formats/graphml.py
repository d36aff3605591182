"""GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it."""

from ..errors import InputError
from ..model import Network
from ..text.elements import Element
from ..text.sources import Source
from .drafts import Draft


def parse_graphml(root: Element, source: Source) -> Network:
    """The nodes of nested graphs join the outer one."""
    graphs = root.each("graph")
    if len(graphs) != 1:
        raise InputError(f"{source.name}: holds {len(graphs)} GraphML graphs, where one is needed")
    graph, keys = graphs[0], root.each("key")
    names = {key.attributes.get("id"): _name(key) for key in keys}

    def attributes(element: Element) -> dict[str, str | None]:
        given: dict[str, str | None] = {}
        for data in element.each("data"):
            key = data.attributes.get("key", "")
            given[names.get(key, key)] = data.text
            for label in data.within("NodeLabel"):  # yEd's.
                given.setdefault("label", label.text)
        return defaults.get(element.tag, {}) | given

    defaults = {
        kind: {
            _name(key): key.text_at("default")
            for key in keys
            if key.attributes.get("for", "all") in (kind, "all")
        }
        for kind in ("graph", "node", "edge")
    }
    draft = Draft.of(source, attributes(root) | attributes(graph))
    for node in graph.within("node"):
        draft.add_node(node.place, node.attributes.get("id"), attributes(node))
    usual = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    for edge in graph.within("edge"):
        ends = edge.attributes.get("source"), edge.attributes.get("target")
        directed = edge.attributes.get("directed", usual) in ("true", "1")
        draft.add_link(edge.place, *ends, attributes(edge), directed=directed)
    if hyperedges := list(graph.within("hyperedge")):
        draft.notes.append(f"hyperedges are dropped: {len(hyperedges)}")
    return draft.finish()


def _name(key: Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")
