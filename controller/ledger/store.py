"""The ledger: the only state that outlives the process."""

import json
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..model.flow import Flow
from ..model.money import Entry
from ..model.problems import Problem
from .backend import Away, DatabaseError, Deposed, InDoubt, RowWrite, Writer, opening
from .charges import Charges
from .location import DatabaseUrl, Location
from .reading import PAGE, flows_by_id, settlements_page, unreadable
from .records import decode_flow, encode_flow
from .sqlite import SqliteWriter
from .tables import (
    ENTRIES,
    EVENTS,
    FACTS,
    FLOWS,
    LIVE,
    SETTLEMENTS,
    Row,
    Table,
    entry_row,
    row_entry,
)

log = logging.getLogger("pricepath")


class Ledger:
    """Changes are staged, then committed together and flushed to the disk.

    Besides flows, their events, charges and settlements it keeps facts: switches, cables, hosts,
    maintenance windows, relays' reports, unsettled accounts, and what the mechanism has learned.
    One that is damaged, in use, or not of a known version is refused with an InputError, and left
    as it is. It is a `Database` itself, whose queries raise a Problem when they fail.
    """

    def __init__(self, source: Location | Writer) -> None:
        self._db = _writer(source)
        self.location = self._db.location
        self._error: DatabaseError | None = None  # Of the last commit.
        self._charges = Charges(self)
        self._staged: list[RowWrite] = []
        self._in_doubt = 0  # So many staged changes were sent, and may have been stored.
        self._withdrawn = False  # Whether some of those have been unstaged.

    def close(self) -> None:
        self._db.close()

    @property
    def unwritable(self) -> str | None:
        """Why the last commit failed, or the next one will. Any task may ask."""
        cause = self._error or self._db.away
        return f"the ledger cannot be written: {cause}" if cause else None

    def failure(self, consequence: str) -> Problem:
        """What to tell a caller whose commit has just failed."""
        if isinstance(self._error, InDoubt):
            unknown = "that happened during a commit, so the call may or may not have taken effect"
            return Problem(507, f"{self.unwritable}; {unknown}", outcome="unknown")
        return Problem(507, f"{self.unwritable}; {consequence}")

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        """The rows of a SELECT. What is only staged is not among them."""
        try:
            return self._db.query(sql, values)
        except DatabaseError as error:
            raise unreadable(error) from None

    def live_flows(self) -> list[Flow]:
        with opening(self.location):
            rows = self._db.query(f"SELECT record FROM flows WHERE {LIVE} ORDER BY id")
            return [decode_flow(record) for (record,) in rows]

    def last_id(self) -> int:
        return self.last(FLOWS)

    def last_entry(self) -> int:
        return self.last(ENTRIES)

    def last(self, table: Table) -> int:
        """The greatest id or serial number in a table; 0 if it is empty."""
        return int(self.query(f"SELECT coalesce(max({table.order}), 0) FROM {table.name}")[0][0])

    def first_unconfirmed(self) -> float:
        """The least id whose rules a crash may have cut off. Any other event follows a sync."""
        synced = self.query(
            "SELECT rowid FROM events WHERE event != 'admitted' AND flow + 0 != 0 "
            "ORDER BY rowid DESC LIMIT 1"
        )
        first = self.query(
            "SELECT flow FROM events WHERE rowid > ? AND flow + 0 != 0 ORDER BY rowid LIMIT 1",
            synced[0] if synced else (0,),
        )
        return int(first[0][0]) if first else math.inf

    def flow(self, id: int) -> Flow | None:
        return flows_by_id(self, [id]).get(id) if id < 2**63 else None

    def unwritten(self, id: int) -> Flow | None:
        """A flow's latest state, if that is staged and cannot be written now."""
        for change in reversed(self._encode()) if self.unwritable else ():
            if change.table is FLOWS and change.values[0] == id:
                return decode_flow(change.values[-1])
        return None

    def flows_with_key(self, tenant: str, key: str) -> list[Flow]:
        """The flow of a single request with this key, and those of a batch."""
        query = "SELECT key, record FROM flows WHERE tenant = ? AND key >= ? AND key < ?"
        rows = self.query(query, (tenant, key, f"{key}\n:"))
        return [decode_flow(record) for own, record in rows if own.partition("\n")[0] == key]

    def has_tenant(self, tenant: str) -> bool:
        return bool(self.query("SELECT 1 FROM flows WHERE tenant = ? LIMIT 1", (tenant,)))

    def charged(self, tenant: str, since: float) -> int:
        """The millionths in a tenant's entries from a moment on, staged ones included."""
        staged = (entry for entry in _entries(self._staged) if entry.tenant == tenant)
        total = self._charges.total(tenant, since)
        return total + sum(entry.share(since, math.inf) for entry in staged)

    def facts(self, kind: str) -> dict[str, Any]:
        with opening(self.location):
            rows = self._db.query(
                "SELECT key, value FROM facts WHERE kind = ? ORDER BY key", [kind]
            )
            return {key: json.loads(value) for key, value in rows}

    def ended_after(self, event: int) -> tuple[int, list[Flow], bool]:
        """Read a page of events: its last, the flows that ended in it, and whether more follow."""
        newest = self.last(EVENTS)
        last = min(event + PAGE, newest)
        rows = self.query(
            "SELECT record FROM events AS e JOIN flows ON id = e.flow "
            f"WHERE e.rowid > ? AND e.rowid <= ? AND NOT {LIVE} "
            "AND e.rowid = (SELECT max(rowid + 0) FROM events WHERE flow = id) ORDER BY e.rowid",
            (event, last),
        )
        return last, [decode_flow(record) for (record,) in rows], last < newest

    def settlements(self, relay: str | None, after: int) -> list[dict[str, Any]]:
        """The next page of a relay's settlements, or everyone's."""
        return settlements_page(self, relay, after)

    def stage_row(self, table: Table, row: Row) -> None:
        """A value for each of the table's `columns`."""
        self._staged.append(RowWrite(table, "put", row))

    def stage_settlement(self, settlement: dict[str, Any]) -> None:
        """A flow settles with a relay once; the first settlement stands."""
        row = (settlement["flow"], settlement["relay"], json.dumps(settlement))
        self.stage_row(SETTLEMENTS, row)

    def stage_flow(
        self, flow: Flow, event: str | None, detail: str = "", entries: Iterable[Entry] = ()
    ) -> None:
        self.stage_row(FLOWS, (flow.id, flow.tenant, flow.key, flow.state, flow))  # See `_encode`.
        if event:
            self.stage_event(flow.id, flow.since, event, detail)
        for entry in entries:
            self.stage_row(ENTRIES, entry_row(entry))

    def stage_event(self, flow: int, time: float, event: str, detail: str) -> None:
        """`flow` is 0 for an event of the network."""
        if not detail.isascii():  # It may quote a plug-in's error, which nobody has checked.
            detail = detail.encode(errors="backslashreplace").decode()
        self.stage_row(EVENTS, (flow, time, event, detail))

    def stage_fact(self, kind: str, key: str, value: Any) -> None:
        """Stage a fact's new value; None removes it."""
        if value is None:
            self._staged.append(RowWrite(FACTS, "remove", (kind, key)))
        else:
            self.stage_row(FACTS, (kind, key, json.dumps(value, default=_plain)))

    @property
    def staged(self) -> int:
        return len(self._staged)

    def unstage(self, keep: int) -> None:
        """Drop what was staged since `staged` was `keep`."""
        del self._staged[keep:]
        self._withdrawn |= keep < self._in_doubt

    def commit_or_raise(self, since: int, consequence: str) -> None:
        """If the commit fails, drop what was staged `since` that count, and tell the caller."""
        if not self.commit():
            self.unstage(since)
            raise self.failure(consequence)

    def check_active(self) -> None:
        """Raise Deposed if another controller has taken over, or the ledger must be read anew.

        Only this ends the wait after a commit in doubt. It may drop staged changes, so no caller
        may be holding a count of them.
        """
        self._db.check()
        if self._in_doubt and (stored := self._db.settled()) is not None:
            if stored and self._withdrawn:
                raise Deposed("the database has stored a commit that was taken to have failed")
            if stored:
                self._note_stored(self._in_doubt)
            self._in_doubt, self._withdrawn = 0, False

    def _note_stored(self, count: int) -> None:
        stored = self._staged[:count]
        del self._staged[:count]
        self._charges.add(_entries(stored))

    def _encode(self) -> list[RowWrite]:
        """What is staged, with its flows as records. They take half the time when done together."""
        for at, (table, action, values) in enumerate(self._staged):
            if isinstance(values[-1], Flow):
                self._staged[at] = RowWrite(table, action, (*values[:-1], encode_flow(values[-1])))
        return self._staged

    def commit(self) -> bool:
        """Write what is staged. If that fails, it all stays staged, and `failure` says why.

        Raises Deposed once another controller has taken over, even with nothing to write.
        """
        self._db.check()
        if self._staged:
            try:
                self._db.write(self._encode() + self._charges.checkpoints())
            except DatabaseError as error:
                if self._error is None:
                    log.error("%s: the ledger cannot be written: %s", self.location, error)
                self._error = error
                if isinstance(error, InDoubt):
                    self._in_doubt = len(self._staged)
                return False
            self._note_stored(len(self._staged))
        elif not isinstance(self._error, Away) or self._db.away:
            return True
        if self._error:
            log.info("%s: the ledger can be written again", self.location)
            self._error = None
        return True


def _entries(changes: list[RowWrite]) -> Iterator[Entry]:
    return (row_entry(change.values) for change in changes if change.table is ENTRIES)


def _writer(source: Location | Writer) -> Writer:
    if isinstance(source, Path):
        with opening(source):
            return SqliteWriter(source)
    if isinstance(source, DatabaseUrl):
        from .postgresql.writer import PostgresWriter

        return PostgresWriter.alone(source)
    return source


def _plain(value: Any) -> Any:
    """A plug-in's memory may hold NumPy's numbers and arrays."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON data")
