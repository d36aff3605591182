"""What the ledger promises, on each back end."""

import math
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from commands import ROOT, refusal, run, run_json
from postgres import PASSWORD

from pricepath.controller.ledger.copying import check_ledger, copy_ledger
from pricepath.controller.ledger.location import locate
from pricepath.controller.ledger.reading import read_entries, read_history, read_settlements
from pricepath.controller.ledger.store import Ledger
from pricepath.controller.ledger.tables import TABLES
from pricepath.controller.model.money import Entry
from pricepath.topologies import InputError

FORMAT_1 = [Path(__file__).with_name("ledger-v1.sql"), ROOT / "tests/released/0.1.0/ledger.sql"]
AWKWARD = 'it\'s 100% "é"?\n\\u0000 \0 \1\1 $1 😀'


def unpacked(script, path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script.read_text())
    return path


def contents(location):
    with closing(Ledger(location)) as ledger:
        return {
            table.name: ledger.query(
                f"SELECT {', '.join(table.stored)} FROM {table.name} ORDER BY {table.order}"
            )
            for table in TABLES
        }


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "ledger.db"
    return locate(request.getfixturevalue("postgres").database())


@pytest.fixture
def ledger(place):
    with closing(Ledger(place)) as opened:
        yield opened


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    with closing(Ledger(unpacked(FORMAT_1[0], tmp_path_factory.mktemp("v1") / "db"))) as ledger:
        return replace(ledger.flow(1), key=None)


def test_what_is_committed_is_there_after_a_restart_and_nothing_else(place, flow):
    odd = replace(flow, id=2, tenant=AWKWARD, key=AWKWARD.replace("\n", ""))
    with closing(Ledger(place)) as ledger:
        with pytest.raises(InputError, match="another controller is using this ledger"):
            Ledger(place)
        ledger.stage_flow(flow, "admitted", AWKWARD)
        ledger.stage_flow(odd, "admitted")
        ledger.stage_flow(replace(flow, state="released"), "released")
        for key, value in (("a", 1), ("b", 2), (AWKWARD, [AWKWARD]), ("a", None), ("b", 3)):
            ledger.stage_fact("test", key, value)
        for paid in (1, 2):
            ledger.stage_settlement({"flow": 1, "relay": AWKWARD, "paid": paid})
        assert ledger.commit()
        ledger.stage_settlement({"flow": 1, "relay": AWKWARD, "paid": 3})
        ledger.stage_fact("test", "b", None)
        ledger.stage_fact("test", "a", 4)
        assert ledger.commit()
        ledger.stage_flow(replace(flow, id=3), "admitted")
    with closing(Ledger(place)) as ledger:
        assert (ledger.live_flows(), ledger.last_id(), ledger.flow(3)) == ([odd], 2, None)
        assert ledger.facts("test") == {"a": 4, AWKWARD: [AWKWARD]}
        assert ledger.flows_with_key(AWKWARD, odd.key) == [odd]
        assert (ledger.has_tenant(AWKWARD), ledger.has_tenant("\0")) == (True, False)
        first, _ = read_history(place, 2e9)
        told = [(event["time"], event["event"], event["detail"]) for event in first["events"]]
        assert told == [(flow.since, "admitted", AWKWARD), (flow.since, "released", "")]
        assert ledger.ended_after(0) == (3, [replace(flow, state="released")], False)
        assert [(row["id"], row["paid"]) for row in read_settlements(place)] == [(1, 1)]


def test_a_key_finds_its_own_call_and_can_pass_from_a_failed_flow_to_its_retry(ledger, flow):
    keys = ["k", "k\n0", "k\n1", "k ", "K", "k0", "k\t"]
    for id, key in enumerate(keys, 1):
        ledger.stage_flow(replace(flow, id=id, key=key), "admitted")
    assert ledger.commit()
    assert {f.key for f in ledger.flows_with_key(flow.tenant, "k")} == set(keys[:3])
    ledger.stage_flow(replace(flow, id=5, state="failed"), "failed")
    ledger.stage_flow(replace(flow, id=8, key="K"), "admitted")
    ledger.stage_event(0, 1.0, "link", "down")
    assert ledger.commit()
    assert [f.id for f in ledger.flows_with_key(flow.tenant, "K")] == [8]
    assert ledger.first_unconfirmed() == 8


def test_a_logs_rows_are_numbered_on_from_one_commit_to_the_next(ledger):
    for count in (3, 2):
        for _ in range(count):
            ledger.stage_event(0, math.inf, "link", "")
        assert ledger.commit()
    kept = ledger.query("SELECT rowid, time FROM events ORDER BY rowid")
    assert kept == [(number, math.inf) for number in range(1, 6)]


