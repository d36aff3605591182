"""Admission on PostgreSQL beside SQLite, and a restart with a long history beside none."""

import os
import sqlite3
import statistics
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import psycopg

from pricepath.testbed.postgres import PrivatePostgres

from .ratios import Ratio, Unfair
from .stage import PRICEPATH, Stage, on_stage

NETWORK = "sndlib/abilene"
CLIENTS, ROUNDS, ALONE, TOGETHER, LIVE = 16, 5, 400, 3000, 1000
ENDED = int(os.environ.get("ENDED_FLOWS", 1_000_000))
# Both back ends flush to this disk. The working folder may be closed to the user `postgres`.
DISK = Path("/var/tmp")

NUMBERS = (
    f"WITH RECURSIVE numbers (n) AS (SELECT {LIVE + 2} UNION ALL "
    f"SELECT n + 1 FROM numbers WHERE n < {LIVE + 1 + ENDED})"
)
# Copies of flow 1, which has ended, each with two events and a charge.
HISTORY = (
    f"""{NUMBERS} INSERT INTO flows SELECT n, tenant, 'key ' || n, state,
        replace(record, '"id":1,', '"id":' || n || ',') FROM numbers, flows WHERE id = 1""",
    f"""{NUMBERS} INSERT INTO events (rowid, flow, time, event, detail)
        SELECT (SELECT max(rowid) FROM events) + 2 * (n - {LIVE + 1})
        - CASE event WHEN 'admitted' THEN 1 ELSE 0 END, n, time, event, detail
        FROM numbers, events WHERE flow = 1""",
    f"""{NUMBERS} INSERT INTO entries (rowid, flow, tenant, kind, start, finish, amount)
        SELECT n, n, 'operator', 'once', n, n, '1' FROM numbers""",
)


def admission(stage: Stage, server: PrivatePostgres) -> Iterator[Ratio]:
    rates = defaultdict(list)
    for number in range(ROUNDS):
        for name, state in (("file", server.folder / f"{number}.db"), ("url", server.database())):
            with stage.serving(PRICEPATH, f"--state={state}") as served:
                rates[name, 1].append(ALONE / served.book(stage.requests(ALONE))[1])
                together = stage.requests(TOGETHER, first_port=1000)
                rates[name, CLIENTS].append(TOGETHER / served.book(together, CLIENTS)[1])
    for clients, who in ((1, "one client"), (CLIENTS, f"{CLIENTS} clients")):
        figures = (statistics.median(rates[name, clients]) for name in ("url", "file"))
        yield Ratio(f"{who} on PostgreSQL, beside SQLite", *figures, "flows/s", at_least=0.5)


def add_history(state: Path | str) -> None:
    if isinstance(state, Path):
        db = sqlite3.connect(state, isolation_level=None)
    else:
        db = psycopg.connect(state, autocommit=True, options="-c search_path=pricepath")
    with closing(db):
        for statement in HISTORY:
            db.execute(statement)
        if isinstance(state, str):
            db.execute("VACUUM ANALYZE")  # As the server would have, over so long a time.


def restarts(stage: Stage, name: str, long: Path | str, short: Path | str) -> Ratio:
    """From starting the process until it has checked every switch's rules."""
    for state in (long, short):
        with stage.serving(PRICEPATH, f"--state={state}") as served:
            served.book_batches(stage.requests(LIVE + 1), 500)
            served.client.release(1)
    add_history(long)
    seconds = defaultdict(list)
    for _ in range(ROUNDS):
        for state in (long, short):
            with stage.serving(PRICEPATH, f"--state={state}", ledger=served.ledger) as served:
                if served.client.health()["flows"]["up"] != LIVE:
                    raise Unfair("the restart lost flows")
                seconds[state].append(served.start_seconds)
    what = f"restart on {name} with {ENDED:,} ended flows, beside one"
    return Ratio(what, *map(statistics.median, seconds.values()), "s", at_most=1.2)


def run(stage: Stage) -> list[Ratio]:
    with PrivatePostgres(DISK, durable=True) as server:
        return [
            *admission(stage, server),
            restarts(stage, "SQLite", server.folder / "long.db", server.folder / "short.db"),
            restarts(stage, "PostgreSQL", server.database(), server.database()),
        ]


def measure() -> Iterator[Ratio]:
    yield from on_stage(NETWORK, run)
