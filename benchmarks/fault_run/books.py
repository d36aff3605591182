"""The ledger, read with the database's own driver and not through a controller."""

import sqlite3
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import psycopg

from pricepath.controller.client import Document
from pricepath.controller.ledger.records import decode_flow
from pricepath.controller.ledger.tables import LIVE
from pricepath.testbed.emulation.machine import wait_until

Rows = list[tuple[Any, ...]]
_ENTRIES = "SELECT flow, tenant, kind, start, finish, amount FROM entries"


class Entry(NamedTuple):
    """An amount that a flow ran up evenly from `start` to `end`, or at once."""

    flow: int
    tenant: str
    kind: str
    start: float
    end: float
    amount: float


class Snapshot(NamedTuple):
    """The live flows and the recent entries as of one commit, seen at the time `now`."""

    now: float
    flows: list[Document]
    entries: list[Entry]


class Books:
    """`location` is a file or a PostgreSQL URL. Every call waits while the database is away.

    A flow is as the API shows it, with its `labels`, `since` and `charges` besides.
    """

    def __init__(self, location: Path | str) -> None:
        self.location = location

    def execute(self, *statements: str) -> list[Rows]:
        """The rows of each, in one transaction."""

        def attempt() -> list[Rows] | None:
            try:
                with closing(self._begin()) as db:
                    cursors = map(db.execute, statements)
                    found = [one.fetchall() if one.description else [] for one in cursors]
                    db.commit()
                    return found
            except psycopg.OperationalError:
                time.sleep(0.1)
                return None

        return wait_until(attempt, "the database", 120)

    def _begin(self) -> Any:
        if isinstance(self.location, Path):
            file = sqlite3.connect(self.location, timeout=60)
            file.execute("BEGIN")
            return file
        db = psycopg.connect(self.location, options="-c search_path=pricepath")
        db.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        return db

    def flow(self, id: int) -> Document | None:
        (rows,) = self.execute(f"SELECT record FROM flows WHERE id = {id}")
        return _flow(rows[0][0], time.time()) if rows else None

    def history(self) -> dict[int, Document]:
        """Every flow by its id, with its `events`."""
        records, rows = self.execute(
            "SELECT id, record FROM flows", "SELECT flow, time, event FROM events ORDER BY rowid"
        )
        events, now = defaultdict(list), time.time()
        for id, moment, event in rows:
            events[id].append({"time": moment, "event": event})
        return {id: _flow(record, now) | {"events": events[id]} for id, record in records}

    def entries(self) -> list[Entry]:
        return _entries(self.execute(_ENTRIES)[0])

    def events(self) -> Rows:
        """The id, flow and name of each event, in order."""
        return self.execute("SELECT rowid, flow, event FROM events ORDER BY rowid")[0]

    def count_events(self, before: float) -> int:
        return int(self.execute(f"SELECT count(*) FROM events WHERE time < {before}")[0][0][0])

    def snapshot(self, seconds: float) -> Snapshot:
        """With the entries of the last so many seconds."""
        records, rows = self.execute(
            f"SELECT record FROM flows WHERE {LIVE}",
            f"{_ENTRIES} WHERE finish >= {time.time() - seconds}",
        )
        now = time.time()
        return Snapshot(now, [_flow(record, now) for (record,) in records], _entries(rows))


def _flow(record: str, now: float) -> Document:
    flow = decode_flow(record)
    return flow.to_dict(now) | {"labels": flow.labels, "since": flow.since, "charges": flow.charges}


def _entries(rows: Rows) -> list[Entry]:
    return [Entry(*row[:-1], int(row[-1]) / 1e6) for row in rows]
