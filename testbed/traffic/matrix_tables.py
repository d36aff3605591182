"""Traffic matrices as grids of numbers: square tables, and a matrix to a line."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, islice

import numpy as np

from ...mechanisms.arrays import Floats, Ints
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.quantities import RATE, parse_duration, parse_rate, plain_unit, unit_size
from ...topologies.text.decimals import DecimalMarks
from ...topologies.text.headings import with_unit
from ...topologies.text.rows import (
    Row,
    filled_rows,
    likeliest_delimiter,
    without_comments,
    without_remark,
)
from ...topologies.text.sources import Source
from ...topologies.text.timestamps import Timestamps
from .request_tables import NodeNames

_ABILENE_UNIT = 100 * 8 / 300 / 1e6
_ABILENE_ESTIMATES = 5  # Its original files follow each measured value with four estimates.
_ARROW = re.compile(r"\s*(?:->|→|>|-|_|:|/| to )\s*")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?|-|")
_WORD = re.compile(r"[a-z]+(?:/s(?:ec)?| per second)?", re.I)


@dataclass(frozen=True, eq=False)
class Matrix:
    """`rates[k]` Mbit/s from the network's node `src[k]` to `dst[k]`. No pair comes twice."""

    place: str
    src: Ints
    dst: Ints
    rates: Floats
    time: datetime | float | None = None
    interval: float | None = None


