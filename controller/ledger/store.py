"""The SQLite ledger: the only state that outlives the process."""

import fcntl
import json
import logging
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..model.flow import Flow
from .records import decode_flow, encode_flow

log = logging.getLogger("pricepath")

VERSION = 1
APPLICATION_ID = int.from_bytes(b"ppth")
PAGE = 1000

_SCHEMA = f"""
BEGIN;
CREATE TABLE flows (
    id INTEGER PRIMARY KEY, tenant TEXT NOT NULL, key TEXT, state TEXT NOT NULL,
    record TEXT NOT NULL
);
CREATE UNIQUE INDEX flows_by_key ON flows (tenant, key) WHERE key IS NOT NULL;
CREATE TABLE events (
    flow INTEGER NOT NULL, time REAL NOT NULL, event TEXT NOT NULL, detail TEXT NOT NULL
);
CREATE INDEX events_by_flow ON events (flow);
CREATE TABLE facts (
    kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
);
CREATE TABLE settlements (
    id INTEGER PRIMARY KEY, flow INTEGER NOT NULL, relay TEXT NOT NULL, record TEXT NOT NULL,
    UNIQUE (flow, relay)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_PUT_FLOW = "REPLACE INTO flows VALUES (?, ?, ?, ?, ?)"
_ADD_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?)"

_Change = tuple[str, tuple[Any, ...]]  # A statement and its values.


class Ledger:
    """Changes are staged, then committed together and flushed to the disk.

    Besides flows, their events and their settlements it keeps facts: switches, cables, hosts,
    relays' reports, unsettled accounts, and what the mechanism has learned. A file that is damaged,
    in use, or not a ledger of a known version is refused with an InputError, and left as it is.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unwritable: str | None = None  # Why the last commit failed.
        self._staged: list[_Change] = []
        self._lock = _lock(path)
        try:
            with _reading(path):
                if os.fstat(self._lock).st_size == 0 and _journal_size(path):
                    raise InputError(f"{path}: the ledger is empty, but its -wal file is not")
                with closing(_connect(path, "ro")) as reader:
                    known = _check(reader, path)
                self._db = _connect(path, "rw")
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = FULL")
                if not known:
                    self._db.executescript(_SCHEMA)
        except BaseException:
            os.close(self._lock)
            raise

    def close(self) -> None:
        # In this order: closing any descriptor of the file drops SQLite's own locks on it.
        self._db.close()
        os.close(self._lock)

    def live_flows(self) -> list[Flow]:
        with _reading(self.path):
            rows = self._db.execute("SELECT record FROM flows WHERE state IN ('up', 'down')")
            return [decode_flow(record) for (record,) in rows]

    def last_id(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM flows").fetchone()[0])

    def flow(self, id: int) -> Flow | None:
        row = self._db.execute("SELECT record FROM flows WHERE id = ?", (id,)).fetchone()
        return decode_flow(row[0]) if row else None

    def flow_with_key(self, tenant: str, key: str) -> Flow | None:
        query = "SELECT record FROM flows WHERE tenant = ? AND key = ?"
        row = self._db.execute(query, (tenant, key)).fetchone()
        return decode_flow(row[0]) if row else None

    def facts(self, kind: str) -> dict[str, Any]:
        with _reading(self.path):
            rows = self._db.execute("SELECT key, value FROM facts WHERE kind = ?", (kind,))
            return {key: json.loads(value) for key, value in rows}

    def history(self, tenant: str | None, after: int, now: float) -> list[dict[str, Any]]:
        """The next page of a tenant's flows, or everyone's, each with its events."""
        return _history(self._db, tenant, after, now)

    def ended_after(self, event: int) -> tuple[int, list[Flow], bool]:
        """Read a page of events: its last, the flows that ended in it, and whether more follow."""
        (newest,) = self._db.execute("SELECT coalesce(max(rowid), 0) FROM events").fetchone()
        last = min(event + PAGE, newest)
        rows = self._db.execute(
            "SELECT record FROM events AS e JOIN flows ON id = e.flow "
            "WHERE e.rowid > ? AND e.rowid <= ? AND state NOT IN ('up', 'down') "
            "AND e.rowid = (SELECT max(rowid) FROM events WHERE flow = id)",
            (event, last),
        )
        return last, [decode_flow(record) for (record,) in rows], last < newest

    def settlements(self, relay: str | None, after: int) -> list[dict[str, Any]]:
        """The next page of a relay's settlements, or everyone's."""
        return _settlements(self._db, relay, after)

    def stage_settlement(self, settlement: dict[str, Any]) -> None:
        """A flow settles with a relay once; the first settlement stands."""
        row = (settlement["flow"], settlement["relay"], json.dumps(settlement))
        self._staged.append(("INSERT OR IGNORE INTO settlements VALUES (NULL, ?, ?, ?)", row))

    def stage_flow(self, flow: Flow, event: str, detail: str) -> None:
        row = (flow.id, flow.tenant, flow.key, flow.state, encode_flow(flow))
        self._staged.append((_PUT_FLOW, row))
        happened = (flow.id, flow.since, event, detail)
        self._staged.append((_ADD_EVENT, happened))

    def stage_fact(self, kind: str, key: str, value: Any) -> None:
        """Stage a fact's new value; None removes it."""
        if value is None:
            self._staged.append(("DELETE FROM facts WHERE kind = ? AND key = ?", (kind, key)))
        else:
            row = (kind, key, json.dumps(value, default=_plain))
            self._staged.append(("REPLACE INTO facts VALUES (?, ?, ?)", row))

    @property
    def staged(self) -> int:
        return len(self._staged)

    def unstage(self, keep: int) -> None:
        """Drop what was staged since `staged` was `keep`."""
        del self._staged[keep:]

    def commit(self) -> bool:
        """Write what is staged. If that fails, the file is as it was and all stays staged."""
        if not self._staged:
            return True
        try:
            self._db.execute("BEGIN IMMEDIATE")
            for statement, values in _joined(self._staged):
                self._db.execute(statement, values)
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            if self.unwritable is None:
                log.error("%s: the ledger cannot be written: %s", self.path, error)
            self.unwritable = f"the ledger cannot be written: {error}"
            return False
        self._staged.clear()
        self.unwritable = None
        return True


def _plain(value: Any) -> Any:
    """A plug-in's memory may hold NumPy's numbers and arrays."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON data")


def _joined(staged: list[_Change]) -> Iterator[_Change]:
    """The changes, with rows of flows and of events joined into few statements, in their order.

    Each statement lets go of the interpreter lock, and getting it back takes longer than a row.
    """
    rows: dict[str, list[tuple[Any, ...]]] = {_PUT_FLOW: [], _ADD_EVENT: []}
    for statement, values in staged:
        if statement in rows:
            rows[statement].append(values)
        else:
            yield statement, values
    for statement, waiting in rows.items():
        start, another = 0, f", {statement.partition('VALUES ')[2]}"
        while left := len(waiting) - start:
            count = min(1 << left.bit_length() - 1, 128)  # Few lengths, so that each stays cached.
            values = tuple(chain.from_iterable(waiting[start : start + count]))
            yield statement + another * (count - 1), values
            start += count


def read_history(path: Path, now: float) -> Iterator[dict[str, Any]]:
    """Every flow in a ledger file, whether or not a controller is using it."""
    return _read_pages(path, lambda db, after: _history(db, None, after, now))


def read_settlements(path: Path) -> Iterator[dict[str, Any]]:
    return _read_pages(path, lambda db, after: _settlements(db, None, after))


def _read_pages(
    path: Path, next_page: Callable[[sqlite3.Connection, int], list[dict[str, Any]]]
) -> Iterator[dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with _reading(path), closing(_connect(path, "ro")) as db:
        after = 0
        known = _check(db, path)
        while known and (page := next_page(db, after)):
            yield from page
            after = page[-1]["id"]


def _lock(path: Path) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(f"{path}: cannot open the ledger: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{path}: another controller is using this ledger") from None
    return descriptor


def _journal_size(path: Path) -> int:
    journal = Path(f"{path}-wal")
    return journal.stat().st_size if journal.exists() else 0


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=1)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(f"{path}: cannot open the ledger: {error}") from None
    except (sqlite3.Error, json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: the ledger is damaged ({error}) and was left as it is; "
            "restore a copy, or name another file with --state"
        ) from None


def _check(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the file is a sound ledger; False for a database with nothing in it yet."""
    if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return False
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path}: this database is not a pricepath ledger")
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version != VERSION:
        raise InputError(
            f"{path}: ledger format {version} is unknown; this release reads {VERSION}"
        )
    verdict = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
    if verdict != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    return True


def _history(
    db: sqlite3.Connection, tenant: str | None, after: int, now: float
) -> list[dict[str, Any]]:
    rows = db.execute(
        "SELECT id, record FROM flows WHERE id > :after AND tenant = coalesce(:tenant, tenant) "
        "ORDER BY id LIMIT :page",
        {"after": after, "tenant": tenant, "page": PAGE},
    ).fetchall()
    events = "SELECT time, event, detail FROM events WHERE flow = ? ORDER BY rowid"
    return [
        decode_flow(record).to_dict(now)
        | {
            "events": [
                {"time": t, "event": e, "detail": d} for t, e, d in db.execute(events, (id,))
            ]
        }
        for id, record in rows
    ]


def _settlements(db: sqlite3.Connection, relay: str | None, after: int) -> list[dict[str, Any]]:
    rows = db.execute(
        "SELECT id, record FROM settlements WHERE id > ? AND relay = coalesce(?, relay) "
        "ORDER BY id LIMIT ?",
        (after, relay, PAGE),
    )
    return [{"id": id} | json.loads(record) for id, record in rows]
