"""Excel and OpenDocument workbooks, whose sheets are read as the CSV that they would save."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from datetime import date, time, timedelta
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, located, quoted, some, unknown
from .files import NOT_TEXT

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_CELLS = 20_000_000
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*[^/]>')
# An error such as #N/A, or a formula that no program has calculated, would pass for an empty cell.
_NO_VALUE = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"|(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>|</c>))'
)


class Sheet(NamedTuple):
    name: str
    text: str
    notes: list[str]


def is_workbook(data: bytes) -> bool:
    """Whether it is a zip file, as .xlsx and .ods are, or an .xls file."""
    return data.startswith(_MARKS)


def read_sheet(
    data: bytes, path: Path, limit: int, name: str | None, fits: Callable[[str], bool]
) -> Sheet:
    """The sheet called `name`, or else the first visible one whose text `fits`, or the fullest."""
    import python_calamine as calamine

    texts: dict[str, str] = {}
    try:
        with located(str(path)):
            notes = _inspect(data, limit) if data.startswith(_MARKS[0]) else []
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            if name is not None and name not in book.sheet_names:
                raise unknown("sheet", name, book.sheet_names)
        for sheet in book.sheets_metadata:
            shown = sheet.visible == calamine.SheetVisibleEnum.Visible
            wanted = sheet.name == name if name else shown
            if wanted and sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
                texts |= {sheet.name: text.getvalue()} if rows else {}
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(f"{path}: {NOT_TEXT}") from None
    if not texts:
        raise InputError(f"{path}: the {'sheet' if name else 'workbook'} is empty")
    fullest = max(texts, key=lambda title: len(texts[title]))
    chosen = next((title for title, text in texts.items() if fits(text)), fullest)
    if others := [title for title in texts if title != chosen]:
        notes.append(
            f"sheet {quoted(chosen)} is read, and not {some(others)}; "
            ":sheet=NAME after the file's name chooses another"
        )
    return Sheet(chosen, texts[chosen], [f"{path}: {note}" for note in notes])


def _inspect(data: bytes, limit: int) -> list[str]:
    """Refuse what would unpack to far more than its size, and tell of cells with no value."""
    notes = []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * limit:
            raise InputError(f"unpacked, it is larger than the limit of {limit >> 18} MiB")
        for member in archive.namelist():
            if not (numbered := re.fullmatch(r"xl/worksheets/(\w+)\.xml", member)):
                continue
            xml = archive.read(member)
            columns, height = set(), 0
            for found in _CELL.finditer(xml):
                columns.add(found[1])
                height = max(height, int(found[2]))
            last = max(columns, key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - 64) * 26**power for power, letter in enumerate(last[::-1]))
            if width * height > _MOST_CELLS:  # A sheet is held as a full rectangle.
                raise InputError(
                    f"{numbered[1]} reaches column {last.decode()} and row {height}, which is "
                    f"more than the limit of {_MOST_CELLS:,} cells; delete the stray ones"
                )
            if cells := [cell.decode() for cell in _NO_VALUE.findall(xml)]:
                notes.append(
                    f"errors and formulas with no saved result are read as empty: {len(cells)}, "
                    f"in {numbered[1]} at {some(cells)}"
                )
    return notes


def _cell(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))  # Node 7 is stored as 7.0.
        return repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r}s"
    return " ".join(str(value).replace("\0", "").splitlines())  # So that lines count the rows.
