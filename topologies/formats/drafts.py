"""From the nodes, links and attributes of another tool's graph to a network.

Every reader of a foreign format fills a Draft, so they all take the same attributes, and say in
the same words what was filled in or dropped.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, Self

from ..errors import InputError, located, quoted, some
from ..model import Link, Network, Node
from ..quantities import RATE, check_range, parse_number
from ..text.sources import Source
from .link_terms import LinkTerms
from .repeats import case_notes, join_opposite_arcs, pair_directions, wants_parallel

KM_PER_MS = 200.0  # Light in fibre.

_EARTH_RADIUS_KM = 6371.0

Attributes = Mapping[Any, Any]
Entries = Literal["cables", "arcs", "links"]


class Draft:
    """Nodes are known by the file's own ids until `finish` names them. Add them before links.

    `attributes` are the graph's own, which may state units. `entries` says what the format lists:
    `cables` that are all there, one-way `arcs`, or `links` that people may list in both directions.
    """

    def __init__(
        self,
        source: str,
        name: str,
        attributes: Attributes | None = None,
        options: Mapping[str, str] | None = None,
        entries: Entries = "links",
    ) -> None:
        with located(source):
            self._terms = LinkTerms(attributes or {}, options or {})
            self._entries = "cables" if wants_parallel(options or {}) else entries
        self._places: dict[str, str] = {}
        self.source = source
        self.name = name
        self.notes: list[str] = []
        self._nodes: dict[str, Node] = {}
        self._links: list[tuple[Link, bool]] = []  # Each with whether it states its delay.
        self._demands: dict[tuple[str, str], float] = {}
        self._dropped: dict[str, list[str]] = {}

    @classmethod
    def of(
        cls, source: Source, attributes: Attributes | None = None, entries: Entries = "links"
    ) -> Self:
        return cls(source.name, source.path.stem, attributes, source.options, entries)

    def __contains__(self, id: object) -> bool:
        return str(id) in self._nodes

    def add_node(self, place: str, id: object, attributes: Attributes, **fields: Any) -> None:
        given = _given(attributes)
        with located(place):
            if id is None or not str(id).strip():
                raise InputError("a node needs an id")
            if id in self:
                raise InputError(f"node id {quoted(id)} is used more than once")
            label = " ".join(str(_first(given, "label", "name", default=id)).split())
            name = unicodedata.normalize("NFC", label)
            self._nodes[str(id)] = Node(name, **_position(given), **fields)
            self._places[str(id)] = place

    def add_link(
        self, place: str, src: object, dst: object, attributes: Attributes, **fields: Any
    ) -> None:
        with located(place):
            ends = self._end(src), self._end(dst)
            if ends[0] == ends[1]:
                self._drop("links from a node to itself", ends[0])
                return
            capacity, delay = self._terms.read(attributes, place)
            link = Link(*ends, capacity, delay or 0.0, **fields)
        self._links.append((link, delay is not None))

    def add_demand(self, place: str, src: object, dst: object, rate: object) -> None:
        with located(place):
            pair = self._end(src), self._end(dst)
            amount = parse_number("a demand", rate, RATE)
            check_range("a demand", amount)
        if pair[0] == pair[1]:
            self._drop("demands from a node to itself", pair[0])
        else:
            self._demands[pair] = self._demands.get(pair, 0) + amount

    def finish(self) -> Network:
        if not self._nodes:
            raise InputError(f"{self.source}: the network has no nodes")
        names = distinct_names({id: node.name for id, node in self._nodes.items()})
        if renamed := [names[id] for id, node in self._nodes.items() if names[id] != node.name]:
            self.notes.append(f"nodes that share a label have their id added: {some(renamed)}")
        for what, ids in self._dropped.items():
            at = some(dict.fromkeys(names[id] for id in ids))
            self.notes.append(f"{what} are dropped: {len(ids)}, at {at}")
        self.notes += self._terms.remarks()
        self.notes += case_notes({names[id]: place for id, place in self._places.items()})
        nodes = self._placed_nodes()
        links = [
            replace(link, src=names[link.src], dst=names[link.dst])
            for link in self._delayed_links(nodes)
        ]
        if self._entries == "arcs":
            links = join_opposite_arcs(links)
        if self._entries != "cables":
            links = pair_directions(links, self.notes)
        with located(self.source):
            return Network(
                links,
                [replace(node, name=names[id]) for id, node in nodes.items()],
                name=self.name,
                demands={(names[a], names[b]): rate for (a, b), rate in self._demands.items()},
                notes=self.notes,
            )

    def _end(self, id: object) -> str:
        if id is None:
            raise InputError("a source and a target are both needed")
        if id not in self:
            raise InputError(f"no node has the id {quoted(id)}")
        return str(id)

    def _drop(self, what: str, id: str) -> None:
        self._dropped.setdefault(what, []).append(id)

    def _placed_nodes(self) -> dict[str, Node]:
        """If some degrees are off the globe, all of them are places in a drawing."""
        on_globe = sum(node.lat is not None for node in self._nodes.values())
        if not on_globe or all(node.x is None for node in self._nodes.values()):
            return self._nodes
        self.notes.append("some coordinates are not degrees, so all serve only for drawing")
        return {
            id: n if n.lat is None else replace(n, x=n.lon, y=n.lat, lat=None, lon=None)
            for id, n in self._nodes.items()
        }

    def _delayed_links(self, nodes: dict[str, Node]) -> list[Link]:
        links, filled, unknown = [], 0, 0
        for link, stated in self._links:
            km = None if stated else _distance(nodes[link.src], nodes[link.dst])
            filled += km is not None
            unknown += km is None and not stated
            links.append(link if km is None else replace(link, delay=round(km / KM_PER_MS, 5)))
        if filled:
            note = f"{filled} links get their delay from the distance between their ends"
            self.notes.append(note + f"; {unknown} lack coordinates and get 0 ms" * bool(unknown))
        return links


def distinct_names(labels: Mapping[str, str]) -> dict[str, str]:
    """Each id's label, with `#id` after a label that several share."""
    uses = Counter(labels.values())
    names = {}
    for id, label in labels.items():
        name = label
        while uses[name] > (name == label):
            name += f"#{id}"
        names[id] = name
    return names


def _given(attributes: Attributes) -> dict[str, Any]:
    return {
        str(key).strip().lower(): value
        for key, value in attributes.items()
        if value is not None and (not isinstance(value, str) or value.strip())
    }


def _first(given: dict[str, Any], *names: str, default: Any = None) -> Any:
    return next((given[name] for name in names if name in given), default)


def _position(given: dict[str, Any]) -> dict[str, Any]:
    degrees = _first(given, "longitude", "lon", "lng"), _first(given, "latitude", "lat")
    if None not in degrees:
        lon, lat = parse_number("longitude", degrees[0]), parse_number("latitude", degrees[1])
        return (
            {"lon": lon, "lat": lat} if abs(lon) <= 180 and abs(lat) <= 90 else {"x": lon, "y": lat}
        )
    point = given.get("pos", (given.get("x"), given.get("y")))
    with suppress(TypeError, ValueError):  # Tools put all manner of things in `pos`.
        x, y = point.split(",") if isinstance(point, str) else point
        return {"x": float(x), "y": float(y)}
    return {}


def _distance(a: Node, b: Node) -> float | None:
    """Kilometres along the great circle."""
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    north, east = math.radians(b.lat - a.lat), math.radians(b.lon - a.lon)
    narrowing = math.cos(math.radians(a.lat)) * math.cos(math.radians(b.lat))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1))
