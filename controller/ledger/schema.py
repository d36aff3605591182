"""The ledger's tables, and bringing a file of an earlier format up to date."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..model.flow import Flow
from ..model.money import Entry, millionths
from .records import decode_flow

VERSION = 2
APPLICATION_ID = int.from_bytes(b"ppth")
LIVE = "state IN ('pending', 'scheduled', 'up', 'down')"
ADD_ENTRY = "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)"

_VERSION_1 = (
    """CREATE TABLE flows (
        id INTEGER PRIMARY KEY, tenant TEXT NOT NULL, key TEXT, state TEXT NOT NULL,
        record TEXT NOT NULL
    )""",
    "CREATE UNIQUE INDEX flows_by_key ON flows (tenant, key) WHERE key IS NOT NULL",
    """CREATE TABLE events (
        flow INTEGER NOT NULL, time REAL NOT NULL, event TEXT NOT NULL, detail TEXT NOT NULL
    )""",
    "CREATE INDEX events_by_flow ON events (flow)",
    """CREATE TABLE facts (
        kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
    )""",
    """CREATE TABLE settlements (
        id INTEGER PRIMARY KEY, flow INTEGER NOT NULL, relay TEXT NOT NULL, record TEXT NOT NULL,
        UNIQUE (flow, relay)
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
# An amount is text, since millionths can outgrow SQLite's integers.
_VERSION_2 = (
    """CREATE TABLE entries (
        flow INTEGER NOT NULL, tenant TEXT NOT NULL, kind TEXT NOT NULL, start REAL NOT NULL,
        finish REAL NOT NULL, amount TEXT NOT NULL
    )""",
    "CREATE INDEX entries_by_tenant ON entries (tenant, finish)",
    "PRAGMA user_version = 2",
)


def entry_row(entry: Entry) -> tuple[object, ...]:
    return (*entry[:-1], str(entry.amount))


def row_entry(row: tuple[Any, ...]) -> Entry:
    return Entry._make((*row[:-1], int(row[-1])))


def stored_version(db: sqlite3.Connection, path: Path) -> int:
    """The format of a sound ledger; 0 for a database with nothing in it yet."""
    if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return 0
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path}: this database is not a pricepath ledger")
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if not 1 <= version <= VERSION:
        raise InputError(
            f"{path}: ledger format {version} is unknown; this release reads 1 to {VERSION}"
        )
    verdict = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
    if verdict != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    return version


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Bring a database from that format to the present one, in one transaction."""
    db.execute("BEGIN IMMEDIATE")
    try:
        for statement in (*(_VERSION_1 if version < 1 else ()), *_VERSION_2):
            db.execute(statement)
        db.executemany(ADD_ENTRY, map(entry_row, entries_of_version_1(db)))
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def keep_copy(db: sqlite3.Connection, path: Path, version: int) -> Path:
    """Copy a ledger to a new file beside it, which the earlier release can still open."""
    copy, number = Path(f"{path}.v{version}"), 1
    while copy.exists():
        number += 1
        copy = Path(f"{path}.v{version}.{number}")
    draft = Path(f"{copy}.part")
    try:
        os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600))
        with closing(sqlite3.connect(draft)) as target:
            db.backup(target)
        draft.rename(copy)
    except (OSError, sqlite3.OperationalError) as error:
        draft.unlink(missing_ok=True)
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot copy the ledger before migrating it: {cause}") from None
    return copy


def entries_of_version_1(db: sqlite3.Connection) -> Iterator[Entry]:
    """Format 1 kept only each flow's total. Its events say when that was run up."""
    for (record,) in db.execute("SELECT record FROM flows ORDER BY id"):
        if (flow := decode_flow(record)).spent:
            query = "SELECT time, event FROM events WHERE flow = ? ORDER BY rowid"
            yield from _entries(flow, db.execute(query, (flow.id,)).fetchall())


def _entries(flow: Flow, events: list[tuple[float, str]]) -> Iterator[Entry]:
    total = millionths(flow.spent)
    if flow.request.duration is None:
        yield Entry(flow.id, flow.tenant, "once", flow.created, flow.created, total)
        return
    spans = [
        (start, max(start, min(end, flow.expires or end)))
        for (start, event), (end, _) in pairwise(events)
        if event in ("admitted", "up", "moved")
    ]
    *earlier, last = spans or [(flow.created, flow.since)]
    for start, end in earlier:
        amount = millionths(flow.payment * (end - start))
        total -= amount
        yield Entry(flow.id, flow.tenant, "usage", start, end, amount)
    yield Entry(flow.id, flow.tenant, "usage", *last, total)
