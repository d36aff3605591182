"""Request traces in CSV and JSON Lines."""

import os
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import fields
from operator import eq
from pathlib import Path
from typing import Any

from ...mechanisms import Request
from ...mechanisms.posted.columns import BLOCK, collector_paused, requests_from
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted, unknown
from ...topologies.quantities import DELAY, PLAIN, RATE, SIZE, TIME, parse_number, parse_whole
from ...topologies.text.documents import parse_json
from ...topologies.text.files import read_text
from ...topologies.text.tables import END_NAMES, Columns, Layout, Record, pick

_REQUIRED = ("src", "dst", "rate")
_UNITS = {
    "rate": RATE,
    "value": PLAIN,
    "time": TIME,
    "duration": TIME,
    "burst": SIZE,
    "packet": SIZE,
    "max_delay": DELAY,
    "max_jitter": DELAY,
}
_COLUMNS = Columns(
    names={field.name: field.name for field in fields(Request)}
    | END_NAMES
    | dict.fromkeys(("bandwidth", "bw", "demand"), "rate")
    | {"bid": "value", "arrival": "time", "start": "time"},
    units=_UNITS | {"max_hops": PLAIN},
    required=_REQUIRED,
    example="a trace starts with a line such as src,dst,rate,value",
)


def read_requests(path: str | os.PathLike[str], network: Network) -> list[Request]:
    """Read a whole trace, and check it against the network before anything is decided.

    A column that is no field of a request is left out with a warning, unless it looks like a
    misspelt one.
    """
    # A wrong guess at the code page cannot pass, since each name must be a node's.
    text = read_text(Path(path), fallback="cp1252")
    names = {unicodedata.normalize("NFC", node.name): node.name for node in network.nodes}
    source, is_json = os.fspath(path), text.lstrip()[0] in "{["
    ignored: set[str] = set()
    with collector_paused():
        requests = [] if is_json else _by_column(text, source, ignored, names)
        if not requests:
            reader = _json_records if is_json else _COLUMNS.records
            requests = _by_row(reader(text, source, ignored), names)
    if not requests:
        raise InputError(f"{path}: holds no requests")
    if ignored:
        listed = ", ".join(map(quoted, sorted(ignored)))
        warnings.warn(f"{path}: ignored, as no field of a request: {listed}", stacklevel=2)
    return requests


def _by_column(text: str, source: str, ignored: set[str], names: dict[str, str]) -> list[Request]:
    """A table of plain names and numbers, quickly. For anything else, or a mistake, no requests."""
    exact = {written: name for written, name in names.items() if written == written.strip()}
    requests: list[Request] = []
    now = [0.0]
    try:
        for block in _COLUMNS.blocks(text, source, ignored, BLOCK):
            columns: dict[str, list[Any]] = {}
            for name, cells in block.items():
                parse: Any = float if name in _UNITS else int if name == "max_hops" else None
                if parse is None:
                    columns[name] = [exact[cell] for cell in cells]
                else:
                    columns[name] = [parse(cell) if cell else None for cell in cells]
            now = [now[-1], *(time for time in columns.get("time", ()) if time is not None)]
            if now != sorted(now) or any(map(eq, columns["src"], columns["dst"])):
                return []
            requests += requests_from(columns)
    except (KeyError, ValueError, OverflowError):
        return []
    return requests


def _by_row(records: Iterator[Record], names: dict[str, str]) -> list[Request]:
    requests = []
    now = 0.0
    for place, record in records:
        with located(place):
            request = _request(record, names)
            if request.time is not None and request.time < now:
                raise InputError(
                    f"time {request.time:g} is before {now:g}; requests must be in arrival order"
                )
        now = request.time or now
        requests.append(request)
    return requests


def _json_records(text: str, source: str, ignored: set[str]) -> Iterator[Record]:
    if text.lstrip()[0] == "[":
        entries = ((f"entry {i}", entry) for i, entry in enumerate(parse_json(text, source), 1))
    else:
        lines = ((i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip())
        entries = ((f"line {i}", parse_json(line, source, i)) for i, line in lines)
    layouts: dict[tuple[str, ...], Layout] = {}
    for where, entry in entries:
        place = f"{source}, {where}"
        if not isinstance(entry, dict):
            raise InputError(f"{place}: a request must be a JSON object")
        keys, cells = tuple(entry), list(entry.values())
        if keys not in layouts:
            with located(place):
                layouts[keys] = _COLUMNS.layout(list(keys), ignored)
        yield place, pick(layouts[keys], cells)


def _request(record: dict[str, Any], names: dict[str, str]) -> Request:
    given = {name: cell for name, cell in record.items() if cell is not None and cell != ""}
    for name in _REQUIRED:
        if name not in given:
            raise InputError(f"{name} is missing")
    for name, cell in given.items():
        if name in _UNITS:
            given[name] = parse_number(name, cell, _UNITS[name])
        elif name == "max_hops":
            given[name] = parse_whole(name, cell)
        elif (node := unicodedata.normalize("NFC", str(cell).strip())) in names:
            given[name] = names[node]
        else:
            raise unknown("node", node, names.values())
    if given["src"] == given["dst"]:
        raise InputError(f"src and dst are both {quoted(given['src'])}")
    return Request(**given)
