"""A table with a row for each link, under a header or without one."""

import ast
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from ..errors import InputError, quoted
from ..model import Network
from ..quantities import DELAY, RATE, parse_capacity
from ..text.columns import END_NAMES, END_SYNONYMS, Columns, listed
from ..text.documents import Value, check_extent
from ..text.rows import Row, filled_rows, likeliest_delimiter, without_comments, without_remark
from ..text.sources import Source
from ..text.tables import Table, find_table
from .drafts import Draft
from .link_terms import CAPACITY_NAMES, CAPACITY_SYNONYMS, DELAY_NAMES, DELAY_SYNONYMS

_COLUMNS = Columns(
    names=END_NAMES
    | dict.fromkeys(("node1", "node_1", "node_a"), "src")
    | dict.fromkeys(("node2", "node_2", "node_b"), "dst")
    | dict.fromkeys((*CAPACITY_NAMES, "link_speed"), "capacity")
    | dict.fromkeys(DELAY_NAMES, "delay")
    | {"directed": "directed", "type": "type"},
    synonyms=END_SYNONYMS
    | dict.fromkeys(("u", "a_end", "site_a"), "src")
    | dict.fromkeys(("v", "b_end", "z_end", "site_b", "site_z"), "dst")
    | dict.fromkeys(CAPACITY_SYNONYMS, "capacity")
    | dict.fromkeys(DELAY_SYNONYMS, "delay"),
    units={"capacity": RATE, "delay": DELAY},
    required=("src", "dst"),
    example="an edge list starts with a line such as source,target,capacity,delay",
)
_BY_POSITION = ("src", "dst", "capacity", "delay")
_SUFFIXES = (".csv", ".tsv", ".edges", ".edgelist", ".el")
_NOT_A_NAME = re.compile(r"[{}<>=]|[:;]$|^[*-]")

Records = Iterator[tuple[str, dict[str, Any]]]


def has_link_header(text: str) -> bool:
    """Whether a sheet holds links, and not nodes or requests."""
    table = find_table(text, "", _COLUMNS)
    cells = table.header.cells if table else []
    asks = any(re.match("rate|demand", cell, re.I) for cell in cells)
    return {"src", "dst"}.issubset(_COLUMNS.meanings(cells)) and not asks


def parse_edge_list(source: Source) -> Network | None:
    """None if the text is no edge list at all."""
    table = find_table(source.text, source.name, _COLUMNS)
    if table and _COLUMNS.meanings([cell for cell in table.header.cells if cell not in "uv"]):
        return _network(source, _records(table), table)
    return _without_header(source)  # There, `u` and `v` are nodes.


def _records(table: Table) -> Records:
    return chain.from_iterable(block.records() for block in table.blocks())


def _without_header(source: Source) -> Network | None:
    check_extent(source.name, 0, source.text.count("\n"))
    source = replace(source, text=re.sub(r"\Asep=.(?=\n)", "", source.text))  # Excel's hint.
    delimiter = likeliest_delimiter(source.text)
    body, _ = without_comments(source.text, delimiter)
    if re.match(r"\s*\S+[ \t]+\S+[ \t]+\{", body):
        return _network(source, _with_dictionaries(body, source.name))
    first, width, count = 0, 2, 0
    for line, cells in filled_rows(body, delimiter, source.name):
        remark = next((i for i, cell in enumerate(cells) if cell.startswith(("#", "//"))), None)
        cells = cells[:remark]
        if cells:
            cells[-1] = without_remark(cells[-1], numeric=len(cells) > 2)
        if not _is_link(cells):
            if count < 2:
                return None
            raise InputError(
                f"{source.name}, line {line}: with no header, a line is two nodes and then "
                f"perhaps a capacity and a delay, not {quoted(delimiter.join(cells))}"
            )
        first, width, count = first or line, max(width, len(cells)), count + 1
    # Any two words would pass for a link.
    if count == 0 or (count + width == 3 and source.path.suffix.lower() not in _SUFFIXES):
        return None
    headings = list(_BY_POSITION[:width])
    table = Table(source.text, source.name, _COLUMNS, Row(0, headings), delimiter)
    table.notes.append(
        f"{source.name}, line {first}: there is no header, so the columns are read as "
        + ", ".join(("source", "target", "capacity", "delay")[:width])
    )
    return _network(source, _records(table), table)


def _is_link(cells: list[str]) -> bool:
    if not 2 <= len(cells) <= 4 or not all(cells[:2]) or any(map(_NOT_A_NAME.search, cells[:2])):
        return False
    for cell in filter(None, cells[2:]):
        if not re.match(r"[-+.]?\d", cell):
            try:
                parse_capacity(cell)
            except InputError:
                return False
    return True


def _with_dictionaries(body: str, source: str) -> Records:
    """Lines such as `a b {'capacity': 10}`, as NetworkX's `write_edgelist` writes them."""
    for number, line in enumerate(body.split("\n"), 1):
        if not (parts := line.split(None, 2)):
            continue
        attributes: object = {} if len(parts) == 2 else None
        with suppress(ValueError, SyntaxError, TypeError, IndexError, RecursionError, MemoryError):
            attributes = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", parts[2].strip()))
        place = f"{source}, line {number}"
        if not isinstance(attributes, dict):
            raise InputError(f"{place}: a line looks like a b {{'capacity': 10}}")
        yield place, attributes | {"src": parts[0], "dst": parts[1]}


def _network(source: Source, records: Records, table: Table | None = None) -> Network:
    draft = Draft.of(source)
    empty = True
    for place, row in records:
        ends = [unicodedata.normalize("NFC", " ".join(row[e].split())) for e in ("src", "dst")]
        if not all(ends):
            raise InputError(f"{place}: the link's {'target' if ends[0] else 'source'} is missing")
        for end in ends:
            if end not in draft:
                draft.add_node(place, end, {})
        directed = str(row.get("type", "")).strip().lower() == "directed"  # As Gephi writes it.
        if stated := str(row.get("directed", "")).strip():
            directed = Value(stated, place).flag("directed")
        draft.add_link(place, ends[0], ends[1], row, directed=directed)
        empty = False
    if empty:
        raise InputError(f"{source.name}: holds no links")
    if table:
        draft.notes += table.notes
        draft.notes += [f"columns are ignored: {listed(table.ignored)}"] if table.ignored else []
    return draft.finish()
