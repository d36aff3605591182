"""Telling a network file's format from its content, since published names say little."""

import re
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, quoted
from ..model import Network
from ..text.documents import parse_document
from ..text.elements import parse_xml
from ..text.files import Guess, read_guessing
from .edge_lists import parse_edge_list
from .gml import parse_gml
from .graphml import parse_graphml
from .graphs import is_node_link, parse_node_link
from .native import parse_network
from .sndlib import parse_sndlib, parse_sndlib_xml

MAX_NETWORK_BYTES = 64 * 2**20

_DOCUMENT = re.compile(r"\A\s*[{\[]|^[ \t]*(links|nodes)[ \t]*:[ \t]*([\[#&]|$)|^---$", re.M | re.I)
_GML = re.compile(r"^[ \t]*graph\s*\[", re.M | re.I)
_SNDLIB = re.compile(r"^\?SNDlib|^NODES[ \t]*\([ \t]*$", re.M)


def read_network(path: Path) -> Network:
    """Read a network file of any format. A link without a capacity is left without one."""
    if path.suffix == ".py":
        raise InputError(
            f"{path}: Python files are not run; pass the Topo or the graph to "
            "pricepath.topologies.load_network in a script"
        )
    text, guess = read_guessing(path, MAX_NETWORK_BYTES)
    network = _parse(text, path, guess)
    notes = [f"{path.name}: {note}" for note in network.notes]
    if guess:
        notes.insert(0, str(guess).replace(str(path), path.name, 1))
    return replace(network, notes=tuple(notes))  # No folder is named, as reports quote them.


def _parse(text: str, path: Path, guess: Guess | None) -> Network:
    suffix, opening = path.suffix.lower(), text.lstrip()[:10_000]
    if suffix in (".csv", ".tsv"):
        return parse_edge_list(text, path)
    if opening.startswith("<"):
        root = parse_xml(text, str(path))
        if root.tag not in ("graphml", "network"):
            raise InputError(f"{root.place}: XML of {quoted(root.tag)} is not GraphML or SNDlib")
        return (parse_graphml if root.tag == "graphml" else parse_sndlib_xml)(root, path)
    if _SNDLIB.search(opening):
        return parse_sndlib(text, path)
    if suffix == ".gml" or _GML.search(opening):
        return parse_gml(text, path)
    if suffix in (".yaml", ".yml", ".json") or _DOCUMENT.search(opening):
        if guess:  # Both standards allow only Unicode.
            raise InputError(f"{guess.place}: not UTF-8 text; save it as UTF-8")
        document = parse_document(text, path)
        return (parse_node_link if is_node_link(document) else parse_network)(document, path)
    return parse_edge_list(text, path)
