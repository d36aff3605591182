"""The active controller's reads and commits."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import orjson

from ....topologies import InputError
from ...framework import hub
from ..backend import Action, Away, Deposed, InDoubt, RowWrite, grouped
from ..location import DatabaseUrl
from ..tables import Row, Table
from .lease import Lease, Term
from .schema import TYPES
from .session import Session, Silent, escaped

PATIENCE_SECONDS = 5.0

# JSON has no infinity, and PostgreSQL reads a number from its text.
_TO_JSON: dict[str, Callable[[Any], Any]] = {"INTEGER": int, "REAL": str, "TEXT": escaped}
_FENCE = (
    "WITH fence AS (UPDATE control SET commits = commits + 1 "
    "WHERE generation = $1 AND commits = $2 RETURNING commits)"
)


class PostgresWriter:
    """A commit is one statement, which changes nothing unless the term is still the database's.

    So it costs one round trip, and a controller that freezes leaves no transaction open.
    """

    def __init__(self, lease: Lease, term: Term, *, owns_lease: bool = False) -> None:
        self.location = lease.url
        self._lease = lease
        self._term = term
        self._owns_lease = owns_lease
        self._session: Session | None = None
        self.was_away = False  # Whether a query has failed for want of the server.
        self._sessions = 0  # The lease's count when that was opened.

    @classmethod
    def alone(cls, url: DatabaseUrl) -> "PostgresWriter":
        """For a program that is no controller, and does not wait for its turn."""
        lease = Lease(url, "", PATIENCE_SECONDS)
        if not lease.term:
            lease.close()
            raise InputError(f"{url}: another controller is using this ledger")
        return cls(lease, lease.term, owns_lease=True)

    def close(self) -> None:
        if self._session:
            self._session.close()
        if self._owns_lease:
            self._lease.close()

    @property
    def away(self) -> str | None:
        return self._lease.away or self._term.in_doubt

    def check(self) -> None:
        while not (self._lease.current or self._term.ended):
            hub.sleep(0.005)
        if self._term.ended:
            raise Deposed(self._term.ended)

    def settled(self) -> bool | None:
        term = self._term
        if (stored := term.stored) is not None:
            term.in_doubt = None  # First, or the lease would settle it again.
            term.stored = None
        return stored

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        try:
            try:
                return self._connected().query(sql, values)
            except Silent:
                raise
            except Away:  # The server may have ended only this connection.
                return self._connected().query(sql, values)
        except Away:
            self.was_away = True
            raise

    def write(self, changes: Sequence[RowWrite]) -> None:
        term, groups = self._term, grouped(changes)
        statement = _statement(tuple(groups))
        values = [term.generation, term.commits, *(_json(*how, r) for how, r in groups.items())]
        session = self._connected()
        try:
            stored = self._send(session, statement, values)
        except Away as error:
            term.in_doubt = str(error)
            raise InDoubt(error) from None
        if not stored:
            term.end("the ledger is not as this controller left it")
            raise Deposed(term.ended)
        term.commits += 1

    def _send(self, session: Session, statement: str, values: list[Any]) -> bool:
        """If the connection breaks, send it again: the fence lets only one of the two through."""
        try:
            return bool(session.execute(statement, values))
        except Silent:
            raise
        except Away:
            session = self._connected()
        if session.execute(statement, values):
            return True
        return session.query("SELECT generation, commits - 1 FROM control") == [tuple(values[:2])]

    def _connected(self) -> Session:
        """It fails at once while the database is away, so that failover is not held up."""
        if away := self.away:
            raise Away(away)
        lease = self._lease
        if self._session and self._sessions != lease.sessions:
            self._session.close()  # It may lead to a server that is no longer the primary.
        if self._session is None or self._session.closed:
            self._sessions = lease.sessions
            self._session = Session(
                self.location, PATIENCE_SECONDS, writes=True, hopeless=lambda: lease.away
            )
        return self._session


def _json(table: Table, action: Action, rows: list[Row]) -> str:
    kinds = table.columns if action == "put" else table.stored  # Its key or serial comes first.
    converters = [_TO_JSON[kind] for kind in kinds.values()]
    listed = [[to(value) for to, value in zip(converters, row, strict=False)] for row in rows]
    return orjson.dumps(listed).decode()


@cache
def _statement(groups: tuple[tuple[Table, Action], ...]) -> str:
    parts = [_FENCE]
    for number, (table, action) in enumerate(groups, 3):
        rows = f"fence, jsonb_array_elements(${number}::jsonb) WITH ORDINALITY AS given (r, n)"
        parts.append(f"change{number} AS ({_change(table, action, rows)})")
    return f"{', '.join(parts)} SELECT commits FROM fence"


def _change(table: Table, action: Action, rows: str) -> str:
    name, serial = table.name, table.serial
    values = [f"(r ->> {n})::{TYPES[kind]}" for n, kind in enumerate(table.columns.values())]
    if action == "remove":
        keys = ", ".join(values[: len(table.key)])
        return f"DELETE FROM {name} WHERE ({table.order}) IN (SELECT {keys} FROM {rows})"
    if table.key:
        others = [column for column in table.columns if column not in table.key]
        updates = ", ".join(f"{column} = excluded.{column}" for column in others)
        conflict = f"ON CONFLICT ({table.order}) DO UPDATE SET {updates}"
    else:
        values.insert(0, f"(SELECT coalesce(max({serial}), 0) FROM {name}) + n")
        conflict = f"ON CONFLICT ({', '.join(table.unique)}) DO NOTHING" * bool(table.unique)
    return (
        f"INSERT INTO {name} ({', '.join(table.stored)}) "
        f"SELECT {', '.join(values)} FROM {rows} ORDER BY n {conflict}"
    )
