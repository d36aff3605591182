"""A file that the user names, with the options that follow its name: `net.json:delay_unit=us`."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, located, quoted, unknown
from .files import Guess, decode_guessing, read_bytes
from .workbooks import is_workbook, read_sheet


@dataclass(frozen=True)
class Source:
    """`name` is how messages begin: the path and, in a workbook, the sheet."""

    path: Path
    name: str
    text: str
    options: Mapping[str, str] = field(default_factory=dict)
    guess: Guess | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def is_sheet(self) -> bool:
        return self.name != str(self.path)


def split_name(name: str | os.PathLike[str]) -> tuple[Path, str]:
    """The path, and what follows its colon. A file that has the whole name is meant as it is."""
    whole = os.fspath(name)
    for colon in () if os.path.exists(whole) else re.finditer(r":(?=[\w-]+=)", whole):
        if os.path.exists(whole[: colon.start()]):
            return Path(whole[: colon.start()]), whole[colon.end() :]
    return Path(whole), ""


def parse_file_options(path: Path, written: str, allowed: Collection[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    with located(str(path)):
        for part in re.split(r",(?=\s*[\w-]+=)", written) if written else ():
            key, _, value = (piece.strip() for piece in part.partition("="))
            key = key.replace("-", "_")
            if key not in allowed:
                raise unknown("option", key, allowed)
            if key in options or not value:
                raise InputError(f"option {key} needs one value")
            options[key] = value
    return options


def read_source(
    path: Path,
    options: Mapping[str, str],
    limit: int,
    fits: Callable[[str], bool],
    *,
    any_code_page: bool = False,
) -> Source:
    """A text file, or the first sheet of a workbook whose text `fits`.

    Pass `any_code_page` only where a wrong guess at it will be noticed.
    """
    data = read_bytes(path, limit)
    if is_workbook(data):
        sheet = read_sheet(data, path, limit, options.get("sheet"), fits)
        name = f"{path}, sheet {quoted(sheet.name)}"
        return Source(path, name, sheet.text, options, notes=sheet.notes)
    if "sheet" in options:
        raise InputError(f"{path}: not a workbook, so it has no sheet {quoted(options['sheet'])}")
    text, guess = decode_guessing(data, path, any_code_page=any_code_page)
    return Source(path, str(path), text, options, guess)
