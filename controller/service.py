"""Putting a controller together from its settings."""

import gc
import logging
from contextlib import ExitStack

from ..mechanisms import create_mechanism
from ..mechanisms.rehearsal import compile_kernels
from ..topologies import InputError
from . import framework
from .access import Tokens, is_loopback
from .api import create_site
from .engine import Engine
from .ledger import Ledger
from .pipeline import Pipeline
from .policy import read_policies
from .settings import Settings
from .sockets import CLIENT_SECONDS, listen, split_address, tls_context, where
from .state import ControllerState
from .topology import Topology

log = logging.getLogger("pricepath")


class Service:
    """The engine and the API. The ledger is opened last, so bad settings never touch it."""

    def __init__(self, settings: Settings) -> None:
        self._tokens = Tokens(settings.tokens) if settings.tokens else None
        self._exposed = not is_loopback(split_address("--api", settings.api)[0])
        if self._exposed and self._tokens is None:
            raise InputError(f"an API on {settings.api} is off loopback, and needs --tokens FILE")
        self._tls = tls_context(settings.api_cert, settings.api_key)
        policies = read_policies(settings.policy) if settings.policy else []
        pipeline = Pipeline(settings.unreserved != "drop", settings.queue, settings.scale, policies)
        stated = Topology(settings.network, settings.capacity).network
        create_mechanism(settings.mechanism, stated, settings.options, seed=settings.seed)
        with ExitStack() as on_failure:
            self._listener = on_failure.enter_context(listen("--api", settings.api))
            compile_kernels(settings.mechanism)
            ledger = Ledger(settings.state)
            on_failure.callback(ledger.close)
            self.engine = Engine(ControllerState(settings, ledger, pipeline))
            on_failure.pop_all()

    def start(self) -> None:
        state = self.engine.state
        # Flows hold many small objects but no cycles. Looking through them all would stall
        # admissions for longer the more flows there are.
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000, 50, 10)
        framework.background(self.engine.run)
        address = where(self._listener)
        framework.background(self._serve_api)
        log.info("ledger %s holds %d live flows", state.ledger.path, len(state.reservations.flows))
        log.info("dashboard and API on %s://%s", "https" if self._tls else "http", address)
        if self._exposed and not self._tls:
            log.warning("tokens cross the network in the clear; --api-cert turns TLS on")

    def _serve_api(self) -> None:
        listener, site = self._listener, create_site(self.engine, self._tokens)
        if not framework.ON_RYU:
            from .front import Front
            from .http_server import asgi_server

            asgi_server(Front(self.engine, self._tokens, site), self._tls).run([listener])
            return
        from eventlet import wsgi

        # Each connection shakes hands in its own task, so a stalled one holds up no other.
        if self._tls:
            listener = self._tls.wrap_socket(
                listener, server_side=True, do_handshake_on_connect=False
            )
        wsgi.server(listener, site, log_output=False, debug=False, socket_timeout=CLIENT_SECONDS)
