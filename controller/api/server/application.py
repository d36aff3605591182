"""From an HTTP request to its route's handler, and from the handler's answer back to HTTP."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from ....topologies.errors import quoted
from ...model.callers import Caller
from ...model.problems import FAILED, Problem
from ..access import Tokens, check_origin, identify
from ..calls import Call, Site
from ..replies import PRIVATE, Reply, Stream, json_reply, not_found, problem_reply, with_warnings
from ..route_table import Access, Route
from ..schemas import MAX_BODY, check_input, too_large

log = logging.getLogger("pricepath")

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

_NOBODY = Caller("")
_HTML = {"Content-Type": "text/html; charset=utf-8"}


def _encoded(headers: dict[str, str]) -> list[tuple[bytes, bytes]]:
    return [(name.encode(), value.encode()) for name, value in headers.items()]


_PRIVATE = _encoded(PRIVATE)
_CACHED = [header for header in _PRIVATE if header[0] != b"Cache-Control"]


class Application:
    """An ASGI application. The server leaves out the body of an answer to HEAD."""

    def __init__(self, site: Site, tokens: Tokens | None) -> None:
        self.site = site
        self._tokens = tokens

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        try:
            reply = await self._answer(scope, receive)
        except _ClientLeft:
            return
        except Problem as problem:
            reply = problem_reply(problem.as_answer())
        except Exception as error:
            failed = f"{scope['method']} {quoted(scope['path'])} failed"
            await self.site.workers.run(partial(log.error, "%s", failed, exc_info=error))
            reply = problem_reply(Problem(500, FAILED))
        if isinstance(reply, Stream):
            await _send_stream(reply, receive, send, head_only=scope["method"] == "HEAD")
            return
        length = b"content-length", b"%d" % len(reply.body)
        private = _CACHED if "Cache-Control" in reply.headers else _PRIVATE
        headers = [*_encoded(reply.headers), *private, length]
        await send({"type": "http.response.start", "status": reply.status, "headers": headers})
        await send({"type": "http.response.body", "body": reply.body})

    async def _answer(self, scope: Message, receive: Receive) -> Reply | Stream:
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        method, path = scope["method"], "/" + scope["path"].lstrip("/")
        found = self.site.routes.find("GET" if method == "HEAD" else method, path)
        if not found:
            return self._unrouted(method, path, scope["query_string"], headers)
        route, arguments = found
        who = partial(self._authorize, route, headers)
        caller = who()
        for_others = route.access in (Access.RELAY, Access.OPERATOR)
        if for_others and not (caller.operator or caller.relay):
            raise Problem(403, route.refusal)
        if arguments:  # The server has replaced what is not UTF-8, so that `path` hides it.
            check_input(unquote(scope["raw_path"], errors="surrogateescape"), "the path")
        data = await _read(headers, receive)
        call = Call(self.site, route, caller, headers, scope["query_string"], data, who)
        reply: Reply | Stream
        try:
            if route.on_loop:
                reply = _reply(route, await route.handler(call, **arguments))
            else:
                run = call.site.workers.run
                reply = await run(lambda: _reply(route, route.handler(call, **arguments)))
        except Problem as problem:
            reply = problem_reply(problem.as_answer())
        return with_warnings(reply, call.all_warnings()) if isinstance(reply, Reply) else reply

    def _authorize(self, route: Route | None, headers: dict[str, str]) -> Caller:
        host, origin = headers.get("host"), headers.get("origin")
        if route and route.access is Access.ANYONE:
            check_origin(host, origin, loopback_only=self._tokens is None)
            return _NOBODY
        relays = route is None or route.access is Access.RELAY
        return identify(self._tokens, host, origin, headers.get("authorization"), relays=relays)

    def _unrouted(self, method: str, path: str, query: bytes, headers: dict[str, str]) -> Reply:
        """Only a known caller learns which paths and methods there are."""
        others = self.site.routes.at(path)
        self._authorize(others[0] if others and method == "OPTIONS" else None, headers)
        if not others:
            if not self.site.routes.at(merged := re.sub("//+", "/", path)):
                raise not_found(method, path)
            target = quote(merged) + (f"?{query.decode('latin-1')}" if query else "")
            return Reply(b"", 308, _HTML | {"Location": target})
        methods = {"OPTIONS", *(route.method for route in others)}
        allowed = {"Allow": ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))}
        if method == "OPTIONS":
            return Reply(b"", 200, _HTML | allowed)
        reply = problem_reply(Problem(405, f"{method} {quoted(path)}: Method Not Allowed"))
        reply.headers.update(allowed)
        return reply


class _ClientLeft(Exception):
    pass


def _reply(route: Route, answer: Any) -> Reply | Stream:
    return answer if isinstance(answer, Reply | Stream) else json_reply(answer, route.status)


async def _send_stream(stream: Stream, receive: Receive, send: Send, *, head_only: bool) -> None:
    """`send` waits while the client's buffer is full, so nothing piles up for a slow one."""
    left = asyncio.ensure_future(receive())  # The request has been read, so only that is to come.
    more = {"type": "http.response.body", "more_body": True}
    async with aclosing(stream.rest) as rest:
        headers = [*_encoded(stream.headers), *_PRIVATE]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        chunk = None if head_only else stream.first
        while chunk is not None and not left.done():
            if chunk:
                await send(more | {"body": chunk})
            chunk = await anext(rest, None)
    await send({"type": "http.response.body", "body": b""})
    await left


async def _read(headers: dict[str, str], receive: Receive) -> bytes:
    body = bytearray()
    while int(headers.get("content-length", len(body))) <= MAX_BODY:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise _ClientLeft
        body += message["body"]
        if not message["more_body"] and len(body) <= MAX_BODY:
            return bytes(body)
    raise too_large()
