"""A World's ledger file, whose commits can fail, or be the controller's last."""

from pricepath.controller.ledger.backend import DatabaseError
from pricepath.controller.ledger.sqlite import SqliteWriter


class Crash(BaseException):
    """The controller's process has died, so none of its code may catch this."""


class Faults:
    """What is to go wrong with the commits. It outlives a controller and its file's connection.

    `commits` counts those that were tried, and `stored` is called after each that succeeds.
    """

    def __init__(self):
        self.full = False
        self.commits = 0
        self.fatal = None  # The number of the commit to crash at, and whether it is stored first.
        self.stored = lambda: None


class Disk(SqliteWriter):
    def __init__(self, path, faults, die):
        super().__init__(path)
        self.query("PRAGMA synchronous = OFF")  # The machine itself never fails here.
        self._faults = faults
        self._die = die
        self.closed = self.dead = False

    def close(self):
        if not self.closed:
            self.closed = True
            super().close()

    def write(self, changes):
        faults = self._faults
        if self.dead:  # From a `finally` clause, which a real crash would not have run.
            raise Crash
        faults.commits += 1
        if faults.fatal == (faults.commits, False):
            self._crash()
        if not faults.full:
            super().write(changes)
            faults.stored()
        if faults.fatal == (faults.commits, True):
            self._crash()
        if faults.full:
            raise DatabaseError("database or disk is full")

    def _crash(self):
        self._faults.fatal = None
        self._die()
        raise Crash
