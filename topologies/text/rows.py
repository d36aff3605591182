"""Delimited text as rows of cells, without its comments."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import accumulate, chain, islice, pairwise
from typing import NamedTuple

from ..errors import InputError

DELIMITERS = ",;\t|"
COMMENT_MARKS = ("#", "//", "%")

_COMMENT_LINE = re.compile(r"\n[ \t]*((?:#|//|%)[^\n]*)")
# `Router #2` is a name, so after text only a mark that is followed by a space and a word counts.
_REMARK = re.compile(r"\s+(?:#|//)\s+(?!\d)|\s+#$")
_REMARK_AFTER_NUMBER = re.compile(r"(?<=\S)\s*#|\s+//|^#\s")


class Row(NamedTuple):
    line: int
    cells: list[str]


def lines_of(text: str) -> Iterator[str]:
    """By the megabyte, since a StringIO takes four bytes for each character."""
    cuts = [0]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + 2**20) + 1 or len(text))
    return chain.from_iterable(io.StringIO(text[start:end]) for start, end in pairwise(cuts))


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells. A space as the delimiter stands for any run of spaces and tabs."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A line too long for a cell is no header, and is reported with the rows.
        return []
    return [cell.strip() for cell in cells]


def without_comments(
    text: str, delimiter: str, names: Collection[str] = ()
) -> tuple[str, dict[int, str]]:
    """The text with its comment lines emptied, and those lines by their number.

    A line inside a quoted cell is no comment, and neither is a row that begins with one of `names`.
    """
    if not any(mark in text for mark in COMMENT_MARKS):
        return text, {}
    text = "\n" + text
    pieces, comments = [], {}
    kept = seen = line = quotes = 0
    for found in _COMMENT_LINE.finditer(text):
        line += text.count("\n", seen, found.start(1))
        quotes += text.count('"', seen, found.start())
        seen = found.start(1)
        if quotes % 2 == 0 and found[1].partition(delimiter)[0].strip() not in names:
            comments[line] = found[1]
            pieces.append(text[kept : found.start() + 1])
            kept = seen = found.end()
    return "".join([*pieces, text[kept:]])[1:], comments


def without_remark(cell: str, numeric: bool) -> str:
    """A row's last cell, less a comment after it."""
    found = (_REMARK_AFTER_NUMBER if numeric else _REMARK).search(cell)
    return cell[: found.start()] if found else cell


def row_blocks(
    text: str, delimiter: str, source: str, size: int
) -> Iterator[tuple[range | list[int], list[list[str]]]]:
    """The rows as they were written, `size` at a time, after their line numbers."""
    lines = lines_of(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    unclosed, done = text.count('"') % 2 == 1, 0
    try:
        while rows := list(islice(reader, size)):
            numbers: range | list[int] = range(done + 1, done + len(rows) + 1)
            if reader.line_num != numbers[-1] or unclosed:
                heights = [1 + sum(cell.count("\n") for cell in row) for row in rows]
                numbers = list(accumulate(heights[:-1], initial=done + 1))
                for line, row in zip(numbers, rows, strict=True) if unclosed else ():
                    if row and "\n" in row[-1].strip():
                        raise InputError(
                            f"{source}, line {line}: not valid CSV: a quote is never closed"
                        )
            done = reader.line_num
            yield numbers, rows
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: not valid CSV: {error}") from None


def filled_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The rows that hold anything, with spaces and empty cells at the end trimmed."""
    for numbers, rows in row_blocks(text, delimiter, source, 64):
        for line, row in zip(numbers, rows, strict=True):
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)


def likeliest_delimiter(text: str) -> str:
    """For a table with no known heading: the first mark that most of its early lines hold."""
    filled = (line.strip(" \n") for line in lines_of(text) if line.strip())
    early = [line for line in islice(filled, 200) if not line.startswith(COMMENT_MARKS)]
    early = [_REMARK.split(line[:2000].partition("{")[0])[0] for line in early]
    # Commas come last, since beside another mark they are decimal.
    return next((mark for mark in ";\t|," if sum(mark in x for x in early) * 2 > len(early)), " ")
