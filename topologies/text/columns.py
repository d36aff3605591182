"""What the headings of a table, or the keys of a record, mean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import InputError, quoted, some
from ..quantities import RATE, Units, plain_unit
from .headings import Heading, split_heading, with_unit

END_NAMES = dict.fromkeys(("src", "source", "from", "origin"), "src")
END_NAMES |= dict.fromkeys(("dst", "destination", "dest", "target", "to"), "dst")
END_SYNONYMS = {
    f"{name}_{noun}": end
    for name, end in END_NAMES.items()
    for noun in ("node", "id", "node_id", "switch", "router", "site", "name")
}
_UNIT = "unit of "


class Column(NamedTuple):
    heading: str
    position: int
    unit: str


Layout = dict[str, Column]


@dataclass(frozen=True)
class Block:
    """Some rows by the column. `units` holds the unit that each field's heading states."""

    source: str
    numbers: Sequence[int]
    columns: dict[str, Sequence[Any]]
    units: Mapping[str, str]
    counted_in: str = "line"

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counted_in} {self.numbers[row]}"

    def records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each row's place and fields, a bare number with its column's unit."""
        for row, cells in enumerate(zip(*self.columns.values(), strict=True)):
            pairs = zip(self.columns, cells, strict=True)
            yield self.place(row), {k: with_unit(v, self.units.get(k, "")) for k, v in pairs}


@dataclass(frozen=True)
class Columns:
    """A kind of table: the field that each heading in `names` means, and the numbers' units.

    A heading that is nearly one of `names` is refused as misspelt. `synonyms` are looser: one
    counts only if no other heading gives its field, and a near miss is only pointed out.
    """

    names: Mapping[str, str]
    units: Mapping[str, Units]
    required: tuple[str, ...]
    example: str
    synonyms: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _fields(self) -> dict[str, str]:
        fields = {**self.synonyms, **self.names}
        fields |= {name.replace("_", ""): meant for name, meant in fields.items()}
        measured = {name: meant for name, meant in fields.items() if self.units.get(meant)}
        for word in ("unit", "units"):
            fields |= {f"{name}_{word}": _UNIT + meant for name, meant in measured.items()}
            fields[word] = _UNIT + next(k for k, units in self.units.items() if units is RATE)
        return fields

    @cached_property
    def _units(self) -> dict[str, Units]:
        return {name: self.units.get(meant, {}) for name, meant in self._fields.items()}

    def split(self, heading: str) -> Heading:
        return split_heading(heading, self._units)

    def meanings(self, headings: list[str]) -> list[str]:
        """The fields that these headings name."""
        names = (
            self.split(heading).name for heading in headings[:100] if not heading[:1].isdigit()
        )
        return [self._fields[name] for name in names if name in self._fields]

    def layout(self, headings: Sequence[str], ignored: dict[str, str]) -> Layout:
        """Headings that mean no field are added to `ignored`, each with a hint or with ""."""
        layout: Layout = {}
        split = [self.split(heading) for heading in headings]
        strays = []
        for i in sorted(range(len(split)), key=lambda i: split[i].name not in self.names):
            name, meant = split[i].name, self._fields.get(split[i].name)
            if meant and meant not in layout:
                layout[meant] = Column(headings[i], i, split[i].unit if self._units[name] else "")
            elif name in self.names or (meant and split[layout[meant].position].name == name):
                raise InputError(
                    f"{meant} is given twice, the second time as {quoted(headings[i])}"
                )
            elif headings[i]:
                strays.append(i)
        absent = [name for name, meant in self.names.items() if meant not in layout]
        loose = [name for name, meant in self.synonyms.items() if meant not in layout]
        for i in strays:
            if close := get_close_matches(split[i].name, absent, n=1, cutoff=0.75):
                raise InputError(f"unknown field {quoted(headings[i])}; did you mean {close[0]!r}?")
            if headings[i] not in ignored:
                close = get_close_matches(split[i].name, loose, n=1, cutoff=0.8)
                ignored[headings[i]] = f" (did you mean {close[0]!r}?)" if close else ""
        return layout

    def apply_unit_columns(
        self, columns: dict[str, Sequence[Any]], layout: Layout, ignored: dict[str, str]
    ) -> None:
        """Move the cells of a column such as `rate_unit` behind the numbers that they are for."""
        for name in [name for name in columns if name.startswith(_UNIT)]:
            units, meant = (
                [str(unit or "").strip() for unit in columns.pop(name)],
                name[len(_UNIT) :],
            )
            known = self.units[meant]
            if meant in columns and any(plain_unit(unit).lower() in known for unit in set(units)):
                columns[meant] = list(map(with_unit, columns[meant], units))
            elif any(units):  # A column called `unit` may as well name a department.
                ignored.setdefault(layout[name].heading, "")


def listed(ignored: Mapping[str, str]) -> str:
    """The ignored headings, for a warning."""
    return some((quoted(heading) + ignored[heading] for heading in sorted(ignored)), 20, str)
