"""Reading a ledger, whether or not a controller is using it."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..model.flow import Flow
from ..model.money import Entry
from .records import decode_flow
from .schema import row_entry, stored_version

PAGE = 1000


def read_history(path: Path, now: float) -> Iterator[dict[str, Any]]:
    """Every flow in a ledger file, whether or not a controller is using it."""
    return _read_pages(path, lambda db, after: history_page(db, None, after, now))


def read_settlements(path: Path) -> Iterator[dict[str, Any]]:
    return _read_pages(path, lambda db, after: settlements_page(db, None, after))


def _read_pages(
    path: Path, next_page: Callable[[sqlite3.Connection, int], list[dict[str, Any]]]
) -> Iterator[dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with reading(path), closing(connect(path, "ro")) as db:
        after = 0
        known = stored_version(db, path)
        while known and (page := next_page(db, after)):
            yield from page
            after = page[-1]["id"]


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=1)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(f"{path}: cannot open the ledger: {error}") from None
    except (sqlite3.Error, json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: the ledger is damaged ({error}) and was left as it is; "
            "restore a copy, or name another file with --state"
        ) from None


def history_page(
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


def settlements_page(db: sqlite3.Connection, relay: str | None, after: int) -> list[dict[str, Any]]:
    rows = db.execute(
        "SELECT id, record FROM settlements WHERE id > ? AND relay = coalesce(?, relay) "
        "ORDER BY id LIMIT ?",
        (after, relay, PAGE),
    )
    return [{"id": id} | json.loads(record) for id, record in rows]


def read_entries(
    path: Path, tenant: str | None, since: float, until: float, last: int
) -> tuple[list[Entry], dict[int, Flow]]:
    """The entries that touch a period, up to the `last` one written, and their flows by id."""
    with closing(connect(path, "ro")) as db:
        entries = list(entries_in(db, tenant, since, until, last))
        flows = (find_flow(db, id) for id in {entry.flow for entry in entries})
        return entries, {flow.id: flow for flow in flows if flow}


def entries_in(
    db: sqlite3.Connection, tenant: str | None, since: float, until: float, last: int
) -> Iterator[Entry]:
    query = "SELECT * FROM entries WHERE finish >= ? AND start < ? AND +rowid <= ?"
    if tenant is None:
        return map(row_entry, db.execute(query, (since, until, last)))
    return map(row_entry, db.execute(f"{query} AND tenant = ?", (since, until, last, tenant)))


def find_flow(db: sqlite3.Connection, id: int) -> Flow | None:
    row = db.execute("SELECT record FROM flows WHERE id = ?", (id,)).fetchone()
    return decode_flow(row[0]) if row else None
