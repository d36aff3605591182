"""The SQLite ledger: the only state that outlives the process."""

import fcntl
import json
import logging
import math
import os
import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..model.flow import Flow
from ..model.money import Entry
from .reading import PAGE, connect, entries_in, find_flow, history_page, reading, settlements_page
from .records import decode_flow, encode_flow
from .schema import (
    ADD_ENTRY,
    LIVE,
    VERSION,
    entries_of_version_1,
    entry_row,
    keep_copy,
    migrate,
    row_entry,
    stored_version,
)

log = logging.getLogger("pricepath")

_PUT_FLOW = "REPLACE INTO flows VALUES (?, ?, ?, ?, ?)"
_ADD_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?)"

_Change = tuple[str, tuple[Any, ...]]  # A statement and its values.


class Ledger:
    """Changes are staged, then committed together and flushed to the disk.

    Besides flows, their events, charges and settlements it keeps facts: switches, cables, hosts,
    maintenance windows, relays' reports, unsettled accounts, and what the mechanism has learned.
    A file that is damaged, in use, or not a ledger of a known version is refused with an
    InputError, and left as it is.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unwritable: str | None = None  # Why the last commit failed.
        self._charged: dict[str, tuple[float, int]] = {}  # The last answer of `charged`.
        self._staged: list[_Change] = []
        self._lock = _lock(path)
        try:
            with reading(path):
                if os.fstat(self._lock).st_size == 0 and _journal_size(path):
                    raise InputError(f"{path}: the ledger is empty, but its -wal file is not")
                with closing(connect(path, "ro")) as reader:
                    version = stored_version(reader, path)
                    if 0 < version < VERSION:
                        deque(entries_of_version_1(reader), 0)  # A damaged one is left as it is.
                        copy = keep_copy(reader, path, version)
                        log.info("%s: migrating to format %d; the copy is %s", path, VERSION, copy)
                self._db = connect(path, "rw")
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = FULL")
                if version < VERSION:
                    migrate(self._db, version)
        except BaseException:
            os.close(self._lock)
            raise

    def close(self) -> None:
        # In this order: closing any descriptor of the file drops SQLite's own locks on it.
        self._db.close()
        os.close(self._lock)

    def query(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        """The rows that a SELECT finds in what has been committed."""
        return self._db.execute(statement, values).fetchall()

    def live_flows(self) -> list[Flow]:
        with reading(self.path):
            rows = self._db.execute(f"SELECT record FROM flows WHERE {LIVE}")
            return [decode_flow(record) for (record,) in rows]

    def last_id(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM flows").fetchone()[0])

    def first_unconfirmed(self) -> float:
        """The least id whose rules a crash may have cut off. Any other event follows a sync."""
        (first,) = self._db.execute(
            "SELECT min(flow) FROM events WHERE flow != 0 AND rowid > coalesce((SELECT rowid FROM "
            "events WHERE flow != 0 AND event != 'admitted' ORDER BY rowid DESC LIMIT 1), 0)"
        ).fetchone()
        return math.inf if first is None else int(first)

    def flow(self, id: int) -> Flow | None:
        return find_flow(self._db, id) if id < 2**63 else None

    def flows_with_key(self, tenant: str, key: str) -> list[Flow]:
        """The flow of a single request with this key, and those of a batch."""
        query = "SELECT key, record FROM flows WHERE tenant = ? AND key >= ? AND key < ?"
        rows = self._db.execute(query, (tenant, key, f"{key}\n:"))
        return [decode_flow(record) for own, record in rows if own.partition("\n")[0] == key]

    def has_tenant(self, tenant: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM flows WHERE tenant = ?", (tenant,)).fetchone())

    def charged(self, tenant: str, since: float) -> int:
        """The millionths in a tenant's entries from a moment on, staged ones included."""
        known, total = self._charged.get(tenant, (None, 0))
        if known != since:
            entries = entries_in(self._db, tenant, since, math.inf, self.last_entry())
            total = sum(entry.share(since, math.inf) for entry in entries)
            self._charged[tenant] = since, total
        staged = (entry for entry in self._staged_entries() if entry.tenant == tenant)
        return total + sum(entry.share(since, math.inf) for entry in staged)

    def last_entry(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(rowid), 0) FROM entries").fetchone()[0])

    def _staged_entries(self) -> Iterator[Entry]:
        return (row_entry(row) for statement, row in self._staged if statement is ADD_ENTRY)

    def facts(self, kind: str) -> dict[str, Any]:
        with reading(self.path):
            rows = self._db.execute("SELECT key, value FROM facts WHERE kind = ?", (kind,))
            return {key: json.loads(value) for key, value in rows}

    def history(self, tenant: str | None, after: int, now: float) -> list[dict[str, Any]]:
        """The next page of a tenant's flows, or everyone's, each with its events."""
        return history_page(self._db, tenant, after, now)

    def ended_after(self, event: int) -> tuple[int, list[Flow], bool]:
        """Read a page of events: its last, the flows that ended in it, and whether more follow."""
        (newest,) = self._db.execute("SELECT coalesce(max(rowid), 0) FROM events").fetchone()
        last = min(event + PAGE, newest)
        rows = self._db.execute(
            "SELECT record FROM events AS e JOIN flows ON id = e.flow "
            f"WHERE e.rowid > ? AND e.rowid <= ? AND NOT {LIVE} "
            "AND e.rowid = (SELECT max(rowid) FROM events WHERE flow = id)",
            (event, last),
        )
        return last, [decode_flow(record) for (record,) in rows], last < newest

    def settlements(self, relay: str | None, after: int) -> list[dict[str, Any]]:
        """The next page of a relay's settlements, or everyone's."""
        return settlements_page(self._db, relay, after)

    def stage_settlement(self, settlement: dict[str, Any]) -> None:
        """A flow settles with a relay once; the first settlement stands."""
        row = (settlement["flow"], settlement["relay"], json.dumps(settlement))
        self._staged.append(("INSERT OR IGNORE INTO settlements VALUES (NULL, ?, ?, ?)", row))

    def stage_flow(
        self, flow: Flow, event: str | None, detail: str = "", entries: Iterable[Entry] = ()
    ) -> None:
        row = (flow.id, flow.tenant, flow.key, flow.state, encode_flow(flow))
        self._staged.append((_PUT_FLOW, row))
        if event:
            self._staged.append((_ADD_EVENT, (flow.id, flow.since, event, detail)))
        self._staged += [(ADD_ENTRY, entry_row(entry)) for entry in entries]

    def stage_event(self, flow: int, time: float, event: str, detail: str) -> None:
        self._staged.append((_ADD_EVENT, (flow, time, event, detail)))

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
        for entry in self._staged_entries() if self._charged else ():
            if entry.tenant in self._charged:
                since, total = self._charged[entry.tenant]
                self._charged[entry.tenant] = since, total + entry.share(since, math.inf)
        self._staged.clear()
        self.unwritable = None
        return True


def _plain(value: Any) -> Any:
    """A plug-in's memory may hold NumPy's numbers and arrays."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON data")


def _joined(staged: list[_Change]) -> Iterator[_Change]:
    """The changes, with flows, events and entries joined into few statements, in their order.

    Each statement lets go of the interpreter lock, and getting it back takes longer than a row.
    """
    rows: dict[str, list[tuple[Any, ...]]] = {_PUT_FLOW: [], _ADD_EVENT: [], ADD_ENTRY: []}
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
