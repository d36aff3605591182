"""A private PostgreSQL for a lab, a benchmark or a test."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from itertools import count
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from ..topologies.errors import EmulationError

# The server refuses to run as root.
_OWNER: dict[str, Any] = {"user": "postgres", "group": "postgres", "extra_groups": []}


def find_programs() -> Path:
    """The folder of the newest server. Debian keeps it off PATH."""
    found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(found, key=lambda path: float(path.parts[4]), default=None)
    if initdb := newest or shutil.which("initdb"):
        return Path(initdb).resolve().parent
    raise EmulationError("PostgreSQL is not installed; `apt install postgresql` adds it")


class PrivatePostgres:
    """It listens only on a Unix socket, in a folder that no other user can enter.

    Unless it is `durable`, commits are not flushed to the disk.
    """

    def __init__(self, under: Path | None = None, *, durable: bool = False) -> None:
        self._programs = find_programs()
        self._owner = _OWNER if os.geteuid() == 0 else {}
        self._options = [] if durable else ["-F"]
        self._numbers = count()
        self.folder = Path(tempfile.mkdtemp(prefix="pricepath-pg-", dir=under))
        self.data = self.folder / "data"
        if self._owner:
            shutil.chown(self.folder, "postgres")
        self.create()
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        shutil.rmtree(self.folder)

    def create(self) -> None:
        self.run("initdb", "-N", "-U", "postgres", "-E", "UTF8", "--no-locale", self.data)

    def run(self, program: str, *arguments: str | Path) -> None:
        command = [self._programs / program, *arguments]
        done = subprocess.run(command, cwd="/", capture_output=True, text=True, **self._owner)
        if done.returncode:
            raise EmulationError(f"{program} failed: {done.stderr.strip()}")

    def start(self) -> None:
        log = self.folder / "log"
        place = ["-D", str(self.data), "-k", str(self.folder), "-h", "", "-p", "5432"]
        with log.open("a") as stderr:
            self.process = subprocess.Popen(
                [self._programs / "postgres", *place, *self._options],
                cwd="/",
                stdin=subprocess.DEVNULL,
                stderr=stderr,
                start_new_session=True,
                **self._owner,
            )
        asking = [str(self._programs / "pg_isready"), "-qd", f"postgresql://postgres@{self.host}"]
        deadline = time.monotonic() + 60
        while subprocess.run(asking).returncode:
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise EmulationError(f"PostgreSQL did not start: {log.read_text().strip()}")
            time.sleep(0.05)

    def stop(self) -> None:
        """As in a crash: nothing is tidied, and the next start recovers."""
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(30)

    @property
    def host(self) -> str:
        """As a URL has it."""
        return f"{quote(str(self.folder), safe='')}:5432"

    def database(self) -> str:
        """The URL of a new one."""
        name = f"ledger{next(self._numbers)}"
        self.run("createdb", "-h", self.folder, "-p", "5432", "-U", "postgres", name)
        return f"postgresql://postgres@{self.host}/{name}"
