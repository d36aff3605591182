"""The default back end: one file, which one controller has locked."""

import fcntl
import logging
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from ...topologies import InputError
from .backend import Damaged, DatabaseError, RowWrite, Snapshot, check_version, grouped
from .migration import entries_of_version_1
from .tables import ENTRIES, TABLES, VERSION, Row, Table, entry_row

log = logging.getLogger("pricepath")

APPLICATION_ID = int.from_bytes(b"ppth")
CHECKED_BYTES = 2**23  # A larger file is not checked whole, or each start would take longer.

_TYPES = {kind: kind for kind in ("INTEGER", "REAL", "TEXT")}


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise DatabaseError(error) from None
    except sqlite3.Error as error:
        raise Damaged(error) from None


class _File:
    def __init__(self, path: Path, mode: str) -> None:
        self.location = path
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        with _translated():
            self._db = sqlite3.connect(
                uri, uri=True, isolation_level=None, check_same_thread=False, timeout=1
            )

    def close(self) -> None:
        self._db.close()

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        with _translated():
            return self._db.execute(sql, values).fetchall()

    def rows(self, table: Table) -> Iterator[Row]:
        if self.query("SELECT 1 FROM sqlite_master WHERE name = ?", (table.name,)):
            with _translated():
                cursor = self._db.execute(
                    f"SELECT {', '.join(table.stored)} FROM {table.name} ORDER BY {table.order}"
                )
                while some := cursor.fetchmany(1000):
                    yield from some

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with _translated():
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def _make_tables(self) -> None:
        for table in TABLES:
            for statement in table.definition(_TYPES, has_rowid=True):
                self._db.execute(statement)
        for mark, value in (("application_id", APPLICATION_ID), ("user_version", VERSION)):
            if self.query(f"PRAGMA {mark}") != [(value,)]:
                self._db.execute(f"PRAGMA {mark} = {value}")


class SqliteSnapshot(_File):
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        super().__init__(path, "ro")
        try:
            self.query("BEGIN")
            self.version = self._stored_version()
        except BaseException:
            self.close()
            raise

    def _stored_version(self) -> int:
        if not self.query("SELECT 1 FROM sqlite_master"):
            return 0
        if self.query("PRAGMA application_id") != [(APPLICATION_ID,)]:
            raise InputError(f"{self.location}: this database is not a pricepath ledger")
        return check_version(self.location, self.query("PRAGMA user_version")[0][0])

    def check_storage(self) -> None:
        if (verdict := self.query("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise Damaged(" ".join(verdict.split()))

    def in_use(self) -> bool:
        """Ask last: closing any descriptor of the file drops SQLite's own locks on it."""
        with self.location.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def keep_copy(self) -> Path:
        """Copy it to a new file beside it, which the earlier release can still open."""
        path = self.location
        copy, number = Path(f"{path}.v{self.version}"), 1
        while copy.exists():
            number += 1
            copy = Path(f"{path}.v{self.version}.{number}")
        draft = Path(f"{copy}.part")
        try:
            os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600))
            with closing(sqlite3.connect(draft)) as target:
                self._db.backup(target)
            draft.rename(copy)
        except (OSError, sqlite3.OperationalError) as error:
            draft.unlink(missing_ok=True)
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"{path}: cannot copy the ledger before migrating it: {cause}"
            ) from None
        return copy


class SqliteWriter(_File):
    """A file that is damaged, in use, or of an unknown format is refused, and left as it is."""

    away = None

    def __init__(self, path: Path) -> None:
        with ExitStack() as on_failure:
            self._lock = _lock(path)
            on_failure.callback(os.close, self._lock)
            added = _examine(path, os.fstat(self._lock).st_size)
            super().__init__(path, "rw")
            on_failure.callback(self._db.close)
            self.query("PRAGMA journal_mode = WAL")
            self.query("PRAGMA synchronous = FULL")
            with self._transaction():
                self._make_tables()
                self._put(ENTRIES, added)
            on_failure.pop_all()

    def close(self) -> None:
        # In this order: closing any descriptor of the file drops SQLite's own locks on it.
        super().close()
        os.close(self._lock)

    def check(self) -> None:
        """The lock lasts as long as the process."""

    def settled(self) -> None:
        """No commit is ever in doubt."""

    def write(self, changes: Sequence[RowWrite]) -> None:
        with self._transaction():
            for (table, action), rows in grouped(changes).items():
                if action == "put":
                    self._put(table, rows)
                else:
                    self._db.executemany(_deletion(table), rows)

    def _put(self, table: Table, rows: list[Row]) -> None:
        """In few statements: each lets go of the interpreter lock, which costs more than a row."""
        start = 0
        while left := len(rows) - start:
            count = min(1 << left.bit_length() - 1, 128)  # Few lengths, so that each stays cached.
            values = tuple(chain.from_iterable(rows[start : start + count]))
            self._db.execute(_insertion(table, count), values)
            start += count


class SqliteCopy(_File):
    """A new ledger, which gets its name only once it is whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._check_free()
        draft = Path(f"{path}.part")
        try:
            os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
        except OSError as error:
            raise InputError(f"{draft}: cannot make the copy: {error.strerror}") from None
        super().__init__(draft, "rw")

    def _check_free(self) -> None:
        for file in (self._path, Path(f"{self._path}-wal")):
            if os.path.lexists(file):
                raise InputError(f"{file}: it exists; a ledger is copied only to a new file")

    def begin(self) -> None:
        with _translated():
            self._db.execute("BEGIN IMMEDIATE")
            self._make_tables()

    def fill(self, table: Table, rows: Iterable[Row]) -> None:
        columns, marks = ", ".join(table.stored), ", ".join("?" * len(table.stored))
        with _translated():
            self._db.executemany(f"INSERT INTO {table.name} ({columns}) VALUES ({marks})", rows)

    def finish(self) -> None:
        self.query("COMMIT")
        self._check_free()
        self.location.rename(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)

    def close(self) -> None:
        super().close()
        self.location.unlink(missing_ok=True)


def _examine(path: Path, size: int) -> list[Row]:
    """Check a file before anything is written to it; the entries that its migration adds."""
    journal = Path(f"{path}-wal")
    if size == 0 and journal.exists() and journal.stat().st_size:
        raise InputError(f"{path}: the ledger is empty, but its -wal file is not")
    with closing(SqliteSnapshot(path)) as stored:
        if 0 < stored.version < VERSION:
            stored.check_storage()
            added = (
                list(map(entry_row, entries_of_version_1(stored))) if stored.version == 1 else []
            )
            log.info(
                "%s: migrating to format %d; the copy is %s", path, VERSION, stored.keep_copy()
            )
            return added
        check_if_small(stored)
    return []


def check_if_small(stored: Snapshot) -> None:
    if isinstance(stored.location, Path) and stored.location.stat().st_size <= CHECKED_BYTES:
        stored.check_storage()


@cache
def _insertion(table: Table, count: int) -> str:
    verb = "REPLACE" if table.key else "INSERT OR IGNORE" if table.unique else "INSERT"
    rows = ", ".join([f"({', '.join('?' * len(table.columns))})"] * count)
    return f"{verb} INTO {table.name} ({', '.join(table.columns)}) VALUES {rows}"


def _deletion(table: Table) -> str:
    return f"DELETE FROM {table.name} WHERE {' AND '.join(f'{name} = ?' for name in table.key)}"


def _lock(path: Path) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(f"{path}: cannot open the ledger: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"{path}: another controller is using this ledger; a standby needs one in PostgreSQL"
        ) from None
    return descriptor
