"""The ledger's schema in a database, and reading or filling it whole."""

from ....topologies import InputError
from ..backend import check_version
from ..location import DatabaseUrl
from ..tables import TABLES, VERSION
from .session import SCHEMA, Session

# Advisory locks: the active controller holds one, and whoever makes the schema the other.
LEASE_LOCK = int.from_bytes(b"ppth")
SCHEMA_LOCK = LEASE_LOCK + 1
READING_SECONDS = 600.0

TYPES = {"INTEGER": "bigint", "REAL": "float8", "TEXT": "text"}
_COLUMN_TYPES = TYPES | {"TEXT": 'text COLLATE "C"'}  # The order of SQLite's texts.
_CONTROL = f"""
    CREATE TABLE control (
        version int NOT NULL, generation bigint NOT NULL, commits bigint NOT NULL, api text
    );
    INSERT INTO control VALUES ({VERSION}, 0, 0, NULL)
"""


def stored_version(session: Session) -> int:
    """0 for a database with no ledger in it yet."""
    if not (names := _relations(session)):
        return 0
    if "control" not in names:
        raise InputError(f"{session.location}: the schema {SCHEMA} is not a pricepath ledger")
    return check_version(session.location, session.query("SELECT version FROM control")[0][0], 2)


def make_tables(session: Session) -> None:
    """In a transaction. It asks for no lock on a table that is complete, which may be in use."""
    session.run(f"SELECT pg_advisory_xact_lock({SCHEMA_LOCK})")
    if not stored_version(session):
        if not session.query("SELECT 1 FROM pg_namespace WHERE nspname = ?", (SCHEMA,)):
            session.run(f"CREATE SCHEMA {SCHEMA}")
        session.run(_CONTROL)
    present = _relations(session)
    for table in TABLES:
        if not present >= {table.name, *table.indexes, *table.unique_indexes}:
            session.run(";".join(table.definition(_COLUMN_TYPES, has_rowid=False)))


def _relations(session: Session) -> set[str]:
    query = (
        "SELECT relname FROM pg_class JOIN pg_namespace AS n ON n.oid = relnamespace "
        "WHERE nspname = ?"
    )
    return {name for (name,) in session.query(query, (SCHEMA,))}


class PostgresSnapshot(Session):
    def __init__(self, url: DatabaseUrl) -> None:
        super().__init__(url, READING_SECONDS, writes=False)
        try:
            self.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self.version = stored_version(self)
            if not self.version:
                raise InputError(f"{url}: this database has no ledger")
        except BaseException:
            self.close()
            raise

    def check_storage(self) -> None:
        """The server checks each page as it reads it."""

    def in_use(self) -> bool:
        query = (
            "SELECT 1 FROM pg_locks JOIN pg_database AS d ON d.oid = database "
            f"WHERE locktype = 'advisory' AND objid = {LEASE_LOCK} AND datname = current_database()"
        )
        return bool(self.query(query))


class PostgresCopy(Session):
    """A new ledger, made in one transaction."""

    def __init__(self, url: DatabaseUrl) -> None:
        super().__init__(url, READING_SECONDS, writes=True)

    def begin(self) -> None:
        self.run("BEGIN")
        if self.query(f"SELECT pg_try_advisory_xact_lock({LEASE_LOCK})") != [(True,)]:
            raise InputError(f"{self.location}: a controller is using this ledger")
        make_tables(self)
        # A controller that is frozen has lost its lock, but must not write when it wakes.
        self.run("UPDATE control SET generation = generation + 1")
        if any(self.query(f"SELECT 1 FROM {table.name} LIMIT 1") for table in TABLES):
            raise InputError(
                f"{self.location}: it has a ledger; a ledger is copied only to an empty database"
            )

    def finish(self) -> None:
        self.run(f"ANALYZE {', '.join(table.name for table in TABLES)}; COMMIT")
