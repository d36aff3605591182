"""The API on an event loop, where a booking that waits for the engine holds no thread.

Bookings are served here, because threads and Flask would cost more than the admission itself.
Every other call goes on to the Flask site, which under Ryu serves bookings too.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from a2wsgi import WSGIMiddleware

from ..engine.backlog import MAX_CALLS, Job
from ..engine.loop import Engine
from ..model.problems import FAILED, Problem
from . import booking_routes as booking
from .access import Tokens, identify
from .replies import PRIVATE, Reply, problem_reply
from .schemas import MAX_BODY, too_large

log = logging.getLogger("pricepath")

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

# Threads start as they are needed. With some to spare, a refusal or /healthz never queues.
THREADS = MAX_CALLS + 32


def _encoded(headers: dict[str, str]) -> list[tuple[bytes, bytes]]:
    return [(name.encode(), value.encode()) for name, value in headers.items()]


def _length(body: bytes) -> tuple[bytes, bytes]:
    return b"content-length", b"%d" % len(body)


_PRIVATE = _encoded(PRIVATE)


class Front:
    """An ASGI application."""

    def __init__(self, engine: Engine, tokens: Tokens | None, site: Any) -> None:
        self._engine = engine
        self._tokens = tokens
        self._site: Any = WSGIMiddleware(site, THREADS)
        self._waiting: dict[Job, asyncio.Future[None]] = {}
        self._woken = False

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        try:
            if scope["method"] != "POST" or scope["path"] not in (booking.ONE, booking.BATCH):
                return await self._pass_on(scope, await _read(headers, receive), send)
            reply = await self._book(headers, receive, batch=scope["path"] == booking.BATCH)
        except ConnectionAbortedError:
            return None
        except Problem as problem:
            reply = problem_reply(problem)
        except Exception:
            log.exception("%s %r failed", scope["method"], scope["path"])
            reply = problem_reply(Problem(500, FAILED))
        encoded = [*_encoded(reply.headers), *_PRIVATE, _length(reply.body)]
        await send({"type": "http.response.start", "status": reply.status, "headers": encoded})
        await send({"type": "http.response.body", "body": reply.body})

    async def _book(self, headers: dict[str, str], receive: Receive, *, batch: bool) -> Reply:
        engine, loop = self._engine, asyncio.get_running_loop()
        caller = identify(self._tokens, *map(headers.get, ("host", "origin", "authorization")))
        data = await _read(headers, receive)
        engine.backlog.check()
        orders = booking.read_orders(data, caller, headers.get("idempotency-key"), batch=batch)
        if strangers := engine.unknown_hosts(orders):
            await loop.run_in_executor(self._site.executor, engine.find_hosts, strangers)
        drafts: list[tuple[Any, Reply]] = []

        def draft(answer: Any) -> None:
            """On the engine's thread, which would else be idle. A failure recurs below."""
            if isinstance(answer, list):
                with suppress(Exception):
                    drafts.append((answer, booking.booked(answer, batch=batch)))

        job = Job(orders, lambda: self._wake(loop), draft)
        engine.backlog.add(job)
        self._waiting[job] = answered = loop.create_future()
        await answered
        if drafts and drafts[0][0] is job.answer:
            return drafts[0][1]
        return booking.booked(job.result(), batch=batch)

    def _wake(self, loop: asyncio.AbstractEventLoop) -> None:
        """On the engine's thread. One wake-up serves all the jobs that it answered together."""
        if not self._woken:
            self._woken = True
            loop.call_soon_threadsafe(self._resume)

    def _resume(self) -> None:
        self._woken = False
        for job in [job for job in self._waiting if job.done]:
            self._waiting.pop(job).set_result(None)

    async def _pass_on(self, scope: Message, body: bytes, send: Send) -> None:
        async def receive() -> Message:
            return {"type": "http.request", "body": body}

        framing = (b"content-length", b"transfer-encoding")
        headers = [header for header in scope["headers"] if header[0] not in framing]
        await self._site(scope | {"headers": [*headers, _length(body)]}, receive, send)


async def _read(headers: dict[str, str], receive: Receive) -> bytes:
    body = bytearray()
    while int(headers.get("content-length", len(body))) <= MAX_BODY:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ConnectionAbortedError
        body += message["body"]
        if not message["more_body"] and len(body) <= MAX_BODY:
            return bytes(body)
    raise too_large()
