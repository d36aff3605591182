"""SNDlib's native and XML networks, with their demands.

A link's capacity is what is installed on it. The modules that could be bought, their costs and
the admissible paths belong to network design, and are left out.
"""

import re
from pathlib import Path

from ..errors import InputError, located
from ..model import Network
from ..quantities import parse_number
from ..text.documents import check_extent
from ..text.elements import Element
from .drafts import Draft

_SECTION = re.compile(r"([A-Z_]+)\s*\(", re.IGNORECASE)
_ENDS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINES = {
    "NODES": (r"([^\s()]+)(?:\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?", "Name ( 18.6 54.2 )"),
    "LINKS": (_ENDS + r"([^\s()]+)(?:\s.*)?", "L1 ( A B ) 0 0 0 0 ( )"),
    "DEMANDS": (_ENDS + r"[^\s()]+\s+(\S+)(?:\s.*)?", "D1 ( A B ) 1 195 UNLIMITED"),
}


def parse_sndlib(text: str, path: Path) -> Network:
    draft = Draft(str(path), path.stem)
    section, depth, opened = "", 0, ""
    for number, written in enumerate(text.split("\n"), 1):
        line, place = written.partition("#")[0].strip(), f"{path}, line {number}"
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            if not (heading := _SECTION.match(line)):
                raise InputError(
                    f"{place}: not valid SNDlib: a section such as NODES ( is expected"
                )
            section, opened = heading[1].upper(), place
        elif section in _LINES and line != ")":
            _add_line(draft, section, line, place)
        depth += line.count("(") - line.count(")")
        check_extent(place, depth, number)
    if depth:
        raise InputError(f"{opened}: not valid SNDlib: section {section} is never closed")
    return draft.finish()


def _add_line(draft: Draft, section: str, line: str, place: str) -> None:
    pattern, example = _LINES[section]
    if not (found := re.fullmatch(pattern, line)):
        raise InputError(f"{place}: not valid SNDlib: a line of {section} looks like {example}")
    if section == "NODES":
        draft.add_node(place, found[1], {"lon": found[2], "lat": found[3]})
    elif section == "LINKS":
        _add_link(draft, place, found[1], found[2], found[3])
    else:
        draft.add_demand(place, *found.groups())


def _add_link(draft: Draft, place: str, src: object, dst: object, installed: str | None) -> None:
    with located(place):
        capacity = parse_number("the installed capacity", installed or 0)
    draft.add_link(place, src, dst, {"capacity": capacity or None})


def parse_sndlib_xml(root: Element, path: Path) -> Network:
    draft = Draft(str(path), path.stem)
    for nodes in root.each("networkStructure", "nodes"):
        pixels = nodes.attributes.get("coordinatesType") == "pixel"
        for node in nodes.each("node"):
            point = node.text_at("coordinates", "x"), node.text_at("coordinates", "y")
            axes = ("x", "y") if pixels else ("lon", "lat")
            draft.add_node(
                node.place, node.attributes.get("id"), dict(zip(axes, point, strict=True))
            )
    for link in root.each("networkStructure", "links", "link"):
        installed = link.text_at("preInstalledModule", "capacity")
        _add_link(draft, link.place, link.text_at("source"), link.text_at("target"), installed)
    for demand in root.each("demands", "demand"):
        draft.add_demand(demand.place, *map(demand.text_at, ("source", "target", "demandValue")))
    return draft.finish()
