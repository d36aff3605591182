"""The finished jobs of a sweep, on disk: a folder for the sweep and a file for each job.

A file is two lines of JSON: its `version` and `sha256`, and then the job's `value` and `warnings`.
Files are replaced in one step and equal sweeps write equal files, so nothing is locked.
"""

import hashlib
import json
import os
import re
import shutil
import time
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path

from ...topologies import InputError
from ...topologies.text.files import write_file
from .fingerprint import fingerprint
from .jobs import Outcome, Plan

VERSION = 1
KEEP_DAYS = 30


def default_place() -> Path | None:
    """In the user's cache folder; None for a user who has no home."""
    cache = os.environ.get("XDG_CACHE_HOME", "")
    if not os.path.isabs(cache):
        cache = os.path.expanduser("~/.cache")
    return Path(cache, "pricepath", "sweeps") if os.path.isabs(cache) else None


def sweep_key(plan: Plan) -> str:
    """A digest of everything that settles the plan's results."""
    digest = hashlib.sha256()
    for part in chain([VERSION, fingerprint(plan.mechanisms)], plan.inputs or (), plan.jobs):
        digest.update(f"{part!a}\n".encode())
    return digest.hexdigest()[:32]


def prune(place: Path) -> None:
    """Remove the checkpoints that nobody came back for."""
    with suppress(OSError):
        for folder in place.iterdir():
            ours = re.fullmatch("[0-9a-f]{32}", folder.name)
            if ours and time.time() - folder.stat().st_mtime > KEEP_DAYS * 86400:
                shutil.rmtree(folder, ignore_errors=True)


class Checkpoint:
    """It only saves work, so no failure of the disk is an error. `failed` says if there was one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.failed = False

    def load(self, number: int) -> Outcome | None:
        """None unless the file is whole, of this version, and of this very job."""
        try:
            head, _, body = self._file(number).read_bytes().partition(b"\n")
        except OSError:
            return None
        return Outcome(**json.loads(body)) if head == self._head(number, body) else None

    def save(self, number: int, outcome: Outcome) -> None:
        try:
            body = json.dumps({"value": outcome.value, "warnings": outcome.warnings}) + "\n"
            try:
                self._write(number, body.encode())
            except InputError:
                self._write(number, body.encode())  # An equal sweep may have removed the folder.
        except InputError as error:
            self._fail(str(error).rpartition(": ")[2])
        except OSError as error:
            self._fail(error.strerror)
        except TypeError as error:  # A plug-in's figures may be of any type.
            self._fail(error)

    def forget(self, number: int) -> None:
        with suppress(OSError):
            self._file(number).unlink()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, number: int, body: bytes) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_file(self._file(number), self._head(number, body) + b"\n" + body)

    def _fail(self, cause: object) -> None:
        if not self.failed:
            self.failed = True
            warnings.warn(
                f"{self.folder.parent}: cannot save finished jobs ({cause}), so this sweep may "
                "not resume if interrupted; XDG_CACHE_HOME chooses another place",
                stacklevel=2,
            )

    def _file(self, number: int) -> Path:
        return self.folder / f"{number}.jsonl"

    def _head(self, number: int, body: bytes) -> bytes:
        digest = hashlib.sha256(f"{self.folder.name}/{number}\n".encode() + body)
        return json.dumps({"version": VERSION, "sha256": digest.hexdigest()}).encode()
