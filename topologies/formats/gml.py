"""GML, as the Topology Zoo, NetworkX, igraph and yEd write it.

NetworkX's own reader refuses repeated labels and undeclared parallel links, and most of the
Zoo has one or the other.
"""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import InputError, quoted
from ..model import Network
from ..text.documents import check_extent
from ..text.sources import Source
from .drafts import Draft

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_STRUCTURE = ("id", "source", "target", "directed", "x", "y", "pos")
_ENTITY = re.compile(r"&#?\w{1,10};")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    place: str
    written: str = ""  # The key in its own letter case, which tells Mbps from MBps.


def parse_gml(source: Source) -> Network:
    graphs = [entry for entry in _entries(source.text, source.name) if entry.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"{source.name}: holds {len(graphs)} GML graphs, where one is needed")
    draft = Draft.of(source, _attributes(graphs[0]))
    for entry in _children(graphs[0]):
        if entry.key == "node":
            node = _attributes(entry)
            for drawn in _children(entry):
                if drawn.key == "graphics":
                    node = {k: v for k, v in _attributes(drawn).items() if k in ("x", "y")} | node
            draft.add_node(entry.place, node.get("id"), node)
    directed = _attributes(graphs[0]).get("directed") == "1"
    for entry in _children(graphs[0]):
        if entry.key == "edge":
            edge = _attributes(entry)
            ends = edge.get("source"), edge.get("target")
            draft.add_link(entry.place, *ends, edge, directed=directed)
    return draft.finish()


def _children(entry: _Entry) -> list[_Entry]:
    if isinstance(entry.value, str):
        raise InputError(f"{entry.place}: {entry.key} must be followed by a list in [ ]")
    return entry.value


def _attributes(entry: _Entry) -> dict[str, Any]:
    scalars = [child for child in _children(entry) if isinstance(child.value, str)]
    attributes: dict[str, Any] = {
        child.key if child.key in _STRUCTURE else child.written: child.value for child in scalars
    }
    # NetworkX writes a pair as its key twice.
    return attributes | {"pos": [child.value for child in scalars if child.key == "pos"] or None}


def _tokens(text: str, source: str) -> Iterator[tuple[str, str]]:
    line, seen = 1, 0
    for found in _TOKEN.finditer(text):
        line += text.count("\n", seen, found.start())
        seen = found.start()
        if found[0][0] != "#":
            yield found[0], f"{source}, line {line}"


def _entries(text: str, source: str) -> list[_Entry]:
    check_extent(source, 0, len(text.split()) // 2)
    top: list[_Entry] = []
    open_lists = [_Entry("", top, source)]
    tokens = _tokens(text, source)
    for count, (key, place) in enumerate(tokens, 1):
        check_extent(place, len(open_lists), count)
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        if not _KEY.fullmatch(key):
            raise InputError(f"{place}: not valid GML: a key is expected, not {quoted(key)}")
        value = next(tokens, ("]",))[0]
        if value == "]":
            raise InputError(f"{place}: not valid GML: {quoted(key)} has no value")
        if value[0] == '"' and value.count('"') < 2:
            raise InputError(f"{place}: not valid GML: a quote is never closed")
        plain = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
        entry = _Entry(key.lower(), [] if value == "[" else plain, place, key)
        _children(open_lists[-1]).append(entry)
        if value == "[":
            open_lists.append(entry)
    if len(open_lists) > 1:
        raise InputError(f"{open_lists[-1].place}: not valid GML: this [ is never closed")
    return top
