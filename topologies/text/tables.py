"""Tables as spreadsheets save them: any usual delimiter, a title above, decimal commas."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, islice, pairwise
from typing import Any

from ..errors import InputError, located, quoted
from ..quantities import Units
from .documents import check_extent

Row = tuple[int, list[str]]  # The line number and the cells.
Record = tuple[str, dict[str, Any]]  # The place in the file, and the fields found there.
Layout = dict[str, tuple[int, str]]  # Each field's column, and the unit that its heading states.

END_NAMES = dict.fromkeys(("src", "source", "from", "origin"), "src")
END_NAMES |= dict.fromkeys(("dst", "destination", "dest", "target", "to"), "dst")

_HEADING = re.compile(r"[#\s]*(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 20
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}(?!\d)") for mark in ",."}
_DECIMAL = {mark: re.compile(rf"[-+]?\d+[{mark}]\d+(?![\d.,])") for mark in ",."}


@dataclass(frozen=True)
class Table:
    """The text is split anew for each pass, because its rows would take ten times the memory."""

    text: str
    source: str
    header: Row
    delimiter: str = ","

    def rows(self) -> Iterator[Row]:
        line, headings = self.header
        rows = _rows(self.text, self.delimiter, self.source, strict=True)
        return (row for row in rows if row[0] > line and row[1] != headings)


class Irregular(ValueError):
    """A table that only `Columns.records` can read, or say what is wrong with."""


@dataclass(frozen=True)
class Columns:
    """A kind of table: the field that each heading in `names` means, and the numbers' units."""

    names: Mapping[str, str]
    units: Mapping[str, Units]
    required: tuple[str, ...]
    example: str

    def records(self, text: str, source: str, ignored: set[str]) -> Iterator[Record]:
        """Each row's fields. Headings that mean no field are added to `ignored`."""
        table = self._table(text, source)
        width = len(table.header[1])
        if wide := [(line, len(cells)) for line, cells in table.rows() if any(cells[width:])]:
            raise InputError(
                f"{source}, line {wide[0][0]}: {wide[0][1]} cells, but the header has {width}"
            )
        layout = self._header_layout(table, ignored)
        numbers = [i for name, (i, _) in layout.items() if name in self.units]
        for line, cells in _with_decimal_points(table, numbers):
            yield f"{source}, line {line}", pick(layout, cells)

    def blocks(
        self, text: str, source: str, ignored: set[str], size: int
    ) -> Iterator[dict[str, tuple[str, ...]]]:
        """Each field's cells as they were written, `size` rows at a time: a quicker `records`.

        The caller must still turn to `records` for any cell that is no plain name or number.
        """
        table = self._table(text, source)
        layout = self._header_layout(table, ignored)
        # Between semicolons, a point may be a thousands separator.
        if table.delimiter == ";" or _open_quote(text) or any(unit for _, unit in layout.values()):
            raise Irregular
        lines = islice(_lines(text), table.header[0], None)
        rows = filter(None, csv.reader(lines, delimiter=table.delimiter, skipinitialspace=True))
        try:
            while block := list(islice(rows, size)):
                if set(map(len, block)) != {len(table.header[1])}:
                    raise Irregular
                columns = list(zip(*block, strict=True))
                yield {name: columns[i] for name, (i, _) in layout.items()}
        except csv.Error:
            raise Irregular from None

    def _table(self, text: str, source: str) -> Table:
        return _find_table(
            text, source, lambda row: sum(self._split(c)[0] in self.names for c in row)
        )

    def _header_layout(self, table: Table, ignored: set[str]) -> Layout:
        with located(f"{table.source}, line {table.header[0]}"):
            layout = self.layout(table.header[1], ignored)
            if missing := [name for name in self.required if name not in layout]:
                raise InputError(f"the header has no {' or '.join(missing)} column; {self.example}")
        return layout

    def layout(self, headings: list[str], ignored: set[str]) -> Layout:
        layout: Layout = {}
        strays = []
        for index, heading in enumerate(headings):
            name, unit = self._split(heading)
            if (field := self.names.get(name)) is None:
                strays.append((name, heading))
            elif field in layout:
                raise InputError(f"{field} is given twice, the second time as {quoted(heading)}")
            else:
                layout[field] = index, unit if self.units.get(field) else ""
        absent = [name for name, field in self.names.items() if field not in layout]
        for name, heading in strays:
            if close := get_close_matches(name, absent, n=1, cutoff=0.75):
                raise InputError(f"unknown field {quoted(heading)}; did you mean {close[0]!r}?")
            if heading:
                ignored.add(heading)
        return layout

    def _split(self, heading: str) -> tuple[str, str]:
        """`Max delay (ms)` or `max_delay_ms` as ("max_delay", "ms")."""
        parts = _HEADING.fullmatch(heading[:200].strip())
        assert parts  # Every part of the pattern is optional.
        if last := re.fullmatch(r"(.+)[\s_-](\S+?)", parts[1]):
            name = _snake_case(last[1])
            if last[2].lower() in self.units.get(self.names.get(name, ""), ()):
                return name, last[2]
        return _snake_case(parts[1]), (parts[2] or "").strip()


