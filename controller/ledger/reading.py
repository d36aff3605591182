"""Reading a ledger, whether or not a controller is using it."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..model.flow import Flow
from ..model.money import Entry
from ..model.problems import Problem
from .backend import Database, DatabaseError, Snapshot, opening
from .location import Location, locate
from .records import decode_flow
from .sqlite import SqliteSnapshot, check_if_small
from .tables import ENTRIES, row_entry

PAGE = 1000
ENTRY = ", ".join(ENTRIES.columns)


def open_snapshot(location: Location) -> Snapshot:
    if isinstance(location, Path):
        return SqliteSnapshot(location)
    from .postgresql.schema import PostgresSnapshot

    return PostgresSnapshot(location)


def read_history(location: Location | str, now: float) -> Iterator[dict[str, Any]]:
    """Every flow in a ledger, whether or not a controller is using it."""
    return _read_pages(locate(location), lambda db, after: _history_page(db, after, now))


def read_settlements(location: Location | str) -> Iterator[dict[str, Any]]:
    return _read_pages(locate(location), lambda db, after: settlements_page(db, None, after))


def _read_pages(
    location: Location, next_page: Callable[[Database, int], list[dict[str, Any]]]
) -> Iterator[dict[str, Any]]:
    with opening(location), closing(open_snapshot(location)) as db:
        check_if_small(db)
        after = 0
        while db.version and (page := next_page(db, after)):
            yield from page
            after = page[-1]["id"]


def where(conditions: dict[str, Any]) -> tuple[str, list[Any]]:
    """A WHERE clause and its values. Each condition has one `?`, and is left out for None."""
    given = {condition: value for condition, value in conditions.items() if value is not None}
    return f"WHERE {' AND '.join(given)}" if given else "", list(given.values())


def unreadable(error: DatabaseError) -> Problem:
    return Problem(507, f"the ledger cannot be read: {error}")


def _history_page(db: Database, after: int, now: float) -> list[dict[str, Any]]:
    rows = db.query(f"SELECT id, record FROM flows WHERE id > ? ORDER BY id LIMIT {PAGE}", (after,))
    events = events_of(db, [id for id, _ in rows])
    return [decode_flow(record).to_dict(now) | {"events": events[id]} for id, record in rows]


def events_of(db: Database, ids: list[int]) -> dict[int, list[dict[str, Any]]]:
    """The events of up to a page of flows, oldest first."""
    events: dict[int, list[dict[str, Any]]] = {id: [] for id in ids}
    query = f"SELECT flow, time, event, detail FROM events WHERE flow IN ({_listed(ids)})"
    for id, time, event, detail in db.query(f"{query} ORDER BY flow, rowid") if ids else ():
        events[id].append({"time": time, "event": event, "detail": detail})
    return events


def settlements_page(db: Database, relay: str | None, after: int) -> list[dict[str, Any]]:
    clause, values = where({"id > ?": after, "relay = ?": relay})
    rows = db.query(f"SELECT id, record FROM settlements {clause} ORDER BY id LIMIT {PAGE}", values)
    return [{"id": id} | json.loads(record) for id, record in rows]


def read_entries(
    location: Location, tenant: str | None, since: float, until: float, last: int
) -> tuple[list[Entry], dict[int, Flow]]:
    """The entries that touch a period, up to the `last` one written, and their flows by id."""
    clause, values = where(
        {"finish >= ?": since, "start < ?": until, "rowid + 0 <= ?": last, "tenant = ?": tenant}
    )
    try:
        with closing(open_snapshot(location)) as db:
            query = f"SELECT {ENTRY} FROM entries {clause} ORDER BY rowid + 0"
            entries = list(map(row_entry, db.query(query, values)))
            ids = sorted({entry.flow for entry in entries})
            flows: dict[int, Flow] = {}
            for start in range(0, len(ids), PAGE):
                flows |= flows_by_id(db, ids[start : start + PAGE])
            return entries, flows
    except DatabaseError as error:
        raise unreadable(error) from None


def flows_by_id(db: Database, ids: list[int]) -> dict[int, Flow]:
    query = f"SELECT id, record FROM flows WHERE id IN ({_listed(ids)})"
    return {id: decode_flow(record) for id, record in db.query(query)} if ids else {}


def _listed(ids: list[int]) -> str:
    return ", ".join(f"{id:d}" for id in ids)
