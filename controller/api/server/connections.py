"""Uvicorn, with the limits that a server needs when no proxy stands before it."""

import asyncio
import logging
import re
import socket
import ssl
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ...runtime.sockets import BACKLOG, CLIENT_SECONDS, GRACE_SECONDS

MAX_HEAD = 2**16
STREAM_GRACE_SECONDS = 0.5
_END_OF_HEAD = b"\r\n\r\n"
_UPGRADE = re.compile(rb"\r\nupgrade:[^\r]*(?=\r\n)", re.IGNORECASE)


class _Connection(HttpToolsProtocol):
    """Bounds a request's head, and drops a client that keeps the server waiting."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._head: int | None = 0  # Its bytes so far, while a head is expected.
        self._whole = False  # Whether the last request has all arrived.
        self._heard = True
        self._unsent = 0
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._heard = True
        if self._head is not None:
            head, end, rest = data.partition(_END_OF_HEAD)
            self._head += len(head)
            if self._head > MAX_HEAD:
                self.send_400_response(f"The headers are over the limit of {MAX_HEAD} bytes.")
                return
            # The parser drops the body of a request that offers HTTP/2, as Java's do.
            data = _UPGRADE.sub(b"", head + end) + rest
        super().data_received(data)

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has finished sending still gets its answer, unless that has no end."""
        if self._answering and self.scheme == "http" and not self._streaming:
            self.cycle.keep_alive = False
            return True
        return False

    def shutdown(self) -> None:
        """A stream's reader that has stopped reading must not use up the grace."""
        super().shutdown()
        if self._streaming:
            self.loop.call_later(STREAM_GRACE_SECONDS, self.transport.abort)

    def on_headers_complete(self) -> None:
        self._head, self._whole = None, False
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head, self._whole = 0, True
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._heard = True
        super().on_response_complete()

    @property
    def _answering(self) -> bool:
        return self._whole and not self.cycle.response_complete

    @property
    def _streaming(self) -> bool:
        return bool(self.cycle and self.cycle.chunked_encoding)

    def _watch(self) -> None:
        unsent = self.transport.get_write_buffer_size()
        if self._heard or unsent != self._unsent or (self._answering and not unsent):
            self._heard, self._unsent = False, unsent
            self._timer: asyncio.TimerHandle = self.loop.call_later(CLIENT_SECONDS, self._watch)
        else:
            self.transport.abort()


class _Server(uvicorn.Server):
    """Drops the clients that outstay the grace.

    Uvicorn's own timeout cancels their tasks instead, which can strand the threads that serve them.
    """

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(GRACE_SECONDS, self._drop_clients)
        await super().shutdown(sockets)

    def _drop_clients(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        asyncio.get_running_loop().call_later(0.1, self._drop_clients)  # A late TLS handshake.


def asgi_server(application: Any, tls: ssl.SSLContext | None) -> uvicorn.Server:
    """A server to `run` on a list of listening sockets."""
    # A client's broken request is not the operator's concern.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    config = uvicorn.Config(
        application,
        interface="asgi3",
        http=_Connection,
        loop="uvloop",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=BACKLOG,
        timeout_keep_alive=CLIENT_SECONDS,
    )
    config.load()
    config.ssl = tls
    return _Server(config)
