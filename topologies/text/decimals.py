"""Decimal commas and thousands separators, told apart by the whole file."""

import re
from collections.abc import Callable, Sequence

from ..errors import InputError, quoted

# Cells are searched many at a time, each with a NUL in front, which no text file holds.
_LEAD = r"\0[-+]?"
_GROUP = r"[1-9]\d{0,2}"
_DOUBTFUL = {mark: re.compile(rf"{_LEAD}{_GROUP}[{mark}]\d{{3}}(?![\d.,])") for mark in ",."}
_DECIMAL = {
    mark: re.compile(rf"{_LEAD}(?!{_GROUP}[{mark}]\d{{3}}(?!\d))\d+[{mark}]\d+(?![\d.,])")
    for mark in ",."
}
_SPACES = " '’\xa0\u202f"
_THOUSANDS = re.compile(
    rf"({_LEAD}{_GROUP})(?:((?:[{_SPACES}]\d{{3}})+)(?![\d{_SPACES}]?\d)"
    r"|((?:,\d{3}){2,}|,\d{3}(?=\.\d)|(?:\.\d{3}){2,}|\.\d{3}(?=,\d))(?!\d))"
)
_COMMA = re.compile(rf"({_LEAD}\d+),(?=\d+(?![\d.,]))")
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")


class DecimalMarks:
    """Rewrites numbers with decimal points, and at the end refuses one that has two readings.

    1,500 is 1.5 only if another cell, such as 0,5, shows that the file uses decimal commas;
    in such a file 1.500 may be 1500. So it may between semicolons, unless a cell such as 0.5
    shows decimal points.
    """

    def __init__(self, delimiter: str) -> None:
        self._semicolons = delimiter == ";"
        self._decimal: set[str] = set()
        self._doubtful: dict[str, str] = {}  # For each mark, the first such cell and its place.

    def rewrite(self, cells: Sequence[str], place: Callable[[int], str]) -> Sequence[str]:
        written = joined = "\0" + "\0".join(cells)
        shapes = set(joined.translate(_WITHOUT_DIGITS).split("\0"))
        simple = shapes <= {"", ",", "."}
        if not simple:
            joined = _THOUSANDS.sub(lambda m: m[1] + re.sub(r"\D", "", m[2] or m[3]), joined)
        for mark in filter(written.__contains__, ",."):
            if mark not in self._decimal and _DECIMAL[mark].search(joined):
                self._decimal.add(mark)
            if mark not in self._doubtful and (found := _DOUBTFUL[mark].search(written)):
                row = written.count("\0", 0, found.start())
                self._doubtful[mark] = f"{place(row)}: {quoted(cells[row].strip())}"
        if "," in joined:
            joined = joined.replace(",", ".") if simple else _COMMA.sub(r"\1.", joined)
        return cells if joined == written else joined.split("\0")[1:]

    def check(self) -> None:
        commas = "," in self._decimal
        unclear = {",": not commas, ".": commas or (self._semicolons and "." not in self._decimal)}
        for mark, cell in self._doubtful.items():
            if unclear[mark]:
                raise InputError(
                    f"{cell} may be a decimal or a number of thousands; "
                    "leave out a thousands separator, or add a 0 to a decimal"
                )
