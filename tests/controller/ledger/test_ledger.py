import math
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from commands import refusal, run_json
from live import Controller

from pricepath.controller.ledger.reading import read_entries, read_history, read_settlements
from pricepath.controller.ledger.store import Ledger
from pricepath.topologies import InputError

ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.fixture
def stored(tmp_path):
    execute(tmp_path / "pricepath.db", Path(__file__).with_name("ledger-v1.sql").read_text())
    return tmp_path / "pricepath.db"


def test_a_version_1_ledger_opens_whole(stored):
    exported = run_json("history", "--state", stored)["flows"]
    assert [(f["state"], f["rate"], len(f["events"])) for f in exported] == [
        ("up", 5, 2),
        ("released", 1, 2),
        ("down", 2, 2),
    ]
    assert exported[1]["charge"] == pytest.approx(7**0.5 - 1)

    controller = Controller("ring:3,capacity=10", *ANY_PORTS, folder=stored.parent)
    try:
        up, down = controller.client.flows()
        links = controller.client.links()
        again = controller.client.request("s1", "s2", 5, match={"protocol": "tcp"}, key="first")
        controller.client.release(down["id"])
    finally:
        controller.stop()
    assert [(row["flow"], row["paid"]) for row in read_settlements(stored)] == [(2, 1.5), (3, 4)]
    assert (up["paths"][0]["nodes"], down["paths"], again["id"]) == (["s1", "s3", "s2"], [], 1)
    assert {(k["from"], k["to"]) for k in links if k["reserved"] == 5} == {
        ("s1", "s3"),
        ("s3", "s2"),
    }


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_migration_keeps_a_copy_and_bills_what_was_charged_before(stored):
    before = list(read_history(stored, 2e9))
    (stored.parent / "pricepath.db.v1").write_text("an earlier copy")
    for _ in range(2):
        with closing(Ledger(stored)) as ledger:
            billed = ledger.charged("operator", -math.inf)
    copy = stored.parent / "pricepath.db.v1.2"
    assert (version(stored), version(copy), copy.stat().st_mode & 0o077) == (3, 1, 0)
    assert list(read_history(stored, 2e9)) == list(read_history(copy, 2e9)) == before
    assert (stored.parent / "pricepath.db.v1").read_text() == "an earlier copy"
    assert not (stored.parent / "pricepath.db.v1.3").exists()
    assert billed == sum(round(flow["charge"] * 1e6) for flow in before) > 0


def test_a_migration_bills_a_timed_flow_for_when_it_was_up(stored):
    execute(
        stored,
        """UPDATE flows SET record = json_set(record, '$.request.duration', 99, '$.held', 5,
            '$.payment', 2) WHERE id = 3;
        DELETE FROM events WHERE flow = 3;
        INSERT INTO events VALUES (3, 10, 'admitted', ''), (3, 12, 'down', ''), (3, 20, 'up', ''),
            (3, 23, 'down', '')""",
    )
    Ledger(stored).close()
    entries, _ = read_entries(stored, None, 0, 99, 99)
    assert [(e.start, e.end, e.amount) for e in entries] == [(10, 12, 4e6), (20, 23, 6e6)]


def test_a_migration_that_fails_leaves_format_1(stored, monkeypatch):
    monkeypatch.setattr("pricepath.controller.ledger.sqlite._insertion", lambda *_: "nonsense")
    with pytest.raises(InputError):
        Ledger(stored)
    assert version(stored) == 1
    monkeypatch.undo()
    Ledger(stored).close()
    assert version(stored) == 3


def test_each_ended_flow_is_met_once_in_the_pages_of_events(stored, monkeypatch):
    monkeypatch.setattr("pricepath.controller.ledger.store.PAGE", 2)
    with closing(Ledger(stored)) as ledger:
        pages = [ledger.ended_after(event) for event in (0, 2, 4, 6)]
    found = [(last, [flow.id for flow in ended], more) for last, ended, more in pages]
    assert found == [(2, [], True), (4, [2], True), (6, [], False), (6, [], False)]


def overwrite_a_page(path):
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)


@pytest.mark.parametrize(
    "harm, message",
    [
        (overwrite_a_page, "the ledger is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "the ledger is damaged"),
        (lambda path: path.write_text("my notes\n" * 99), "the ledger is damaged"),
        (lambda path: execute(path, "UPDATE flows SET record = '{}'"), "the ledger is damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 99"), "ledger format 99 is unknown"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a pricepath ledger"),
    ],
)
def test_a_ledger_that_cannot_be_trusted_is_refused_and_left_as_it_is(stored, harm, message):
    harm(stored)
    before = stored.read_bytes()
    assert message in refusal("controller", *ANY_PORTS, cwd=stored.parent)
    assert stored.read_bytes() == before


def test_an_emptied_ledger_does_not_take_its_journal_with_it(tmp_path):
    (tmp_path / "ledger-wal").write_bytes(b"commits")
    with pytest.raises(InputError, match="its -wal file is not"):
        Ledger(tmp_path / "ledger")
    assert (tmp_path / "ledger-wal").read_bytes() == b"commits"


def test_opening_a_large_ledger_does_not_read_its_history(stored, monkeypatch):
    monkeypatch.setattr("pricepath.controller.ledger.sqlite.CHECKED_BYTES", 0)
    connect, steps = sqlite3.connect, []

    def counting(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_progress_handler(lambda: steps.append(1), 1)
        return db

    def work_of_a_start():
        with closing(Ledger(stored)) as ledger:  # An earlier run, which saves its sums.
            ledger.charged("operator", -math.inf)
            ledger.stage_event(0, 0, "stopped", "")
            ledger.commit()
        steps.clear()
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counting)
            with closing(Ledger(stored)) as ledger:
                assert len(ledger.live_flows()) == 2 and ledger.first_unconfirmed() == math.inf
                assert ledger.last_id() and ledger.flows_with_key("operator", "first")
                return ledger.charged("operator", -math.inf), len(steps)

    charged, before = work_of_a_start()
    numbers = "WITH n (i) AS (SELECT 4 UNION ALL SELECT i + 1 FROM n WHERE i < 2003)"
    execute(
        stored,
        f"""{numbers} INSERT INTO flows SELECT i, tenant, i, state, record FROM n, flows WHERE id=2;
        {numbers} INSERT INTO events SELECT i, 0, 'released', '' FROM n;
        {numbers} INSERT INTO entries SELECT i, 'operator', 'once', 0, 0, '1' FROM n""",
    )
    more, after = work_of_a_start()
    assert more == charged + 2000 and after < 1.2 * before
