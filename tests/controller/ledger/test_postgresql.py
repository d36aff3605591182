"""What only a database server can do to a ledger: depose it, hang up, and leave it in doubt."""

from contextlib import closing, contextmanager

import pytest
from live import eventually

from pricepath.controller.ledger.backend import Deposed, RowWrite
from pricepath.controller.ledger.location import locate
from pricepath.controller.ledger.postgresql.session import Session
from pricepath.controller.ledger.postgresql.writer import PostgresWriter
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.ledger.tables import EVENTS, FACTS
from pricepath.topologies import InputError


@pytest.fixture
def url(postgres):
    return postgres.database()


@pytest.fixture
def ledger(url):
    with closing(Ledger(locate(url))) as opened:
        yield opened


def events(ledger):
    return [event for (event,) in ledger.query("SELECT event FROM events ORDER BY rowid")]


@pytest.mark.parametrize("change", ["generation = generation + 1", "commits = commits - 1"])
def test_a_commit_is_fenced_by_itself_before_the_lease_has_noticed(postgres, url, change):
    with closing(PostgresWriter.alone(locate(url))) as writer:
        writer.write([RowWrite(FACTS, "put", ("kind", "key", "1"))])
        postgres.execute(f"UPDATE control SET {change}", url)
        with pytest.raises(Deposed):
            stale = [
                RowWrite(FACTS, "remove", ("kind", "key")),
                RowWrite(EVENTS, "put", (0, 0, "", "")),
            ]
            writer.write(stale)
    assert postgres.execute("SELECT value FROM facts UNION SELECT event FROM events", url) == [
        ("1",)
    ]


@pytest.mark.parametrize("answer_lost", [False, True])
def test_a_commit_on_a_broken_connection_is_stored_once(postgres, ledger, monkeypatch, answer_lost):
    execute, broken = Session.execute, []

    def breaking(session, sql, values):
        if "fence" in sql and not broken:
            broken.append(answer_lost and execute(session, sql, values))
            postgres.execute(f"SELECT pg_terminate_backend({session._db.info.backend_pid}, 9000)")
        return execute(session, sql, values)

    monkeypatch.setattr(Session, "execute", breaking)
    for event in ("first", "second"):
        ledger.stage_event(0, 0, event, "")
        assert ledger.commit()
    assert broken and events(ledger) == ["first", "second"]


@contextmanager
def commits_hanging(postgres):
    """The server stores each commit, and then waits for a replica that is not there."""

    def wait_for(names):
        postgres.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        postgres.execute("SELECT pg_reload_conf()")

        def in_force():
            assert postgres.execute("SHOW synchronous_standby_names") == [(names,)]

        eventually(in_force)

    wait_for("absent")
    try:
        yield
    finally:
        wait_for("")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("pricepath.controller.ledger.postgresql.writer.PATIENCE_SECONDS", 1.0)


def recovers(ledger):
    def commits():
        ledger.check_active()
        assert ledger.commit() and not ledger.unwritable

    eventually(commits)


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_commit_in_doubt_that_was_stored_is_neither_repeated_nor_denied(
    postgres, impatient, ledger, withdrawn
):
    with commits_hanging(postgres):
        sent = 0
        while ledger.commit():  # The setting reaches each of the server's processes in turn.
            ledger.stage_event(0, 0, "doubtful", "")
            sent += 1
        assert ledger.failure("nothing was done").members == {"outcome": "unknown"}
        ledger.unstage(0 if withdrawn else 1)
        ledger.stage_event(0, 0, "later", "")
        assert not ledger.commit() and str(ledger.failure("nothing")).endswith("; nothing")
    if withdrawn:
        with pytest.raises(Deposed, match="has stored a commit"):
            recovers(ledger)
    else:
        recovers(ledger)
        assert events(ledger) == ["doubtful"] * sent + ["later"]


def test_a_commit_in_doubt_that_was_not_stored_is_made_again(postgres, impatient, ledger):
    ledger.stage_event(0, 0, "first", "")
    assert ledger.commit()
    postgres.stop()
    try:
        ledger.stage_event(0, 0, "second", "")
        assert not ledger.commit()
    finally:
        postgres.start()
    recovers(ledger)
    assert events(ledger) == ["first", "second"]


@pytest.mark.parametrize(
    "harm, message",
    [
        ("UPDATE control SET version = 99", "ledger format 99 is unknown"),
        ("DROP TABLE control", "is not a pricepath ledger"),
    ],
)
def test_a_schema_that_cannot_be_trusted_is_refused(postgres, url, harm, message):
    Ledger(locate(url)).close()
    postgres.execute(harm, url)
    with pytest.raises(InputError, match=message):
        Ledger(locate(url))
