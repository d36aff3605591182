"""The ledger's tables, declared once for both back ends.

A table or an index that is added here is made when a ledger is next opened for writing, and is
copied with the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..model.money import Entry

VERSION = 3
LIVE = "state IN ('pending', 'scheduled', 'up', 'down')"

Row = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` are by name, each INTEGER, REAL or TEXT, and NOT NULL unless `optional`.

    A row replaces the one with the same `key`, which is its first columns.
    A table without a key is a log: its rows are
    numbered in the column `serial` as they are committed, and one that repeats the `unique` columns
    of another is dropped. `indexes` are by name, each the text that follows `ON table`.
    """

    name: str
    columns: Mapping[str, str]
    key: tuple[str, ...] = ()
    serial: str = "rowid"
    unique: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    indexes: Mapping[str, str] = field(default_factory=dict)
    unique_indexes: Mapping[str, str] = field(default_factory=dict)

    @property
    def stored(self) -> dict[str, str]:
        """The columns, with a log's serial number first."""
        return ({} if self.key else {self.serial: "INTEGER"}) | dict(self.columns)

    @property
    def order(self) -> str:
        return ", ".join(self.key or (self.serial,))

    def definition(self, types: Mapping[str, str], *, has_rowid: bool) -> Iterator[str]:
        """The statements that make whatever is missing of it, given a back end's types."""
        implicit = has_rowid and self.order == "rowid"
        parts = [
            f"{name} {types[kind]}{' NOT NULL' * (name not in self.optional)}"
            for name, kind in (self.columns if implicit else self.stored).items()
        ]
        parts += [f"PRIMARY KEY ({self.order})"] * (not implicit)
        parts += [f"UNIQUE ({', '.join(self.unique)})"] * bool(self.unique)
        yield f"CREATE TABLE IF NOT EXISTS {self.name} ({', '.join(parts)})"
        for kind, indexes in (("UNIQUE INDEX", self.unique_indexes), ("INDEX", self.indexes)):
            for name, index in indexes.items():
                yield f"CREATE {kind} IF NOT EXISTS {name} ON {self.name} {index}"


FLOWS = Table(
    "flows",
    {"id": "INTEGER", "tenant": "TEXT", "key": "TEXT", "state": "TEXT", "record": "TEXT"},
    key=("id",),
    optional=("key",),
    indexes={"flows_live": f"(id) WHERE {LIVE}", "flows_by_tenant": "(tenant, id)"},
    unique_indexes={"flows_by_key": "(tenant, key) WHERE key IS NOT NULL"},
)
EVENTS = Table(
    "events",
    {"flow": "INTEGER", "time": "REAL", "event": "TEXT", "detail": "TEXT"},
    indexes={"events_by_flow": "(flow)"},
)
FACTS = Table("facts", {"kind": "TEXT", "key": "TEXT", "value": "TEXT"}, key=("kind", "key"))
SETTLEMENTS = Table(
    "settlements",
    {"flow": "INTEGER", "relay": "TEXT", "record": "TEXT"},
    serial="id",
    unique=("flow", "relay"),
)
ENTRIES = Table(
    "entries",
    {
        "flow": "INTEGER",
        "tenant": "TEXT",
        "kind": "TEXT",
        "start": "REAL",
        "finish": "REAL",
        "amount": "TEXT",  # Millionths can outgrow an integer of 64 bits.
    },
    indexes={"entries_by_tenant": "(tenant, finish)"},
)

TABLES = (FLOWS, EVENTS, FACTS, SETTLEMENTS, ENTRIES)


def entry_row(entry: Entry) -> Row:
    return (*entry[:-1], str(entry.amount))


def row_entry(row: Row) -> Entry:
    return Entry._make((*row[:-1], int(row[-1])))