def _snake_case(words: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\s-]+", "_", words).lower()


def pick(layout: Layout, cells: list[Any]) -> dict[str, Any]:
    """A row's fields, each bare number with its column's unit."""
    return {
        name: f"{cells[i]} {unit}" if unit and str(cells[i])[-1:].isdigit() else cells[i]
        for name, (i, unit) in layout.items()
        if i < len(cells)
    }


def _find_table(text: str, source: str, score: Callable[[list[str]], int]) -> Table:
    """The header is the early row, and delimiter, that scores highest."""
    best, delimiter, header = -1, ",", (1, [""])
    opening = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    for candidate in _DELIMITERS:
        try:
            for row in _rows(opening, candidate, source, strict=False):
                if (points := score(row[1])) > best:
                    best, delimiter, header = points, candidate, row
        except InputError:
            continue  # The whole text is parsed later, and reports what is wrong with it.
    if best <= 0:
        return Table("", source, header)
    check_extent(source, 0, text.count("\n"))
    return Table(text, source, header, delimiter)


def _lines(text: str) -> Iterator[str]:
    """By the megabyte, since a StringIO takes four bytes for each character."""
    cuts = [0]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + 2**20) + 1 or len(text))
    return chain.from_iterable(io.StringIO(text[start:end]) for start, end in pairwise(cuts))


def _rows(text: str, delimiter: str, source: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            if strict and any("\n" in cell for cell in cells[-1:]) and _open_quote(text):
                raise csv.Error("a quote is never closed")
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: not valid CSV: {error}") from None


def _open_quote(text: str) -> bool:
    return text.count('"') % 2 == 1


def _with_decimal_points(table: Table, columns: Collection[int]) -> Iterator[Row]:
    """The rows with decimal commas in `columns` rewritten. A number with two readings is refused.

    1,500 is 1.5 only if another cell, such as 0,5, shows that the file uses decimal commas;
    in such a file 1.500 may be 1500. So it may between semicolons, unless a cell such as 0.5
    shows decimal points.
    """
    decimal: set[str] = set()
    grouped: dict[str, tuple[int, str]] = {}  # The first cell that might be, for each mark.
    for line, row in table.rows():
        for cell in (row[i] for i in columns if i < len(row)):
            for mark in ",.":
                if mark in cell and _GROUPED[mark].match(cell):
                    grouped.setdefault(mark, (line, cell))
                elif mark not in decimal and mark in cell and _DECIMAL[mark].match(cell):
                    decimal.add(mark)
    commas = "," in decimal
    doubtful = {",": not commas, ".": commas or (table.delimiter == ";" and "." not in decimal)}
    for mark, (line, cell) in grouped.items():
        if doubtful[mark]:
            raise InputError(
                f"{table.source}, line {line}: {quoted(cell)} may be a decimal or a number of "
                "thousands; leave out a thousands separator, or add a 0 to a decimal"
            )
    for line, row in table.rows():
        for i in columns if commas else ():
            if i < len(row) and _DECIMAL[","].match(row[i]):
                row[i] = row[i].replace(",", ".")
        yield line, row


def format_table(rows: Iterable[Iterable[object]]) -> str:
    """The rows as CSV. Text that a spreadsheet would run as a formula gets a quote in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
