"""What a back end does for the ledger."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple, Protocol

from ...topologies import InputError
from .location import Location
from .tables import VERSION, Row, Table

Action = Literal["put", "remove"]


class RowWrite(NamedTuple):
    """The `values` are a row to put, the key of one to remove, or a log's last number to drop."""

    table: Table
    action: Action
    values: Row


class DatabaseError(Exception):
    """Its text is fit to show."""


class Damaged(DatabaseError):
    pass


class Away(DatabaseError):
    """The server cannot be reached for now."""


class InDoubt(Away):
    """The server went away during a commit, which it may or may not have stored."""


class Deposed(BaseException):
    """This controller's memory is no longer the ledger's, so nothing may catch this and go on."""


class Database(Protocol):
    """A query has a `?` for each value, and is in the SQL that SQLite and PostgreSQL share."""

    @property
    def location(self) -> Location: ...

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Row]: ...

    def close(self) -> None: ...


class Writer(Database, Protocol):
    """A database that this process alone may write."""

    @property
    def away(self) -> str | None:
        """Why the server cannot be reached. Any task may ask."""

    def check(self) -> None:
        """Raise Deposed if another controller has taken the ledger over."""

    def settled(self) -> bool | None:
        """Whether the commit that was in doubt was stored; told once, when that is known."""

    def write(self, changes: Sequence[RowWrite]) -> None:
        """Store all of them durably, or none."""


class Snapshot(Database, Protocol):
    """A ledger at one moment, to read whole. `version` is 0 if nothing is in it yet."""

    version: int

    def rows(self, table: Table) -> Iterator[Row]:
        """Its `stored` columns, in order. A table that is not there has no rows."""

    def check_storage(self) -> None: ...

    def in_use(self) -> bool: ...


def grouped(changes: Iterable[RowWrite]) -> dict[tuple[Table, Action], list[Row]]:
    """The changes for one statement each, in any order, as only a key's last change is kept."""
    groups: dict[tuple[Table, Action], list[Row]] = defaultdict(list)
    latest: dict[tuple[Table, Row], RowWrite] = {}
    for change in changes:
        table, action, values = change
        if table.key:
            latest[table, values[: len(table.key)]] = change
        else:
            groups[table, action].append(values)
    for table, action, values in latest.values():
        groups[table, action].append(values)
    return groups


def check_version(location: Location, version: int, least: int = 1) -> int:
    if not least <= version <= VERSION:
        raise InputError(
            f"{location}: ledger format {version} is unknown; this release reads 1 to {VERSION}"
        )
    return version


@contextmanager
def opening(location: Location) -> Iterator[None]:
    """Turn what goes wrong with a ledger into an InputError that names it."""
    try:
        yield
    except (Damaged, json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(
            f"{location}: the ledger is damaged ({error}) and was left as it is; "
            "restore a copy, or name another with --state"
        ) from None
    except DatabaseError as error:
        raise InputError(f"{location}: cannot open the ledger: {error}") from None
