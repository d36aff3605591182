"""REPETITA's graphs and demands: rates in kbit/s, delays in µs, and nodes known by position."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..errors import InputError
from ..model import Network
from ..text.documents import check_extent
from ..text.sources import Source
from .drafts import Draft

HEADING = re.compile(r"^[ \t]*(NODES|EDGES|DEMANDS)(?:[ \t]+(\d{1,9}))?[ \t]*$", re.M)

_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}


@dataclass
class _Section:
    name: str
    place: str
    stated: str | None
    rows: list[tuple[str, list[str]]] = field(default_factory=list)


def section_rows(source: Source, name: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The place and the fields of each line in the section, which must hold as many as it says."""
    check_extent(source.name, 0, source.text.count("\n"))
    sections = [_Section("", source.name, None)]
    for number, written in enumerate(source.text.split("\n"), 1):
        line, place = re.split(r"(?:^|\s)#", written)[0], f"{source.name}, line {number}"
        if heading := HEADING.match(line):
            sections.append(_Section(heading[1], place, heading[2]))
        elif cells := line.split():
            sections[-1].rows.append((place, cells))
    found = [section for section in sections if section.name == name]
    if len(found) != 1:
        raise InputError(f"{source.name}: not valid REPETITA: one {name} section is needed")
    section, columns = found[0], _COLUMNS[name]
    if section.rows and set(map(str.lower, section.rows[0][1])) >= set(columns[:3]):
        columns = [heading.lower() for heading in section.rows.pop(0)[1]]
    if section.stated and int(section.stated) != len(section.rows):
        raise InputError(
            f"{section.place}: not valid REPETITA: {section.stated} {name.lower()} are announced, "
            f"and {len(section.rows)} follow"
        )
    for place, cells in section.rows:
        if len(cells) != len(columns):
            raise InputError(f"{place}: not valid REPETITA: a line holds {' '.join(columns)}")
        yield place, dict(zip(columns, cells, strict=True))


def parse_repetita(source: Source) -> Network:
    draft = Draft.of(source, {"capacity_unit": "kbit/s", "delay_unit": "us"}, entries="arcs")
    nodes = list(section_rows(source, "NODES"))
    placed = len({(node["x"], node["y"]) for _, node in nodes}) > 1  # Many put all at 0 0.
    for index, (place, node) in enumerate(nodes):
        draft.add_node(place, index, node if placed else {"label": node["label"]})
    for place, edge in section_rows(source, "EDGES"):
        terms = {"bw": edge.get("bw"), "delay": edge.get("delay")}
        draft.add_link(place, edge["src"], edge["dest"], terms, directed=True)
    return draft.finish()
