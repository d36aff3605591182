"""Admission on PostgreSQL beside SQLite, and a restart with a long history beside none."""

import sqlite3
import statistics
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psycopg

from pricepath.controller.ledger.copying import copy_ledger
from pricepath.controller.ledger.location import locate
from pricepath.testbed.postgres import PrivatePostgres

from .ratios import Ratio, Unfair
from .stage import PRICEPATH, Stage, on_stage


class Size(NamedTuple):
    network: str
    rounds: int
    alone: int
    together: int
    live: int
    ended: int


FULL = Size("sndlib/abilene", 5, 400, 3000, 1000, 1_000_000)
TINY = Size("ring:3", 1, 5, 20, 5, 100)
CLIENTS = 16
# Both back ends flush to this disk. The working folder may be closed to the user `postgres`.
DISK = Path("/var/tmp")

NUMBERS = (
    "WITH RECURSIVE numbers (n) AS "
    "(SELECT {live} + 2 UNION ALL SELECT n + 1 FROM numbers WHERE n < {live} + 1 + {ended})"
)
# Copies of flow 1, which has ended, each with two events and a charge.
HISTORY = (
    """INSERT INTO flows SELECT n, tenant, 'key ' || n, state,
        replace(record, '"id":1,', '"id":' || n || ',') FROM numbers, flows WHERE id = 1""",
    """INSERT INTO events (rowid, flow, time, event, detail)
        SELECT (SELECT max(rowid) FROM events) + 2 * (n - {live} - 1)
        - CASE event WHEN 'admitted' THEN 1 ELSE 0 END, n, time, event, detail
        FROM numbers, events WHERE flow = 1""",
    """INSERT INTO entries (rowid, flow, tenant, kind, start, finish, amount)
        SELECT n, n, 'operator', 'once', n, n, '1' FROM numbers""",
)


def admission(size: Size, stage: Stage, server: PrivatePostgres) -> Iterator[Ratio]:
    rates = defaultdict(list)
    alone, together = stage.requests(size.alone), stage.requests(size.together, first_port=1000)
    for number in range(size.rounds):
        for name, state in (("file", server.folder / f"{number}.db"), ("url", server.database())):
            with stage.serving(PRICEPATH, f"--state={state}") as served:
                rates[name, 1].append(len(alone) / served.book(alone)[1])
                rates[name, CLIENTS].append(len(together) / served.book(together, CLIENTS)[1])
    for clients, who in ((1, "one client"), (CLIENTS, f"{CLIENTS} clients")):
        figures = (statistics.median(rates[name, clients]) for name in ("url", "file"))
        yield Ratio(f"{who} on PostgreSQL, beside SQLite", *figures, "flows/s", at_least=0.5)


def add_history(size: Size, state: Path | str) -> None:
    if isinstance(state, Path):
        db = sqlite3.connect(state, isolation_level=None)
        db.execute("PRAGMA cache_size = -500000")  # In KiB: the indexes fit.
    else:
        db = psycopg.connect(state, autocommit=True, options="-c search_path=pricepath")
    with closing(db):
        for statement in HISTORY:
            db.execute(f"{NUMBERS} {statement}".format_map(size._asdict()))
        if isinstance(state, str):
            db.execute("VACUUM ANALYZE")  # As the server would have, over so long a time.
            db.execute("CHECKPOINT")


def restarts(size: Size, stage: Stage, server: PrivatePostgres) -> Iterator[Ratio]:
    """From starting the process until it has checked every switch's rules."""
    with stage.serving() as first:
        first.book_batches(stage.requests(size.live + 1), 500)
        first.client.release(1)
    pairs = {
        "SQLite": (server.folder / "long.db", server.folder / "short.db"),
        "PostgreSQL": (server.database(), server.database()),
    }
    for state in chain.from_iterable(pairs.values()):
        copy_ledger(first.ledger, locate(state))
    with ThreadPoolExecutor() as pool:
        list(pool.map(partial(add_history, size), (long for long, _ in pairs.values())))
    for name, states in pairs.items():
        seconds = defaultdict(list)
        for state in states * size.rounds:
            with stage.serving(PRICEPATH, f"--state={state}", ledger=first.ledger) as served:
                if served.client.health()["flows"]["up"] != size.live:
                    raise Unfair("the restart lost flows")
                seconds[state].append(served.start_seconds)
        what = f"restart on {name} with {size.ended:,} ended flows, beside one"
        yield Ratio(what, *map(statistics.median, seconds.values()), "s", at_most=1.2)


def run(size: Size, stage: Stage) -> list[Ratio]:
    with PrivatePostgres(DISK, durable=True) as server:
        return [*admission(size, stage, server), *restarts(size, stage, server)]


def measure(tiny: bool = False) -> Iterator[Ratio]:
    size = TINY if tiny else FULL
    yield from on_stage(size.network, partial(run, size))
