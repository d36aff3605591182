"""SNDlib's native and XML files: networks with their demands, and demand matrices alone.

A link's capacity is what is installed on it. The modules that could be bought, their costs and
the admissible paths belong to network design, and are left out.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InputError, located, quoted
from ..model import Network
from ..quantities import RATE, parse_capacity, plain_unit
from ..text.documents import check_extent
from ..text.elements import Element
from ..text.headings import with_unit
from ..text.sources import Source
from .drafts import Draft

NATIVE = re.compile(r"^\?SNDlib|^[ \t]*(NODES|DEMANDS)[ \t]*\([ \t]*$", re.M)

_SECTION = re.compile(r"([A-Z_]+)\s*\(", re.IGNORECASE)
_ENDS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINES = {
    "NODES": (r"([^\s()]+)(?:\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?", "Name ( 18.6 54.2 )"),
    "LINKS": (_ENDS + r"([^\s()]+)(?:\s.*)?", "L1 ( A B ) 0 0 0 0 ( )"),
    "DEMANDS": (_ENDS + r"[^\s()]+\s+(\S+)(?:\s.*)?", "D1 ( A B ) 1 195 UNLIMITED"),
}


class Site(NamedTuple):
    place: str
    id: str | None
    coordinates: dict[str, str | None]


class Pair(NamedTuple):
    """A link with its installed capacity, or a demand with its value, as they were written."""

    place: str
    src: str | None
    dst: str | None
    amount: str | None


@dataclass
class Contents:
    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[Site] = field(default_factory=list)
    links: list[Pair] = field(default_factory=list)
    demands: list[Pair] = field(default_factory=list)

    def unit(self, source: Source) -> str:
        """The unit of capacities and demands. One that is no rate is told of, and left out."""
        stated = self.meta.get("unit", "")
        if stated and plain_unit(stated).lower() not in RATE:
            source.notes.append(f"{source.name}: the unit {quoted(stated)} is read as Mbit/s")
            return ""
        return stated


def native_contents(source: Source) -> Contents:
    contents = Contents()
    section, depth, opened = "", 0, ""
    for number, written in enumerate(source.text.split("\n"), 1):
        line, place = written.partition("#")[0].strip(), f"{source.name}, line {number}"
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            if not (heading := _SECTION.match(line)):
                raise InputError(
                    f"{place}: not valid SNDlib: a section such as NODES ( is expected"
                )
            section, opened = heading[1].upper(), place
        elif section == "META":
            key, _, value = line.partition("=")
            contents.meta[key.strip().lower()] = value.strip()
        elif section in _LINES and line != ")":
            _add_line(contents, section, line, place)
        depth += line.count("(") - line.count(")")
        check_extent(place, depth, number)
    if depth:
        raise InputError(f"{opened}: not valid SNDlib: section {section} is never closed")
    return contents


def _add_line(contents: Contents, section: str, line: str, place: str) -> None:
    pattern, example = _LINES[section]
    if not (found := re.fullmatch(pattern, line)):
        raise InputError(f"{place}: not valid SNDlib: a line of {section} looks like {example}")
    if section == "NODES":
        contents.nodes.append(Site(place, found[1], {"lon": found[2], "lat": found[3]}))
    else:
        (contents.links if section == "LINKS" else contents.demands).append(
            Pair(place, *found.groups())
        )


def xml_contents(root: Element) -> Contents:
    contents = Contents({e.tag: e.text for meta in root.each("meta") for e in meta.children})
    for nodes in root.each("networkStructure", "nodes"):
        axes = ("x", "y") if nodes.attributes.get("coordinatesType") == "pixel" else ("lon", "lat")
        for node in nodes.each("node"):
            point = node.text_at("coordinates", "x"), node.text_at("coordinates", "y")
            coordinates = dict(zip(axes, point, strict=True))
            contents.nodes.append(Site(node.place, node.attributes.get("id"), coordinates))
    for link in root.each("networkStructure", "links", "link"):
        ends = link.text_at("source"), link.text_at("target")
        contents.links.append(
            Pair(link.place, *ends, link.text_at("preInstalledModule", "capacity"))
        )
    for demand in root.each("demands", "demand"):
        ends = demand.text_at("source"), demand.text_at("target")
        contents.demands.append(Pair(demand.place, *ends, demand.text_at("demandValue")))
    return contents


def sndlib_network(contents: Contents, source: Source) -> Network:
    unit = contents.unit(source)
    draft = Draft.of(source, {"capacity_unit": unit})
    for node in contents.nodes:
        draft.add_node(node.place, node.id, node.coordinates)
    for link in contents.links:
        with located(link.place):
            installed = link.amount if parse_capacity(link.amount or 0) else None
        draft.add_link(link.place, link.src, link.dst, {"capacity": installed})
    for demand in contents.demands:
        draft.add_demand(demand.place, demand.src, demand.dst, with_unit(demand.amount, unit))
    return draft.finish()
