"""Which of the controllers on one database is active.

The active one holds an advisory lock, on a session that the server ends when it falls silent.
The lock only says when to take over. What keeps a deposed controller out is the generation in
the table `control`, which each takeover raises and each commit checks.
"""

import math
import time
from contextlib import closing

from ...framework import hub, native
from ..backend import DatabaseError, opening
from ..location import DatabaseUrl
from ..tables import VERSION
from .schema import LEASE_LOCK, READING_SECONDS, make_tables
from .session import Session, Silent

BEAT_SECONDS = 0.1

# The time keeps generations rising for switches that remember those of another database.
_TAKE = f"""
    UPDATE control SET version = {VERSION}, api = $1, generation = greatest(
        generation + 1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint
    ) RETURNING generation, commits
"""
# A commit counts one, so the count shows which of the two got there first.
_VOID = "UPDATE control SET commits = commits + 2 WHERE generation = $1 AND commits = $2"
# Such as a controller that froze as it sent a commit.
_END_BLOCKERS = """
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE relation = 'control'::regclass AND mode = 'RowExclusiveLock'
    AND datname = current_database() AND usename = current_user AND pid != pg_backend_pid()
    AND wait_event = 'ClientRead'
"""


class Term:
    """One controller's time as the active one.

    `commits` counts the ledger's commits as this controller knows them. While one is `in_doubt`,
    only the lease writes, until it has found whether that was `stored`.
    `ended` says why the term is over.
    """

    def __init__(self, generation: int, commits: int) -> None:
        self.generation = generation
        self.commits = commits
        self.in_doubt: str | None = None
        self.stored: bool | None = None
        self.ended: str | None = None

    def end(self, why: str) -> None:
        self.ended = self.ended or why


class Lease:
    """It takes the ledger over whenever that is free, on a thread that waits for nothing else.

    `term` is set from a takeover until `give_up`. `generation` and `active` are those of the active
    controller. `away` says why the database cannot be reached, and `sessions` counts connections.
    """

    def __init__(self, url: DatabaseUrl, api: str, seconds: float) -> None:
        self.url = url
        self.term: Term | None = None
        self.generation = 0
        self.active: str | None = None
        self.away: str | None = None
        self.sessions = 0
        self._api = api
        self._seconds = seconds
        self._session: Session | None = None
        self._locked = False
        self._not_before = -math.inf
        self._answered = -math.inf  # When the last beat began that was answered, or given up.
        self._closing = False
        self._thread = native("threading").Thread(target=self._run, name="lease", daemon=True)
        with opening(url):
            with closing(Session(url, READING_SECONDS, writes=True)) as session:
                session.run("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10s'")
                make_tables(session)
                session.run("COMMIT")
            self._beat()
        self._thread.start()

    def close(self) -> None:
        """A standby can take over as soon as this returns."""
        self._closing = True
        while self._thread.is_alive():
            hub.sleep(0.005)

    @property
    def current(self) -> bool:
        """False after a pause, until the database has said what happened or has failed to."""
        return self.away is not None or time.monotonic() - self._answered < self._seconds

    def give_up(self) -> None:
        """Forget a term that has ended, once nothing acts on it any more."""
        self.term = None

    def _run(self) -> None:
        while not self._closing:
            native("time").sleep(BEAT_SECONDS)
            connected = self._session is not None
            try:
                self._beat()
            except Exception as error:
                self._disconnect()
                # The server ends the session of a process that was paused, and is still there.
                if not connected or self.current or isinstance(error, Silent):
                    self.away = str(error) if isinstance(error, DatabaseError) else repr(error)
        self._disconnect()

    def _disconnect(self) -> None:
        if self._session:
            self._session.close()
        self._session, self._locked = None, False

    def _connect(self) -> Session:
        session = self._session = Session(self.url, self._seconds, writes=True)
        session.run(f"SET idle_session_timeout = {round(self._seconds * 1000)}")
        if self.sessions and self.away and not self.term:
            # The active one has lost its lock too, and is given time to get it back.
            self._not_before = time.monotonic() + self._seconds
        self.sessions += 1
        return session

    def _beat(self) -> None:
        session = self._session or self._connect()
        began, term = time.monotonic(), self.term
        known = term.commits if term else 0
        wanted = not term.ended if term else began >= self._not_before
        if wanted and not self._locked:
            self._locked = session.execute("SELECT pg_try_advisory_lock($1)", [LEASE_LOCK])[0][0]
        if wanted and self._locked and not term:
            session.run(_END_BLOCKERS)
            term = Term(*session.execute(_TAKE, [self._api])[0])
            self.generation, self.active = term.generation, self._api
            self._answered, self.away, self.term = began, None, term
            return
        ((self.generation, commits, self.active),) = session.execute(
            "SELECT generation, commits, api FROM control", []
        )
        if term and self.generation != term.generation:
            term.end(f"the controller at {self.active} has taken over")
        elif term and commits < known:
            term.end("the database has lost commits, as a replica does that is promoted too soon")
        elif term and term.stored is None and term.in_doubt and self._locked:
            self._settle(session, term)
        self._answered, self.away = began, None

    def _settle(self, session: Session, term: Term) -> None:
        """Take the number of the commit that is in doubt, unless that has taken it already."""
        session.execute(f"{_VOID} RETURNING commits", [term.generation, term.commits])
        ((commits,),) = session.execute("SELECT commits FROM control", [])
        term.commits, term.stored = commits, commits == term.commits + 1
