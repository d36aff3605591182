"""Starting and stopping the API's HTTP server, under either framework."""

import socket
import ssl
import threading
from typing import Any

from .. import framework
from ..engine.loop import Engine
from ..framework import hub
from ..runtime.sockets import CLIENT_SECONDS, GRACE_SECONDS
from .access import Tokens
from .routes import create_site


class ThreadedServer:
    """Uvicorn on a thread of its own.

    The thread must end before the interpreter does: a timer of uvloop's that fires after that
    crashes the process.
    """

    def __init__(
        self,
        engine: Engine,
        tokens: Tokens | None,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
    ) -> None:
        from .asgi_adapter import Front
        from .uvicorn_limits import asgi_server

        self._server = asgi_server(Front(engine, tokens, create_site(engine, tokens)), tls)
        self._listener = listener
        self._ended = threading.Event()

    def start(self) -> None:
        framework.background(self._run)

    def stop(self) -> None:
        self._server.should_exit = True
        self._ended.wait()

    def _run(self) -> None:
        try:
            self._server.run([self._listener])
        finally:
            self._ended.set()


class GreenServer:
    """Eventlet's server, for Ryu. Its tasks simply cease with the process."""

    def __init__(
        self,
        engine: Engine,
        tokens: Tokens | None,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
    ) -> None:
        self._site = create_site(engine, tokens)
        # Each connection shakes hands in its own task, so a stalled one holds up no other.
        if tls:
            listener = tls.wrap_socket(listener, server_side=True, do_handshake_on_connect=False)
        self._listener = listener
        self._ended = hub.Event()
        self._task: Any = None

    def start(self) -> None:
        self._task = hub.spawn(self._run)

    def stop(self) -> None:
        hub.kill(self._task)  # On its way out, it waits for the calls under way.
        self._listener.close()
        self._ended.wait(GRACE_SECONDS)

    def _run(self) -> None:
        from eventlet import wsgi

        class Protocol(wsgi.HttpProtocol):  # type: ignore[misc]
            def handle(self) -> None:
                try:
                    super().handle()
                except ValueError:  # Raised by a TLS read, when the stop closes an idle socket.
                    if self.conn_state[2] != wsgi.STATE_CLOSE:
                        raise

        options = {"log_output": False, "debug": False, "socket_timeout": CLIENT_SECONDS}
        try:
            wsgi.server(self._listener, self._site, protocol=Protocol, **options)
        finally:
            self._ended.set()
