"""Tables as spreadsheets save them: any usual delimiter, a title above, comments among the rows."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from ..errors import InputError, located, some
from ..quantities import RATE
from .columns import Block, Columns, Layout
from .decimals import DecimalMarks
from .documents import check_extent
from .rows import (
    COMMENT_MARKS,
    DELIMITERS,
    Row,
    lines_of,
    row_blocks,
    split_line,
    without_comments,
    without_remark,
)

_HEADER_WITHIN = 20  # Lines that are neither blank nor comments.
_LONGEST_PREAMBLE = 500
_BLOCK = 2048
_OTHER_RATE_UNIT = re.compile(r"\b(?:[kgt]b(?:it)?s?(?:ps|/s)|bits?/s|bps)\b", re.I)


@dataclass
class Table:
    """The rows below `header`. Reading them fills `ignored` and `notes`."""

    text: str
    source: str
    kind: Columns
    header: Row
    delimiter: str
    ignored: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def layout(self) -> Layout:
        with located(f"{self.source}, line {self.header.line}"):
            layout = self.kind.layout(self.header.cells, self.ignored)
            if missing := [name for name in self.kind.required if name not in layout]:
                raise InputError(
                    f"the header has no {' or '.join(missing)} column; {self.kind.example}"
                )
        return layout

    def blocks(self, names: Collection[str] = ()) -> Iterator[Block]:
        """The cells, with decimal points. A row that begins with one of `names` is no comment."""
        check_extent(self.source, 0, self.text.count("\n"))
        layout = self.layout()
        units = {name: column.unit for name, column in layout.items()}
        numeric = {column.position for name, column in layout.items() if name in self.kind.units}
        body = self._body(layout, names)
        remarks = "#" in body or "//" in body
        # A comma can be inside a cell only if it is not the delimiter, or the cell is quoted.
        marked = self.delimiter != "," or '"' in body
        marks = DecimalMarks(self.delimiter)
        for written_at, written in row_blocks(body, self.delimiter, self.source, _BLOCK):
            numbers: Sequence[int] = written_at
            if (cells := self._regular(written, remarks)) is None:
                rows = list(self._tidied(written_at, written, numeric))
                if not rows:
                    continue
                numbers = [row.line for row in rows]
                cells = list(zip(*(row.cells for row in rows), strict=True))
            block = Block(self.source, numbers, {}, units)
            for name, column in layout.items():
                block.columns[name] = cells[column.position]
                if marked and column.position in numeric:
                    block.columns[name] = marks.rewrite(cells[column.position], block.place)
            self.kind.apply_unit_columns(block.columns, layout, self.ignored)
            yield block
        marks.check()

    def _body(self, layout: Layout, names: Collection[str]) -> str:
        """The text with its title, header and comments emptied; lines keep their numbers."""
        above = list(islice(lines_of(self.text), self.header.line))
        stated = any(
            column.unit and self.kind.units.get(name) is RATE for name, column in layout.items()
        )
        for line, title in enumerate(() if stated else above[:-1], 1):
            if unit := _OTHER_RATE_UNIT.search(title):
                self.notes.append(
                    f"{self.source}, line {line}: {unit[0]} above the header is not applied, and "
                    "bare rates are in Mbit/s; put the unit in the heading"
                )
                break
        body = "\n" * len(above) + self.text[sum(map(len, above)) :]
        body, comments = without_comments(body, self.delimiter, names)
        if skipped := [
            line
            for line, comment in comments.items()
            if self.delimiter != " " and self._could_be_row(split_line(comment, self.delimiter))
        ]:
            self.notes.append(
                f"{self.source}: rows that are commented out are skipped: "
                f"{len(skipped)}, at line {some(skipped)}"
            )
        return body

    def _could_be_row(self, cells: list[str]) -> bool:
        return len(cells) == len(self.header.cells) and any(cells[1:])

    def _regular(self, rows: list[list[str]], remarks: bool) -> list[tuple[str, ...]] | None:
        """The columns, if no row needs a closer look."""
        if set(map(len, rows)) != {len(self.header.cells)}:
            return None
        columns = list(zip(*rows, strict=True))
        first = set(map(str.strip, columns[0]))
        if "" in first or self.header.cells[0] in first:
            return None
        if remarks and re.search("#|//", "".join(columns[0] + columns[-1])):
            return None
        return columns

    def _tidied(
        self, numbers: Iterable[int], rows: list[list[str]], numeric: set[int]
    ) -> Iterator[Row]:
        """The rows at the header's width, without blank ones and repeats of the header."""
        width = len(self.header.cells)
        for line, row in zip(numbers, rows, strict=True):
            cells = [cell.strip() for cell in row]
            if self.delimiter == " ":
                marks = (i for i, cell in enumerate(cells) if i and cell.startswith(("#", "//")))
                del cells[next(marks, len(cells)) :]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            last = min(width, len(cells)) - 1
            if (kept := without_remark(cells[last], last in numeric)) != cells[last]:
                cells[last:] = [kept]
            if any(cells[width:]) and not cells[width].startswith(("#", "//")):
                raise InputError(
                    f"{self.source}, line {line}: {len(cells)} cells, but the header has {width}"
                )
            cells = cells[:width] + [""] * (width - len(cells))
            if cells != self.header.cells:
                yield Row(line, cells)


def find_table(text: str, source: str, kind: Columns) -> Table | None:
    """The header is the early line, and delimiter, that names the most fields, if any does."""
    early: list[tuple[int, str]] = []
    plain: list[str] = []
    for number, line in enumerate(islice(lines_of(text), _LONGEST_PREAMBLE), 1):
        if line.strip(DELIMITERS + " \n"):
            early.append((number, line.rstrip("\n")))
            plain += [] if line.lstrip().startswith(COMMENT_MARKS) else [line]
            if len(plain) == _HEADER_WITHIN:
                break
    best, table = (False, False, 0), None
    for delimiter in DELIMITERS + " ":
        if delimiter == " " and best[0]:
            break
        widths = {len(split_line(without_remark(line, False), delimiter)) for line in plain[-2:]}
        for number, line in early:
            comment = line.lstrip().startswith(COMMENT_MARKS)
            words = without_remark(line.lstrip("#%/ \t"), numeric=False)
            cells = split_line(words if delimiter == " " else line, delimiter)
            found = set(kind.meanings(cells))
            complete = found.issuperset(kind.required)
            # Any sentence splits at spaces, and many hold `from` and `to`.
            wordy = comment and 2 * len(found) <= len(cells)
            if delimiter == " " and (wordy or not complete or len(cells) not in widths):
                continue
            score = (complete, not comment, len(found))
            if found and score > best and (complete or not comment):
                cells[-1] = without_remark(cells[-1], numeric=False)
                best, table = score, Table(text, source, kind, Row(number, cells), delimiter)
    return table


def format_table(rows: Iterable[Iterable[object]]) -> str:
    """The rows as CSV. Text that a spreadsheet would run as a formula gets a quote in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