def test_charges_add_up_across_restarts_without_reading_them_again(place, flow, monkeypatch):
    monkeypatch.setattr("pricepath.controller.ledger.charges.CHECKPOINT_ENTRIES", 5)
    entries = [Entry(1, "ab"[n % 2], "usage", n / 3, n + 9.1, 10**20 + n) for n in range(36)]
    for start in range(0, 36, 12):
        with closing(Ledger(place)) as ledger:
            for n in range(start, start + 12):
                ledger.stage_flow(flow, None, entries=[entries[n]])
                for tenant, since in (("a", -math.inf), ("b", 12.0 + start // 24)):
                    own = [entry for entry in entries[: n + 1] if entry.tenant == tenant]
                    assert ledger.charged(tenant, since) == sum(e.share(since, 1e9) for e in own)
                assert ledger.commit()
            saved = ledger.facts("charged")
    assert saved["a"]["entry"] >= 30
    assert read_entries(place, "b", -math.inf, math.inf, 6) == (entries[1:6:2], {1: flow})


@pytest.mark.parametrize("script", FORMAT_1)
@pytest.mark.parametrize("migrated", [False, True])
def test_a_ledger_copies_to_postgresql_and_back_whole(postgres, tmp_path, script, migrated):
    expected = contents(unpacked(script, tmp_path / "migrated.db"))
    source = tmp_path / "migrated.db" if migrated else unpacked(script, tmp_path / "old.db")
    before, url = source.read_bytes(), locate(postgres.database())
    there = copy_ledger(source, url)
    copy_ledger(url, tmp_path / "back.db")
    assert contents(url) == contents(tmp_path / "back.db") == expected
    assert (there.version, there.rows) == (
        3 if migrated else 1,
        {t: len(r) for t, r in expected.items()},
    )
    assert source.read_bytes() == before and there.rows["flows"] > 2


def test_a_copy_replaces_nothing_and_leaves_nothing_when_it_fails(tmp_path, place):
    source = unpacked(FORMAT_1[0], tmp_path / "source.db")
    damaged = unpacked(FORMAT_1[0], tmp_path / "damaged.db")
    with closing(sqlite3.connect(damaged)) as db, db:
        db.execute("UPDATE settlements SET record = '{'")
    for attempt in (lambda: copy_ledger(damaged, place), lambda: check_ledger(damaged)):
        with pytest.raises(InputError, match=r"damaged\.db: the ledger is damaged"):
            attempt()
    assert not copy_ledger(source, place).in_use
    with pytest.raises(InputError, match="a ledger is copied only to"):
        copy_ledger(source, place)
    with closing(Ledger(place)):
        assert check_ledger(place).in_use


def test_the_commands_take_a_url_and_never_show_its_password(postgres, tmp_path):
    source, url = unpacked(FORMAT_1[0], tmp_path / "source.db"), postgres.database()
    said = [refusal("history", "--state", url), run("ledger", "copy", source, url).stdout]
    assert "this database has no ledger" in said[0] and "flows 3, events 6" in said[1]
    events = [flow["events"] for flow in read_history(source, 0)]
    assert [flow["events"] for flow in run_json("history", "--state", url)["flows"]] == events
    assert run_json("settlements", "--state", url)["settlements"] == list(read_settlements(source))
    assert PASSWORD not in "".join(said)


@pytest.mark.parametrize(
    "url, message",
    [
        ("postgresql://pricepath:XYZ@{host}/postgres", "password authentication failed"),
        ("postgres://pricepath@{host}/postgres?password=XYZ", "password authentication failed"),
        ("postgresql://pricepath:XYZ@{host}%2Fnone/postgres", "No such file"),
        ("postgresql://pricepath:XYZ%@{host}/postgres", "libpq cannot read this URL"),
        ("postgresql://pricepath@{host}/postgres?password=a&XYZ", "libpq cannot read this URL"),
        ("postgresql://pricepath:a@XYZ@{host}/postgres", "write @ as %40"),
        ("postgresql://pricepath:a/XYZ@{host}/postgres", "write @ as %40"),
        ("postgresql://{host}?password=a@XYZ", "write @ as %40"),
        ("postgresql+psycopg://pricepath:XYZ@{host}/postgres", "a ledger is a file, or a URL"),
        ("postgresql:/pricepath:XYZ@{host}/postgres", "a ledger is a file, or a URL"),
        ("host={host} password=XYZ", "a ledger is a file, or a URL"),
    ],
)
def test_a_url_that_does_not_work_is_explained_without_its_password(postgres, url, message):
    with pytest.raises(InputError, match=message) as caught:
        Ledger(locate(url.format(host=str(postgres.folder).replace("/", "%2F"))))
    assert "XYZ" not in str(caught.value)
    assert caught.value.__suppress_context__ or not caught.value.__context__
