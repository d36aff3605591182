"""Starting and stopping the API's server."""

import socket
import ssl
from collections.abc import Callable
from functools import partial

from ...engine.loop import Engine
from ...framework import hub, native
from ...model.standing import Standing
from ..access import Tokens
from ..calls import Site
from ..routes import ROUTES
from ..workers import create_threads
from .application import Application
from .connections import asgi_server


class ApiServer:
    """Uvicorn on a native thread.

    The thread must end before the interpreter does: a timer of uvloop's that fires after that
    crashes the process.
    """

    def __init__(
        self,
        standing: Callable[[], Standing],
        tokens: Tokens | None,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
    ) -> None:
        self._site_for = partial(Site, routes=ROUTES, threads=create_threads(), standing=standing)
        self._application = Application(self._site_for(None), tokens)
        self._server = asgi_server(self._application, tls)
        self._thread = native("threading").Thread(
            target=self._server.run, args=[[listener]], daemon=True
        )

    def serve(self, engine: Engine | None) -> None:
        """Send calls to this engine from now on. Those under way stay with the former one."""
        self._application.site = self._site_for(engine)

    def start(self) -> None:
        self._thread.start()
        # Green threads are held up meanwhile: as it starts, the server imports and logs, and
        # `ryu-manager` makes the locks for those green.
        while self._thread.is_alive() and not self._server.started:
            native("time").sleep(0.001)

    def stop(self) -> None:
        self._server.should_exit = True
        # Under Ryu, `join` would stop the green threads that serve the last calls.
        while self._thread.is_alive():
            hub.sleep(0.005)
