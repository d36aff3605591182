"""A private PostgreSQL, which listens only on a Unix socket in a folder of its own.

with Postgres() as server:
    url = server.database()
"""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote

import psutil
import psycopg

from pricepath.testbed.emulation.machine import wait_until

PASSWORD = "open-sesame-9271"
# The server refuses to run as root.
_OWNER = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}


def programs():
    """The folder of the newest server, or None. Debian keeps it off PATH."""
    found = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: float(p.parts[4])
    )
    initdb = found[-1] if found else shutil.which("initdb")
    return initdb and Path(initdb).resolve().parent


class Postgres:
    """`replica_of` is another one to follow. Unless it is `durable`, commits are not flushed."""

    def __init__(self, *, replica_of=None, durable=False, under=None):
        self.folder = Path(tempfile.mkdtemp(prefix="pricepath-pg-", dir=under))
        self.data, self.process = self.folder / "data", None
        self._durable, self._names = durable, count()
        if _OWNER:
            shutil.chown(self.folder, "postgres")
        if replica_of:
            source = ("-h", replica_of.folder, "-U", "postgres", "--checkpoint=fast")
            self._run("pg_basebackup", *source, "-N", "-R", "-D", self.data)
        else:
            self._run("initdb", "-N", "-U", "postgres", "-E", "UTF8", "--locale=C.UTF-8", self.data)
            rules = "local all,replication postgres trust\nlocal all all scram-sha-256\n"
            (self.data / "pg_hba.conf").write_text(rules)
        self.start()
        if not replica_of:
            self.execute(f"CREATE USER pricepath PASSWORD '{PASSWORD}'")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def _run(self, program, *arguments):
        command = [programs() / program, *arguments]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **_OWNER)
        assert done.returncode == 0, done.stderr

    def start(self):
        options = ["-k", self.folder, "-h", "", "-c", "shared_buffers=32MB"]
        options += [] if self._durable else ["-F"]
        with (self.folder / "log").open("a") as log:
            command = [programs() / "postgres", "-D", self.data, *options]
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=log, **_OWNER)

        def answers():
            assert self.process.poll() is None, (self.folder / "log").read_text()
            with suppress(psycopg.OperationalError):
                return self.execute("SELECT 1")

        wait_until(answers, "PostgreSQL to start", 60)

    def stop(self):
        """As in a crash: nothing is tidied, and the next start recovers."""
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(30)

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

    def connect(self, database="postgres"):
        """As the superuser. `database` may be a URL that `database()` gave."""
        name = database.rpartition("/")[2]
        options = {"autocommit": True, "options": "-c search_path=pricepath"}
        return psycopg.connect(host=str(self.folder), user="postgres", dbname=name, **options)

    def execute(self, sql, database="postgres"):
        with self.connect(database) as db:
            cursor = db.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def database(self, *others):
        """The URL of a new one, for a user without privileges. It also names the `others`."""
        name = f"ledger{next(self._names)}"
        self.execute(f"CREATE DATABASE {name} OWNER pricepath")
        hosts = ",".join(quote(str(server.folder), safe="") for server in (self, *others))
        return f"postgresql://pricepath:{PASSWORD}@{hosts}/{name}"
