"""The stream of server-sent events."""

import asyncio
import json
import time
from collections import deque
from collections.abc import AsyncGenerator
from dataclasses import dataclass

from ...model.problems import Problem
from ...notices.journal import KINDS, Document
from ..calls import Call
from ..feed import KEPT, LOOK_SECONDS, Feed
from ..listing import query
from ..listing.pages import MAX_PAGE
from ..replies import EVENT_STREAM, Stream
from ..route_table import AFTER, Parameter, RouteTable

routes = RouteTable()

HEARTBEAT_SECONDS = 5.0


@dataclass(frozen=True)
class _Wanted:
    tenant: str | None
    flow: int | None
    kinds: frozenset[str]

    def __call__(self, event: Document) -> bool:
        return (
            self.tenant in (None, event.get("tenant"))
            and self.flow in (None, event.get("flow"))
            and (not self.kinds or event["kind"] in self.kinds)
        )


@routes.add(
    "GET",
    "/v1/events",
    "Follow what happens, as server-sent events",
    answer=EVENT_STREAM,
    parameters=(
        Parameter("Last-Event-ID", "header", {"type": "integer", "minimum": 0}),
        AFTER,
        query.parameter(
            "last", "Begin with so many recent events", "integer", minimum=0, maximum=MAX_PAGE
        ),
        query.parameter("follow", "With false, end at the present", "boolean", default=True),
        query.parameter("flow", "Only this flow's", "integer", minimum=0),
        query.any_of("kind", KINDS),
        query.TENANT,
    ),
)
async def events(call: Call) -> Stream:
    # The header wins, since a client that reconnects sends it with its first address.
    if resumed := call.headers.get("last-event-id"):
        after: int | None = query.whole_number("Last-Event-ID", resumed)
    else:
        after = query.whole(call, "after")
    wanted = _Wanted(
        query.tenant(call, "events"), query.whole(call, "flow"), query.chosen(call, "kind", KINDS)
    )
    last, follow = query.whole(call, "last", MAX_PAGE), query.flag(call, "follow") is not False
    chunks = _stream(call, wanted, after, last or 0, follow=follow)
    return Stream(
        await anext(chunks), chunks, {"Content-Type": EVENT_STREAM, "X-Accel-Buffering": "no"}
    )


async def _stream(
    call: Call, wanted: _Wanted, after: int | None, last: int, *, follow: bool
) -> AsyncGenerator[bytes, None]:
    """Until its first chunk it may raise a Problem, which then is the answer."""
    feed, workers = call.site.shared(Feed), call.site.workers
    with feed.seat(call.caller):
        newest = await feed.newest(workers)
        cursor = newest if after is None else min(after, newest)
        recent = await _recent(call, wanted, newest, last) if after is None and last else []
        warned = {"warnings": warnings} if (warnings := call.all_warnings()) else {}
        opening = _own(call, recent[0]["id"] - 1 if recent else cursor, "open", "", **warned)
        if after is not None and after > newest:
            gap = f"this ledger ends at event {newest}, so event {after} was another ledger's"
            opening += _own(call, cursor, "gap", gap)
        yield b"retry: 1000\n" + opening + b"".join(map(_frame, recent))
        sent_at = time.monotonic()
        while follow or cursor < newest:
            before = cursor
            try:
                page, cursor = await feed.after(workers, cursor, wanted.flow)
            except Problem:  # The controller is overloaded or stopping.
                page = []
            if why := _why_closed(call):
                yield _own(call, before, "closed", why)
                return
            chunk = b"".join(map(_frame, filter(wanted, page)))
            if chunk or time.monotonic() - sent_at >= HEARTBEAT_SECONDS:
                chunk, sent_at = chunk or b": \n\n", time.monotonic()
            yield chunk
            await asyncio.sleep(LOOK_SECONDS if cursor == before else 0)
        yield _own(call, cursor, "end", "")


async def _recent(call: Call, wanted: _Wanted, newest: int, count: int) -> list[Document]:
    """The last few of a flow's events, or else of those that the feed keeps."""
    feed, found = call.site.shared(Feed), deque[Document](maxlen=count)
    cursor = max(newest - KEPT, 0) if wanted.flow is None else 0
    while cursor < newest:
        before = cursor
        page, cursor = await feed.after(call.site.workers, cursor, wanted.flow)
        found += (event for event in page if event["id"] <= newest and wanted(event))
        await asyncio.sleep(LOOK_SECONDS if cursor == before else 0)
    return list(found)


def _why_closed(call: Call) -> str | None:
    if call.engine.backlog.closed:
        return call.engine.backlog.why_closed
    return None if call.is_still_allowed() else "the token has been revoked or changed"


def _own(call: Call, cursor: int, event: str, detail: str, **members: object) -> bytes:
    """What the stream says of itself. Its id is where the reader stands."""
    common = {"id": cursor, "time": call.now(), "event": event, "kind": "stream"}
    return _frame(common | {"detail": detail, **members})


def _frame(event: Document) -> bytes:
    return f"id: {event['id']}\ndata: {json.dumps(event)}\n\n".encode()