def natural_order(name: str) -> list[str | int]:
    """A key that sorts `s2` before `s10`."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,30})", name))]


class Grid:
    """Reads one table. A row is a source, and a column a destination."""

    def __init__(self, source: Source, network: Network) -> None:
        self._source, self._network, self._names = source, network, NodeNames(network)
        self._delimiter = likeliest_delimiter(source.text)
        self._marks = DecimalMarks(self._delimiter)
        self._timestamps = Timestamps(source.text, source.options)
        self._unit = source.options.get("rate_unit", "")
        self._bare = False

    def matrices(self) -> list[Matrix]:
        body, comments = without_comments(self._source.text, self._delimiter, self._names.known)
        rows = self._without_remarks(filled_rows(body, self._delimiter, self._source.name))
        above: list[Row] = []
        for row in rows:
            if self._holds_rates(row.cells, above):
                break
            above.append(row)
        else:
            raise InputError(f"{self._source.name}: holds no rows of rates")
        second = list(islice(rows, 1))
        if not (above and self._names.get(above[-1].cells[-1])) and self._is_numbered_header(
            row, second
        ):
            above, data = [*above, row], chain(second, rows)
        else:
            data = chain([row], second, rows)
        header = above[-1] if above and self._is_header(above[-1], row) else None
        titles = [" ".join(title.cells[:1] if title is header else title.cells) for title in above]
        preamble = " ".join([*(text for n, text in comments.items() if n < row.line), *titles])
        self._unit = self._unit or _unit_in(preamble)
        if header and (pairs := self._pairs(header)):
            found = list(self._by_line(data, *pairs))
        elif header:
            found = list(self._under_header(header, data))
        else:
            found = self._without_header(row, data)
        self._marks.check()
        if stated := re.search(r"(?:interval|granularity)\W+([\d.]+ ?[a-z]*)", preamble, re.I):
            with located(self._source.name):
                interval = parse_duration("interval", stated[1])
            found = [replace(matrix, interval=interval) for matrix in found]
        return self._in_likeliest_unit(found) if self._bare and not self._unit else found

    def _without_remarks(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if "#" in "".join(cells[1:]) and self._delimiter == " ":
                cells = cells[: next((i for i, c in enumerate(cells) if i and c[:1] == "#"), None)]
            yield Row(line, [*cells[:-1], without_remark(cells[-1], numeric=False)])

    def _holds_rates(self, cells: list[str], above: list[Row]) -> bool:
        """Whether it is the first row of numbers. A bad cell must not make it pass for a title."""
        rates = [
            cell
            for cell in cells[1:]
            if _NUMERIC.fullmatch(cell) or (cell[0].isdigit() and not self._names.get(cell))
        ]
        if 2 * len(rates) < len(cells) - 1 or not any(map(str.isdigit, "".join(rates))):
            return False
        headed = above and any(map(self._names.get, above[-1].cells))
        begun = _NUMERIC.fullmatch(cells[0][:1]) or self._names.get(cells[0])
        return bool(headed or begun or len(rates) == len(cells) - 1 > 1)

    def _is_numbered_header(self, row: Row, second: list[Row]) -> bool:
        """Where nodes are numbers, only its corner tells a header from a row."""
        cornered = not self._names.get(row.cells[0])
        names = row.cells[cornered:]
        if len(names) < 2 or len(set(names)) < len(names) or not all(map(self._names.get, names)):
            return False
        if cornered:
            return not row.cells[0][:1].isdigit()
        return bool(second) and len(second[0].cells) > len(row.cells)

    def _is_header(self, row: Row, first: Row) -> bool:
        named = sum(bool(self._names.get(cell)) for cell in row.cells)
        as_wide = self._delimiter != " " and len(row.cells) >= max(len(first.cells) - 1, 2)
        return named * 2 > len(row.cells) or as_wide or bool(self._pairs(row))

    def _pairs(self, header: Row) -> tuple[Ints, Ints] | None:
        """The ends of each column, under headings such as `a->b`."""
        pairs = []
        for number, heading in enumerate(header.cells):
            halves = ((heading[: m.start()], heading[m.end() :]) for m in _ARROW.finditer(heading))
            if ends := next((ends for ends in halves if all(map(self._names.get, ends))), None):
                pairs.append([self._index(header, end) for end in ends])
            elif number or self._names.get(heading):
                return None
        if len(set(map(tuple, pairs))) < len(pairs):
            raise InputError(f"{self._place(header)}: a pair of nodes heads two columns")
        return (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) if pairs else None

    def _under_header(self, header: Row, rows: Iterable[Row]) -> Iterator[Matrix]:
        cornered = not self._names.get(header.cells[0])
        columns = [self._index(header, name) for name in header.cells[cornered:]]
        if len(set(columns)) < len(columns):
            raise InputError(f"{self._place(header)}: a node heads two columns")
        table: dict[int, Floats] = {}
        named = None
        for row in rows:
            if row.cells == header.cells:
                continue
            if named is None:
                extra = len(row.cells) > len(columns) or not _NUMERIC.fullmatch(row.cells[0])
                named = cornered or extra
            source = self._index(row, row.cells[0]) if named else columns[len(table) % len(columns)]
            if source in table:  # A source that comes again begins the next matrix.
                if len(table) < len(columns):
                    raise InputError(f"{self._place(row)}: {quoted(row.cells[0])} has two rows")
                yield _square(self._place(header), table, columns)
                table, header = {}, Row(row.line, header.cells)
            table[source] = self._rates(row, int(named), len(columns), pad=True)
        if not named and len(table) < len(columns):
            raise InputError(
                f"{self._place(header)}: {len(columns)} columns, but {len(table)} rows"
            )
        yield _square(self._place(header), table, columns)

    def _without_header(self, first: Row, rows: Iterable[Row]) -> list[Matrix]:
        count, width = len(self._network.nodes), len(first.cells)
        if not _NUMERIC.fullmatch(first.cells[0]) and self._names.get(first.cells[0]):
            rows = list(rows)
            names = list(dict.fromkeys(row.cells[0] for row in rows))
            return list(self._under_header(Row(first.line, ["", *names]), rows))
        shapes = (count, count**2, count**2 + 1, count**2 - count, count**2 - count + 1)
        if width not in (*shapes, _ABILENE_ESTIMATES * count**2):
            raise InputError(
                f"{self._place(first)}: {width} numbers, but with {count} nodes a row of a matrix "
                f"has {count}, and a whole matrix {count**2}"
            )
        order = self._order(first)
        if width == count:
            rows = list(rows)
            names = [self._network.nodes[i].name for i in order]
            labelled = (Row(r.line, [names[i % count], *r.cells]) for i, r in enumerate(rows))
            if len(rows) % count:
                raise InputError(f"{self._place(first)}: {count} columns, but {len(rows)} rows")
            return list(self._under_header(Row(first.line, ["", *names]), labelled))
        if width not in shapes:
            rows = (Row(row.line, row.cells[::_ABILENE_ESTIMATES]) for row in rows)
        src, dst = np.repeat(order, count), np.tile(order, count)
        if width < count**2:
            src, dst = src[src != dst], dst[src != dst]
        return list(self._by_line(rows, src, dst))

    def _order(self, first: Row) -> Ints:
        names = [node.name for node in self._network.nodes]
        chosen = self._source.options.get("order")
        if chosen not in (None, "name", "network"):
            raise InputError(
                f"{self._source.name}: order must be name or network, not {quoted(chosen)}"
            )
        order = names if chosen == "network" else sorted(names, key=natural_order)
        if not chosen:
            self._source.notes.append(
                f"{self._place(first)}: no nodes are named, so they are taken sorted by name, from "
                f"{quoted(order[0])} to {quoted(order[-1])}"
                + "; :order=network after the file's name keeps the network's order"
                * (order != names)
            )
        return np.array([self._network.index(name) for name in order])

    def _by_line(self, rows: Iterable[Row], src: Ints, dst: Ints) -> Iterator[Matrix]:
        timed = None
        for row in rows:
            timed = len(row.cells) > len(src) if timed is None else timed
            time: datetime | float | None = None
            if timed:
                with located(self._place(row)):
                    stamp = row.cells[0]
                    time = self._timestamps.parse("time", stamp) or parse_duration("time", stamp)
            yield Matrix(self._place(row), src, dst, self._rates(row, int(timed), len(src)), time)

    def _rates(self, row: Row, skip: int, width: int, *, pad: bool = False) -> Floats:
        cells, place = row.cells[skip:], self._place(row)
        # Between spaces no cell is empty, so a short row has lost one.
        if len(cells) > width or (len(cells) < width and not (pad and self._delimiter != " ")):
            raise InputError(f"{place}: {len(cells)} rates, where {width} are needed")
        numbers = [*self._marks.rewrite(cells, lambda _: place), *[""] * (width - len(cells))]
        with located(place):
            size = unit_size("rates", self._unit or "Mbit/s", RATE)
            assert size  # The unit has been checked.
            try:
                rates = np.array(numbers, np.float64)
                rates = rates * float(size) if size >= 1 else rates / float(1 / size)
                self._bare = True
            except ValueError:
                given = ["0" if cell in ("", "-") else cell for cell in numbers]
                self._bare |= any(c.strip("0.") and with_unit(c, "?") != c for c in given)
                rates = np.array([parse_rate("a rate", with_unit(c, self._unit)) for c in given])
            if (bad := ~((rates >= 0) & (rates < np.inf))).any():
                raise InputError(
                    f"a rate must be a number from 0 up, not {quoted(cells[bad.argmax()])}"
                )
        return rates

    def _in_likeliest_unit(self, found: list[Matrix]) -> list[Matrix]:
        """Abilene's measurements are passed around as bare numbers, in a unit of their own."""
        abilene = len(self._names.known) == 12 and any(map(self._names.get, ("ATLAM5", "ATLA-M5")))
        counted = abilene and bool(np.median([matrix.rates.sum() for matrix in found]) > 1e6)
        unit = "Abilene's, 100 bytes in 5 minutes" if counted else "Mbit/s"
        self._source.notes.append(
            f"{self._source.name}: no unit is stated, so it is taken to be {unit}; "
            ":rate_unit=kbit/s after the file's name would set another"
        )
        return [replace(m, rates=m.rates * _ABILENE_UNIT) for m in found] if counted else found

    def _index(self, row: Row, name: str) -> int:
        with located(self._place(row)):
            return self._network.index(self._names.find(name))

    def _place(self, row: Row) -> str:
        return f"{self._source.name}, line {row.line}"


def _square(place: str, table: dict[int, Floats], columns: list[int]) -> Matrix:
    src, dst = np.repeat(list(table), len(columns)), np.tile(columns, len(table))
    return Matrix(place, src, dst, np.concatenate(list(table.values())))


def _unit_in(text: str) -> str:
    """The first rate's unit in a title, a comment or a table's corner."""
    words = (found[0] for found in _WORD.finditer(text))
    timed = (word for word in words if re.search("ps$|/|per", word, re.I))
    return next((word for word in timed if plain_unit(word).lower() in RATE), "")
