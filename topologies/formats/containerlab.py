"""containerlab's topology files. Every container or bridge is a node."""

from typing import Any

from ..errors import some
from ..model import Network
from ..text.documents import Value
from ..text.sources import Source
from .drafts import Draft

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def is_containerlab(document: Value) -> bool:
    return isinstance(document.content, dict) and "topology" in document.content


def parse_containerlab(document: Value, source: Source) -> Network:
    """A link's capacity and delay are among its `vars` or `labels`, if anywhere."""
    topology = _mapping(document.content["topology"], "topology")
    draft = Draft.of(source, entries="cables")
    if "name" in document.content:
        draft.name = document.content["name"].text("name")
    for name, node in _mapping(topology.get("nodes"), "nodes").items():
        labels = _plain(_mapping(node, "a node").get("labels"), "labels")
        position = {"x": labels.get("graph-posX"), "y": labels.get("graph-posY")}
        position |= {"lat": labels.get("graph-geoCoordinateLat")}
        position |= {"lon": labels.get("graph-geoCoordinateLng")}
        draft.add_node(node.place, name, position)
    links = topology.get("links")
    outward = []
    for entry in links.entries("links") if links and links.content is not None else ():
        link = _mapping(entry, "a link")
        if "endpoint" in link:
            outward.append(_node(link["endpoint"]))
            continue
        ends = (
            list(map(_node, link["endpoints"].entries("endpoints"))) if "endpoints" in link else []
        )
        if len(ends) != 2:
            raise entry.fail("a link needs two endpoints, such as [a:eth1, b:eth1]")
        if any(end in _OUTSIDE and end not in draft for end in ends):
            outward.append(ends[0] if ends[0] in draft else ends[1])
            continue
        terms = _plain(link.get("labels"), "labels") | _plain(link.get("vars"), "vars")
        draft.add_link(entry.place, ends[0], ends[1], terms)
    if outward:
        draft.notes.append(
            f"links that leave the lab are dropped: {len(outward)}, "
            f"at {some(dict.fromkeys(outward))}"
        )
    return draft.finish()


def _mapping(value: Value | None, what: str) -> dict[str, Value]:
    if value is None or value.content is None:
        return {}
    if not isinstance(value.content, dict):
        raise value.fail(f"{what} must be a mapping")
    return value.content


def _plain(value: Value | None, what: str) -> dict[str, Any]:
    return {key: inner.plain() for key, inner in _mapping(value, what).items()}


def _node(endpoint: Value) -> str:
    """From `leaf1:eth1`, or from `{node: leaf1, interface: eth1}`."""
    if not isinstance(endpoint.content, dict):
        return endpoint.text("an endpoint").partition(":")[0]
    if "node" not in endpoint.content:
        raise endpoint.fail("an endpoint needs 'node'")
    return str(endpoint.content["node"].text("node"))
