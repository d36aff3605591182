"""Copying a whole ledger between files and databases, and checking one."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, Protocol

from ...topologies import InputError
from .backend import DatabaseError, Snapshot, opening
from .location import Location
from .migration import entries_of_version_1
from .reading import open_snapshot
from .records import decode_flow
from .sqlite import SqliteCopy
from .tables import ENTRIES, FACTS, FLOWS, SETTLEMENTS, TABLES, Row, Table, entry_row


class Contents(NamedTuple):
    """`rows` are by table. `in_use` says whether a controller has the ledger that was read."""

    version: int
    rows: dict[str, int]
    in_use: bool


class _Copy(Protocol):
    """Nothing of it stays unless `finish` is called before `close`."""

    def begin(self) -> None: ...
    def fill(self, table: Table, rows: Iterable[Row]) -> None: ...
    def rows(self, table: Table) -> Iterator[Row]: ...
    def finish(self) -> None: ...
    def close(self) -> None: ...


class _Digest:
    def __init__(self) -> None:
        self.count = 0
        self.hash = hashlib.sha256()

    def passing(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            self.count += 1
            self.hash.update(repr(row).encode())
            yield row


def check_ledger(location: Location) -> Contents:
    """Read all of a ledger. An InputError says what is wrong with it."""
    with opening(location), closing(open_snapshot(location)) as db:
        db.check_storage()
        counts = {table.name: sum(1 for _ in _rows(db, table)) for table in TABLES}
        return Contents(db.version, counts, db.in_use())


def copy_ledger(source: Location, target: Location) -> Contents:
    """Copy a ledger as it is at one moment, to a place that has none, in the present format.

    The source is only read. The copy is read back and compared before it is kept.
    """
    with opening(source), closing(open_snapshot(source)) as db:
        db.check_storage()
        try:
            with closing(_open_copy(target)) as copy:
                copy.begin()
                counts = {table.name: _copy_table(db, copy, table) for table in TABLES}
                copy.finish()
        except DatabaseError as error:
            raise InputError(f"{target}: cannot make the copy: {error}") from None
        return Contents(db.version, counts, db.in_use())


def _open_copy(target: Location) -> _Copy:
    if isinstance(target, Path):
        return SqliteCopy(target)
    from .postgresql.schema import PostgresCopy

    return PostgresCopy(target)


def _copy_table(db: Snapshot, copy: _Copy, table: Table) -> int:
    sent, stored = _Digest(), _Digest()
    copy.fill(table, sent.passing(_rows(db, table)))
    for _ in stored.passing(copy.rows(table)):
        pass
    if stored.hash.digest() != sent.hash.digest():
        raise DatabaseError(f"the table {table.name} does not read back as it was written")
    return sent.count


def _rows(db: Snapshot, table: Table) -> Iterator[Row]:
    """A table as the present format has it. Each record is decoded, to find any damage."""
    with opening(db.location):
        if table is ENTRIES and db.version == 1:
            for number, entry in enumerate(entries_of_version_1(db), 1):
                flow, tenant, kind, start, end, amount = entry_row(entry)
                yield number, flow, tenant, kind, float(start), float(end), amount
            return
        for row in db.rows(table):
            if table is FLOWS:
                decode_flow(row[-1])
            elif table in (FACTS, SETTLEMENTS):
                json.loads(row[-1])
            yield row
