"""Requests from the rows of a table or from JSON records, read by the column for speed."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import fields as dataclass_fields
from decimal import Decimal
from itertools import compress
from operator import eq
from typing import Any

from ...mechanisms import Request
from ...mechanisms.posted.columns import collector_paused, requests_from
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted, some, unknown
from ...topologies.model import node_or_link
from ...topologies.quantities import (
    DELAY,
    PLAIN,
    RATE,
    SIZE,
    TIME,
    VOLUME,
    parse_number,
    parse_whole,
    unit_size,
)
from ...topologies.text.columns import END_NAMES, END_SYNONYMS, Block, Columns, listed
from ...topologies.text.headings import with_unit
from ...topologies.text.rows import Row
from ...topologies.text.sources import Source
from ...topologies.text.tables import Table, find_table
from .json_records import json_blocks, json_opening
from .request_times import MOMENTS, Clock, Fields

_REQUIRED = ("src", "dst", "rate")
_UNITS = (
    dict.fromkeys(("rate", "reverse_rate"), RATE)
    | dict.fromkeys(("value", "max_total", "max_hops"), PLAIN)
    | dict.fromkeys((*MOMENTS, "duration"), TIME)
    | dict.fromkeys(("burst", "packet"), SIZE)
    | dict.fromkeys(("max_delay", "max_jitter"), DELAY)
    | {"volume": VOLUME}
)
_DEFAULTS = {field.name: field.default for field in dataclass_fields(Request)}
_SYNONYMS = {
    "rate": "bitrate bit_rate traffic throughput demand_value requested_bandwidth requested_rate",
    "time": "arrival_time arrival_at arrive arrives arrived_at timestamp time_stamp ts date_time "
    "request_time requested_at submit_time submitted_at created_at",
    "date": "date",
    "start": "start_time start_at starts_at started_at start_date begin begin_time",
    "end": "end end_time end_at ends_at ended_at end_date stop stop_time finish finish_time until "
    "departure departure_time release_time",
    "duration": "holding_time hold_time holding lifetime service_time",
    "max_delay": "max_latency",
}
COLUMNS = Columns(
    names={name: name for name in ("rate", "value", "time", "duration", "burst", "packet")}
    | {name: name for name in ("max_hops", "max_delay", "max_jitter")}
    | END_NAMES
    | dict.fromkeys(("bandwidth", "bw", "demand"), "rate")
    | {"bid": "value", "arrival": "time"},
    # Columns such as `project` and `state` are common, and no misspelt `protect` or `start`.
    synonyms={name: name for name in _DEFAULTS}
    | END_SYNONYMS
    | {word: name for name, words in _SYNONYMS.items() for word in words.split()},
    units=_UNITS,
    required=_REQUIRED,
    example="a trace starts with a line such as src,dst,rate,value",
)


class NodeNames:
    """Finds a network's nodes by the names that a file gives them."""

    def __init__(self, network: Network) -> None:
        self.known = {unicodedata.normalize("NFC", n.name): n.name for n in network.nodes}

    def get(self, written: object) -> str | None:
        return self.known.get(unicodedata.normalize("NFC", str(written).strip()))

    def find(self, written: object) -> str:
        if name := self.get(written):
            return name
        raise unknown("node", str(written).strip(), self.known.values())

    def find_all(self, cell: Any) -> tuple[Any, ...]:
        """The nodes and links of a list, or of text such as `s2; s3--s4` or `s2, s3`."""
        if isinstance(cell, str) and not self.get(cell):
            # A name may hold a comma, so commas part names only where there is no semicolon.
            parts = cell.split(";")
            if len(parts) == 1 and not all(map(self.get, cell.split("--"))):
                parts = cell.split(",")
            cell = [part for part in parts if part.strip()]
        return tuple(map(self._find_one, cell if isinstance(cell, list | tuple) else [cell]))

    def _find_one(self, written: Any) -> str | tuple[str, ...]:
        if isinstance(written, str) and not self.get(written):
            written = node_or_link(written)
        if isinstance(written, list | tuple):
            return tuple(map(self.find, written))
        return self.find(written)


def has_request_header(text: str) -> bool:
    table = find_table(text, "", COLUMNS)
    return bool(table and set(COLUMNS.meanings(table.header.cells)).issuperset(_REQUIRED))


