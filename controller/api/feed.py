"""The journal as the event streams share it. All of it runs on the API's event loop.

However many streams there are, at most one call of theirs waits for the engine. Nothing is queued
for a stream: one that falls behind the latest events reads the ledger, a page at a time.
"""

import asyncio
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter

from ..engine.loop import Engine
from ..model.callers import Caller
from ..model.problems import Problem
from ..notices.journal import PAGE, Document, document
from .workers import Workers

KEPT = 2000
LOOK_SECONDS = 0.1
MAX_STREAMS = 256  # For operators, and as many again for all tenants.
MAX_STREAMS_OF_TENANT = 32
_RECHECK_SECONDS = 2.0  # A commit that failed may succeed later, with nothing new to show for it.
_REST = 4  # After a page of old events, the engine is left alone this many times as long.


class Feed:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._turn = asyncio.Lock()
        self._latest: list[Document] = []
        self._floor = 0  # `_latest` has the events after this one,
        self._top = 0  # up to this one.
        self._read_at = 0.0
        self._version: int | None = None  # At the last read, if that got everything.
        self._streams: Counter[str | None] = Counter()

    @contextmanager
    def seat(self, caller: Caller) -> Iterator[None]:
        name = None if caller.operator else caller.name
        own, most = self._streams[name], MAX_STREAMS_OF_TENANT if name else MAX_STREAMS
        if own >= most:
            raise Problem(429, f"{caller.name} is at its limit of {most} open event streams")
        if name and self._streams.total() - self._streams[None] >= MAX_STREAMS:
            raise Problem(429, f"tenants are at their limit of {MAX_STREAMS} open event streams")
        self._streams[name] += 1
        try:
            yield
        finally:
            self._streams[name] -= 1

    async def newest(self, workers: Workers) -> int:
        async with self._turn:
            newest: int = await workers.submit(self._engine.parts.journal.newest)
            if newest - self._top > KEPT:  # Nobody has listened for a while.
                self._latest, self._floor, self._top = [], newest - KEPT, newest - KEPT
            if newest > self._top:
                self._version = None
            return newest

    async def after(
        self, workers: Workers, cursor: int, flow: int | None
    ) -> tuple[list[Document], int]:
        """The next events, and the cursor that follows them. Some may be other flows'."""
        if cursor < (floor := self._floor):
            async with self._turn:
                began = time.monotonic()
                page = await self._read(workers, cursor, flow)
                await asyncio.sleep(min(_REST * (time.monotonic() - began), LOOK_SECONDS))
            return page, page[-1]["id"] if page else floor
        while cursor >= self._top and self._is_stale():
            async with self._turn:
                if self._is_stale():
                    await self._refresh(workers)
        if cursor < self._floor:  # Others have read far ahead meanwhile.
            return [], cursor
        first = bisect_right(self._latest, cursor, key=itemgetter("id"))
        page = self._latest[first : first + PAGE]
        return page, page[-1]["id"] if page else cursor

    def _is_stale(self) -> bool:
        if self._version is None:
            return True
        changed = self._version != self._engine.parts.news
        return time.monotonic() - self._read_at >= (LOOK_SECONDS if changed else _RECHECK_SECONDS)

    async def _refresh(self, workers: Workers) -> None:
        version = self._engine.parts.news
        page = await self._read(workers, self._top, None)
        self._read_at, self._version = time.monotonic(), version if len(page) < PAGE else None
        self._latest += page
        self._top = page[-1]["id"] if page else self._top
        if len(self._latest) > KEPT:
            self._floor = self._latest[-KEPT - 1]["id"]
            del self._latest[:-KEPT]

    async def _read(self, workers: Workers, after: int, flow: int | None) -> list[Document]:
        rows = await workers.submit(lambda: self._engine.parts.journal.rows(after, flow))
        return list(map(document, rows))
