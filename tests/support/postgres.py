"""A private PostgreSQL that asks for a password, and can be frozen or follow another."""

from contextlib import contextmanager, suppress

import psutil
import psycopg

from pricepath.testbed.postgres import PrivatePostgres

PASSWORD = "open-sesame-9271"


class Postgres(PrivatePostgres):
    def __init__(self, *, replica_of=None):
        self._primary = replica_of
        super().__init__()
        if not replica_of:
            self.execute(f"CREATE USER pricepath PASSWORD '{PASSWORD}'")

    def create(self):
        if self._primary:
            source = ("-d", f"postgresql://postgres@{self._primary.host}", "--checkpoint=fast")
            self.run("pg_basebackup", *source, "-N", "-R", "-D", self.data)
            return
        super().create()
        rules = "local all,replication postgres trust\nlocal all all scram-sha-256\n"
        (self.data / "pg_hba.conf").write_text(rules)

    @contextmanager
    def frozen(self):
        server = psutil.Process(self.process.pid)
        server.suspend()
        everyone = [server, *server.children()]
        for process in everyone:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        try:
            yield
        finally:
            for process in everyone:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def execute(self, sql, database="postgres"):
        """As the superuser. `database` may be a URL that `database()` gave."""
        url = f"postgresql://postgres@{self.host}/{database.rpartition('/')[2]}"
        with psycopg.connect(url, autocommit=True, options="-c search_path=pricepath") as db:
            cursor = db.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def database(self, *others):
        """The URL of a new one, for a user without privileges. It also names the `others`."""
        name = f"ledger{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} OWNER pricepath")
        hosts = ",".join(server.host for server in (self, *others))
        return f"postgresql://pricepath:{PASSWORD}@{hosts}/{name}"
