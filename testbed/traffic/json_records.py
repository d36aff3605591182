"""JSON Lines, or a JSON list of objects, as the columns of a table."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import orjson

from ...mechanisms.posted.columns import BLOCK
from ...topologies import InputError
from ...topologies.errors import located
from ...topologies.text.columns import Block, Column, Columns, Layout
from ...topologies.text.documents import parse_json
from ...topologies.text.headings import with_unit
from ...topologies.text.rows import COMMENT_MARKS, lines_of

_KEY_END = re.compile(r'"\s*:')


def json_opening(text: str) -> str:
    """`{` for JSON Lines, `[` for a list, and otherwise nothing."""
    lines = (line.lstrip() for line in lines_of(text))
    first = next((line for line in lines if line and not line.startswith(COMMENT_MARKS)), " ")
    return first[0] if first[0] in "{[" else ""


def json_blocks(text: str, source: str, kind: Columns, ignored: dict[str, str]) -> Iterator[Block]:
    """Keys that mean no field are added to `ignored`."""
    is_list = json_opening(text) == "["
    known: dict[tuple[str, ...], Layout] = {}
    for numbers, entries in _listed(text, source) if is_list else _by_line(text, source):
        units: dict[str, str] = {}
        block = Block(source, numbers, {}, units, "entry" if is_list else "line")
        if set(map(type, entries)) != {dict}:
            row = next(row for row, entry in enumerate(entries) if type(entry) is not dict)
            raise InputError(f"{block.place(row)}: a request must be a JSON object")
        shapes = list(map(tuple, entries))
        spellings: dict[str, dict[str, Column]] = {}  # The keys that each field goes by.
        for keys in dict.fromkeys(shapes):
            if keys not in known:
                with located(block.place(shapes.index(keys))):
                    known[keys] = kind.layout(keys, ignored)
            for name, column in known[keys].items():
                spellings.setdefault(name, {})[column.heading] = column
        layout = {name: next(iter(columns.values())) for name, columns in spellings.items()}
        for name, (key, _, unit) in layout.items():
            if len(spellings[name]) == 1:
                block.columns[name], units[name] = [entry.get(key) for entry in entries], unit
            else:
                block.columns[name] = [
                    (own := known[keys].get(name)) and with_unit(entry[own.heading], own.unit)
                    for keys, entry in zip(shapes, entries, strict=True)
                ]
        kind.apply_unit_columns(block.columns, layout, ignored)
        yield block


def _listed(text: str, source: str) -> Iterator[tuple[Sequence[int], list[Any]]]:
    entries = parse_json(text, source)
    for start in range(0, len(entries), BLOCK):
        some = entries[start : start + BLOCK]
        yield range(start + 1, start + len(some) + 1), some


def _by_line(text: str, source: str) -> Iterator[tuple[Sequence[int], list[Any]]]:
    lines, done = lines_of(text), 0
    while written := list(islice(lines, BLOCK)):
        numbers: Sequence[int] = range(done + 1, done + len(written) + 1)
        done += len(written)
        if (entries := _quickly(written)) is None:
            kept = {
                number: line
                for number, line in zip(numbers, map(str.strip, written), strict=True)
                if line and not line.startswith(COMMENT_MARKS)
            }
            numbers = list(kept)
            entries = _quickly(list(kept.values())) or [
                parse_json(line, source, number) for number, line in kept.items()
            ]
        if entries:
            yield numbers, entries


def _quickly(lines: list[str]) -> list[Any] | None:
    """The objects, or None if a line is bad. orjson would let a NUL or a repeated key pass."""
    if "\\u0000" in (joined := "".join(lines)):
        return None
    try:
        entries = list(map(orjson.loads, lines))
        keys = sum(map(len, entries))
    except (orjson.JSONDecodeError, TypeError):
        return None
    return entries if keys == joined.count(":") or keys == len(_KEY_END.findall(joined)) else None