def table_requests(source: Source, network: Network) -> list[Request]:
    """The requests of a table or of JSON. What is guessed or dropped goes to the source's notes."""
    reader = RequestReader(source, network)
    ignored: dict[str, str] = {}
    if json_opening(source.text) and not source.is_sheet:
        requests = reader.read(json_blocks(source.text, source.name, COLUMNS, ignored), json=True)
    else:
        table = find_table(source.text, source.name, COLUMNS)
        table = table or Table("", source.name, COLUMNS, Row(1, []), ",")
        requests = reader.read(table.blocks(reader.nodes.known), json=False)
        source.notes.extend(table.notes)
        ignored = table.ignored
    if ignored := ignored | reader.ignored:
        source.notes.append(f"{source.name}: ignored, as no field of a request: {listed(ignored)}")
    return requests


class RequestReader:
    """Makes the requests of one trace from its blocks of cells."""

    def __init__(self, source: Source, network: Network) -> None:
        self.nodes = NodeNames(network)
        self.ignored: dict[str, str] = {}
        self._source = source
        self._notes: dict[str, str] = {}
        self._clock = Clock(source, self._notes)
        self._dropped: dict[str, list[int]] = {}
        self._first_dropped = ""
        self._books_ahead = False

    def read(self, blocks: Iterable[Block], *, json: bool) -> list[Request]:
        requests: list[Request] = []
        counted_in = "line"
        with collector_paused():
            for block in blocks:
                requests += self._requests(block, json)
                counted_in = block.counted_in
        if not requests:
            raise InputError(self._first_dropped or f"{self._source.name}: holds no requests")
        self._source.notes.extend(self._notes.values())
        for what, numbers in self._dropped.items():
            self._source.notes.append(
                f"{self._source.name}: rows {what} are dropped: "
                f"{len(numbers)}, at {counted_in} {some(numbers)}"
            )
        return requests

    def _requests(self, block: Block, json: bool) -> list[Request]:
        self._join_dates(block)
        fields = {name: self._column(block, name, json) for name in block.columns}
        for name in _REQUIRED:
            if name not in fields or (not all(fields[name]) and None in fields[name]):
                row = fields[name].index(None) if name in fields else 0
                raise InputError(f"{block.place(row)}: {name} is missing")
        self._clock.to_seconds(block, fields)
        self._arrive_at_start(fields, json)
        if not all(fields["rate"]) or any(map(eq, fields["src"], fields["dst"])):
            block, fields = self._without_empty_demands(block, fields)
        self._clock.settle(block, fields)
        try:
            return requests_from(fields)
        except InputError:
            for row, cells in enumerate(zip(*fields.values(), strict=True)):
                with located(block.place(row)):
                    Request(**dict(zip(fields, cells, strict=True)))
            raise

    def _join_dates(self, block: Block) -> None:
        """A `date` goes in front of times of day, or else is the time."""
        if (dates := block.columns.pop("date", None)) is None:
            return
        moments = [name for name in MOMENTS if name in block.columns]
        if "time" not in moments and "start" not in moments:
            block.columns["time"] = dates
        elif not any(re.match(r"\d\d?:", str(block.columns[name][0])) for name in moments):
            self.ignored["date"] = ""
        for name in moments:
            block.columns[name] = [
                f"{date} {cell}" if date and re.match(r"\d\d?:", str(cell)) else cell
                for date, cell in zip(dates, block.columns[name], strict=True)
            ]

    def _arrive_at_start(self, fields: Fields, json: bool) -> None:
        """A start is a booking ahead only beside a time: in the header, or in one JSON record."""
        if "start" not in fields:
            return
        times = fields.get("time") or [None] * len(fields["start"])
        pairs = list(zip(times, fields["start"], strict=True))
        self._books_ahead |= any(None not in pair for pair in pairs) if json else "time" in fields
        if not self._books_ahead:
            fields["time"] = [start if time is None else time for time, start in pairs]
            del fields["start"]

    def _without_empty_demands(self, block: Block, fields: Fields) -> tuple[Block, Fields]:
        """A matrix that is written a row to a pair has its diagonal and its zeros too."""
        kept = []
        for row, (src, dst, rate) in enumerate(
            zip(*map(fields.__getitem__, _REQUIRED), strict=True)
        ):
            kept.append(src != dst and rate != 0)
            if not kept[-1]:
                what = "from a node to itself" if src == dst else "with a rate of 0"
                self._dropped.setdefault(what, []).append(block.numbers[row])
                if not self._first_dropped:
                    cause = "rate must be above 0, not 0"
                    cause = f"src and dst are both {quoted(src)}" if src == dst else cause
                    self._first_dropped = (
                        f"{block.place(row)}: {cause}, and no other row is a request"
                    )
        cells: dict[str, Sequence[Any]] = {
            k: list(compress(v, kept)) for k, v in block.columns.items()
        }
        numbers = list(compress(block.numbers, kept))
        return (
            Block(block.source, numbers, cells, block.units, block.counted_in),
            {name: list(compress(column, kept)) for name, column in fields.items()},
        )

    def _column(self, block: Block, name: str, json: bool) -> list[Any]:
        cells, unit = block.columns[name], block.units.get(name, "")
        unit = unit or self._source.options.get(f"{name}_unit", "")
        if name in MOMENTS or name == "duration":
            unit = re.sub(r"(?i)\b(unix|epoch|utc|since)\b", "", unit).strip(" ,")
            unit = unit or self._source.options.get("time_unit", "")
        with suppress(ValueError, ArithmeticError, KeyError, TypeError):
            if name in ("src", "dst"):
                return list(map(self.nodes.known.__getitem__, cells))
            if name in _UNITS:
                return _plain_numbers(name, cells, unit, json)
        parse = self._parser(name, unit)
        empty = None if name in _REQUIRED else _DEFAULTS.get(name)
        parsed: dict[str, Any] = {"": empty}
        column: list[Any] = []
        try:
            for cell in cells:
                if not isinstance(cell, str):
                    column.append(empty if cell is None else parse(cell))
                    continue
                if (cell := cell.strip()) not in parsed:
                    parsed[cell] = parse(cell)
                column.append(parsed[cell])
        except InputError as error:
            guessed = self._source.guess and not str(error).isascii()
            hint = "; the file is not UTF-8, and was read as Windows-1252" * bool(guessed)
            raise InputError(f"{block.place(len(column))}: {error}{hint}") from None
        return column

    def _parser(self, name: str, unit: str) -> Callable[[Any], Any]:
        if name in ("src", "dst"):
            return self.nodes.find
        if name in ("avoid", "via"):
            return self.nodes.find_all
        if name == "protect":
            return _yes_or_no
        if name in MOMENTS:
            return lambda cell: self._clock.parse(name, cell, unit)
        if name == "max_hops":
            return lambda cell: parse_whole(name, cell)
        if name in _UNITS:
            return lambda cell: parse_number(name, with_unit(cell, unit), _UNITS[name])
        return lambda cell: self._text(name, cell)

    def _text(self, name: str, cell: Any) -> str:
        if type(cell) not in (str, int):
            raise InputError(f"{name} must be text, not {quoted(cell)}")
        if self._source.guess and not str(cell).isascii():
            self._notes["code page"] = str(self._source.guess)
        return unicodedata.normalize("NFC", str(cell))


def _yes_or_no(cell: Any) -> bool:
    word = str(cell).lower().removesuffix(".0")
    if word not in ("true", "yes", "y", "1", "false", "no", "n", "0"):
        raise InputError(f"protect must be true or false, not {quoted(cell)}")
    return word in ("true", "yes", "y", "1")


def _plain_numbers(name: str, cells: Sequence[Any], unit: str, json: bool) -> list[Any]:
    """Bare numbers and empty cells, quickly. It raises at anything else."""
    size = unit_size(name, unit, _UNITS[name]) if unit else Decimal(1)
    kinds = set(map(type, cells)) if json else {str}
    if size is None or bool in kinds or (name == "max_hops" and float in kinds):
        raise ValueError
    parse: Callable[[Any], Any] = int if name == "max_hops" else float
    if size != 1:
        return [None if c in ("", None) else float(Decimal(str(c)) * size) for c in cells]
    if all(cells):
        return list(map(parse, cells))
    return [None if cell == "" or cell is None else parse(cell) for cell in cells]
