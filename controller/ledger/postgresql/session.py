"""One connection to PostgreSQL, which never waits for ever and whose errors have no password."""

import re
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ....topologies import InputError
from ..backend import Away, Damaged, DatabaseError
from ..location import EXAMPLE, DatabaseUrl
from ..tables import Row, Table

SCHEMA = "pricepath"
LEAST_SERVER = 14  # For `idle_session_timeout`.

_DEFAULTS = {"connect_timeout": 2, "application_name": "pricepath", "tcp_user_timeout": 10_000}
_SETUP = f"""
    SET search_path = {SCHEMA}; SET extra_float_digits = 1; SET jit = off;
    SET default_transaction_isolation = 'read committed'; SET idle_session_timeout = 0;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""


class Silent(Away):
    """The server has not answered in time."""


class _Connection(psycopg.Connection[Row]):
    """It gives a server up that is silent for `patience` seconds, or once `hopeless` says why."""

    patience = 10.0
    hopeless: Callable[[], str | None] | None = None

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        # Silence is counted in short steps, so that a pause of this process is not taken for it.
        silence, ready = 0.0, None
        try:
            while True:
                wanted, before = steps.send(ready), time.monotonic()
                ready = yield wanted
                silence = 0.0 if ready else silence + min(time.monotonic() - before, 0.2)
                if silence >= self.patience:
                    raise Silent(f"the database did not answer in {self.patience:g} s")
                if silence and self.hopeless and (why := self.hopeless()):
                    raise Silent(why)
        except StopIteration as stop:
            return stop.value


class Session:
    """Each statement is a transaction of its own, unless one is begun."""

    def __init__(
        self,
        url: DatabaseUrl,
        patience: float,
        *,
        writes: bool,
        hopeless: Callable[[], str | None] | None = None,
    ) -> None:
        self.location = url
        try:
            stated = conninfo_to_dict(url.secret)
        except (psycopg.Error, ValueError):  # Its message would quote the URL.
            raise InputError(
                f"{url}: libpq cannot read this URL; it is written as {EXAMPLE}?OPTION=VALUE, "
                "with & as %26, = as %3D and % as %25 in a password"
            ) from None
        wanted = {"target_session_attrs": "read-write"} if writes else {}
        options: dict[str, Any] = _DEFAULTS | wanted | stated | {"client_encoding": "UTF8"}
        try:
            self._db = _Connection.connect(
                autocommit=True, cursor_factory=psycopg.RawCursor, **options
            )
        except (psycopg.Error, ValueError) as error:
            raise Away(_cause(error)) from None
        self._db.patience, self._db.hopeless = patience, hopeless
        try:
            self._check_server()
            self.run(_SETUP)
        except BaseException:
            self.close()
            raise

    def _check_server(self) -> None:
        if self._db.info.server_version < LEAST_SERVER * 10_000:
            raise DatabaseError(f"PostgreSQL {LEAST_SERVER} or later is needed")
        encoding = self._db.info.parameter_status("server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise DatabaseError(f"the database's encoding is {encoding}, and must be UTF8")

    @property
    def closed(self) -> bool:
        return self._db.closed

    def close(self) -> None:
        self._db.close()

    def run(self, statements: str) -> None:
        """Several statements without values, sent and committed together."""
        with self._translated():
            self._db.execute(statements, prepare=False)

    def execute(self, sql: str, values: Sequence[Any]) -> list[Row]:
        """A statement that is made often, with PostgreSQL's own `$1` and values as they are."""
        with self._translated():
            return self._db.execute(sql, values, prepare=True).fetchall()

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        # Not prepared: a plan that was made while the ledger was small would read all of it.
        with self._translated():
            cursor = self._db.execute(_numbered(sql), list(map(escaped, values)), prepare=False)
            return list(map(_unescaped, cursor.fetchall()))

    def rows(self, table: Table) -> Iterator[Row]:
        """Only in a transaction."""
        if self.query("SELECT to_regclass(?)", (table.name,)) != [(None,)]:
            whole = f"SELECT {', '.join(table.stored)} FROM {table.name} ORDER BY {table.order}"
            self.run(f"DECLARE whole CURSOR FOR {whole}")
            while some := self.query("FETCH 1000 FROM whole"):
                yield from some
            self.run("CLOSE whole")

    def fill(self, table: Table, rows: Iterable[Row]) -> None:
        statement = f"COPY {table.name} ({', '.join(table.stored)}) FROM STDIN"
        with self._translated(), self._db.cursor().copy(statement) as copy:
            for row in rows:
                copy.write_row(list(map(escaped, row)))

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except Silent:
            self.close()
            raise
        except psycopg.Error as error:
            damaged = (error.sqlstate or "") in ("XX001", "XX002")
            kind = Away if self.closed else Damaged if damaged else DatabaseError
            raise kind(_cause(error)) from None


def _cause(error: Exception) -> str:
    """Its first line. The rest is advice, or quotes a statement."""
    first = str(error).strip().partition("\n")[0].removeprefix("connection failed: ")
    return " ".join(first.split()) or type(error).__name__


@lru_cache(maxsize=256)
def _numbered(sql: str) -> str:
    numbers = count(1)
    return re.sub(r"('[^']*')|\?", lambda found: found[1] or f"${next(numbers)}", sql)


def escaped(value: Any) -> Any:
    """PostgreSQL's text cannot hold a NUL. This keeps the order of texts."""
    if isinstance(value, str) and ("\0" in value or "\1" in value):
        return value.replace("\1", "\1\2").replace("\0", "\1\1")
    return value


def _unescaped(row: Row) -> Row:
    return tuple(
        re.sub("\1(.)", lambda found: chr(ord(found[1]) - 1), value)
        if type(value) is str and "\1" in value
        else value
        for value in row
    )
