"""Telling a file's format from its content, since published names say little."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..errors import InputError, quoted
from ..model import Network
from ..text.documents import parse_document
from ..text.elements import parse_xml
from ..text.rows import filled_rows, likeliest_delimiter, without_comments
from ..text.sources import Source, parse_file_options, read_source
from . import dot, native, repetita, sndlib, tntp
from .containerlab import is_containerlab, parse_containerlab
from .edge_lists import has_link_header, parse_edge_list
from .gml import parse_gml
from .graphml import parse_graphml
from .graphs import is_node_link, parse_node_link
from .mininet_topos import is_miniedit, parse_miniedit, run_custom

MAX_NETWORK_BYTES = 64 * 2**20
OPENING = 100_000  # The characters that a format is told from.

_OPTIONS = ("capacity_unit", "delay_unit", "parallel", "sheet", "limits")
_KNOWN = (
    "the known formats are pricepath's YAML and JSON, GML, GraphML, node-link JSON, SNDlib, DOT, "
    "REPETITA, TNTP, MiniEdit, containerlab, a Mininet Topo, and an edge list as CSV, Excel or "
    "plain text"
)
_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json")
_DOCUMENT = re.compile(
    r"\A(?:\s|(?:#|//).*+)*+[{\[]|^[ \t]*(links|nodes|topology)[ \t]*:[ \t]*([\[#&{]|$)|^---$",
    re.M | re.I,
)
_GML = re.compile(r"^[ \t]*graph\s*\[", re.M | re.I)
_AMOUNT = re.compile(r"([-+]?[\d.,]+([eE][-+]?\d+)?( ?[a-zA-Z/]+)?|-)?")


def read_network(path: Path, options: str = "") -> Network:
    """Read a network file of any format. A link without a capacity is left without one."""
    if options.startswith("topo="):
        network, notes = run_custom(path, options.removeprefix("topo=")), []
    elif path.suffix == ".py":
        raise InputError(
            f"{path}: Python files are not run unless you ask; {path}:topo=NAME runs it, "
            "as mn --custom does with --topo NAME"
        )
    else:
        chosen = parse_file_options(path, options, _OPTIONS)
        try:
            source = read_source(path, chosen, MAX_NETWORK_BYTES, has_link_header)
        except InputError as error:
            raise (
                InputError(f"{error}; {_KNOWN}") if "not a text" in str(error) else error
            ) from None
        network = _parse(source)
        notes = [str(source.guess)] * bool(source.guess) + source.notes
    # No folder is named, as reports quote the notes.
    placed = (
        path.name + note.removeprefix(str(path))
        if note.startswith((f"{path}:", f"{path},"))
        else f"{path.name}: {note}"
        for note in [*notes, *network.notes]
    )
    return replace(network, notes=tuple(placed))


def _parse(source: Source) -> Network:
    suffix, opening = source.path.suffix.lower(), source.text[:OPENING].lstrip()
    if suffix in (".csv", ".tsv") or source.is_sheet:
        return _table(source)
    if tntp.METADATA.search(opening):
        if tntp.ORIGIN.search(opening):
            raise _only_demands(source)
        return tntp.parse_tntp(source)
    if opening.startswith("<"):
        root = parse_xml(source.text, source.name)
        if root.tag == "graphml":
            return parse_graphml(root, source)
        if root.tag == "network":
            return _sndlib(sndlib.xml_contents(root), source)
        raise InputError(
            f"{root.place}: XML of {quoted(root.tag)} is not GraphML or SNDlib; {_KNOWN}"
        )
    if sndlib.NATIVE.search(opening):
        return _sndlib(sndlib.native_contents(source), source)
    if heading := repetita.HEADING.search(opening):
        if heading[1] == "DEMANDS":
            raise _only_demands(source)
        return repetita.parse_repetita(source)
    if dot.OPENING.match(opening):
        return dot.parse_dot(source)
    if suffix == ".gml" or _GML.search(opening):
        return parse_gml(source)
    if suffix in _DOCUMENT_SUFFIXES or _DOCUMENT.search(opening):
        return _document(source)
    return _table(source)


def _sndlib(contents: sndlib.Contents, source: Source) -> Network:
    if not contents.links and (contents.demands or "time" in contents.meta):
        raise _only_demands(source)
    return sndlib.sndlib_network(contents, source)


def _document(source: Source) -> Network:
    if source.guess:  # Both standards allow only Unicode.
        raise InputError(f"{source.guess.place}: not UTF-8 text; save it as UTF-8")
    try:
        document = parse_document(source.text, source.path)
    except InputError as error:
        if source.path.suffix.lower() in _DOCUMENT_SUFFIXES or source.text.lstrip()[0] != "[":
            raise
        raise InputError(f"{error}; {_KNOWN}") from None
    for fits, parse in (
        (is_miniedit, parse_miniedit),
        (is_containerlab, parse_containerlab),
        (is_node_link, parse_node_link),
    ):
        if fits(document):
            return parse(document, source)
    try:
        return native.parse_network(document, source)
    except InputError as error:
        keys = document.content if isinstance(document.content, dict) else ()
        if "did you mean" in str(error) or any(key.lower() in ("links", "version") for key in keys):
            raise
        raise InputError(f"{error}; {_KNOWN}") from None


def _table(source: Source) -> Network:
    try:
        network = parse_edge_list(source)
    except InputError:
        if not has_link_header(source.text) and is_grid_of_numbers(source):
            raise _only_demands(source) from None
        raise
    if network:
        return network
    if is_grid_of_numbers(source):
        raise _only_demands(source)
    raise InputError(f"{source.name}: this is no known kind of network file; {_KNOWN}")


def is_grid_of_numbers(source: Source) -> bool:
    """Whether a table looks like matrices: wide, or square with names or an empty diagonal."""
    opening = source.text[: source.text.find("\n", OPENING) + 1 or None]
    delimiter = likeliest_delimiter(opening)
    body, _ = without_comments(opening, delimiter)
    body = re.sub(r"[ \t]#[ \t].*", "", body)
    rows = [row.cells for row in islice(filled_rows(body, delimiter, source.name), 30)]
    grid = [row for row in rows if row[1:] and all(map(_AMOUNT.fullmatch, row[1:]))]
    if not grid or rows[-1][1:] not in (grid[-1][1:], []):
        return False
    labels = {row[0] for row in grid} - {""}
    if len(grid[-1]) > 5 or any(
        labels.intersection(row[1:]) for row in rows[: rows.index(grid[0])]
    ):
        return True
    if not _AMOUNT.fullmatch(grid[-1][0]):  # Only the rows have names.
        return len(labels) == len(grid[-1]) - 1
    if labels - {grid[0][0]} <= set(grid[0]) and not grid[0][0].isdigit():  # Nodes are numbers.
        return True
    size = len(grid[-1])
    if any(len(row) != size for row in grid):
        return False
    diagonals = [[row[i % size] for i, row in enumerate(grid)]] * (len(grid) % size == 0)
    diagonals += [[cell for row in grid for cell in row[::3]]] * (size == 4)  # 2 × 2 to a line.
    return any(not any(cell.strip("0.,-e+") for cell in diagonal) for diagonal in diagonals)


def _only_demands(source: Source) -> InputError:
    return InputError(
        f"{source.name}: this is a demand matrix, which has no links; name a network, and give "
        "this file with --matrices or --requests"
    )
