"""Putting a controller together from its settings."""

import gc
import logging
from contextlib import ExitStack

from ..mechanisms import create_mechanism
from ..mechanisms.warm_up import compile_kernels
from ..topologies import InputError
from . import framework
from .api.access import Tokens, is_loopback
from .api.server.thread import ApiServer
from .engine.loop import Engine
from .engine.parts import Parts
from .ledger.store import Ledger
from .model.policy import read_policies
from .network.topology import Topology
from .rules.compiler import Pipeline
from .runtime.clock import Clock, TraceClock
from .runtime.sockets import GRACE_SECONDS, listen, split_address, tls_context, where
from .settings import Settings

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
        pipeline = Pipeline(
            settings.unreserved != "drop", settings.queue, settings.scale, policies, settings.labels
        )
        stated = Topology(settings.network, settings.capacity).network
        create_mechanism(settings.mechanism, stated, settings.options, seed=settings.seed)
        with ExitStack() as on_failure:
            listener = on_failure.enter_context(listen("--api", settings.api))
            compile_kernels(settings.mechanism)
            ledger = Ledger(settings.state)
            on_failure.callback(ledger.close)
            clock = TraceClock(settings.replay_from) if settings.replay else Clock()
            limits = self._tokens.limits if self._tokens else {}
            self.engine = Engine(Parts(settings, ledger, pipeline, clock, limits))
            self._address = where(listener)
            self._api = ApiServer(self.engine, self._tokens, listener, self._tls)
            on_failure.pop_all()

    def start(self) -> None:
        parts = self.engine.parts
        # Flows hold many small objects but no cycles. Looking through them all would stall
        # admissions for longer the more flows there are.
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000, 50, 10)
        framework.background(self.engine.run)
        self._api.start()
        log.info(
            "ledger %s holds %d live flows",
            parts.ledger.location,
            len(parts.register.reservations.flows),
        )
        log.info("dashboard and API on %s://%s", "https" if self._tls else "http", self._address)
        if parts.accounts.limits and parts.learner.mechanism.term is None:
            log.warning(
                "under this mechanism a tenant can get round the price: it can take a whole empty "
                "path for nothing, pay once for ever by giving no duration, keep a quiet hour's "
                "price, and cancel for free; `--mechanism market` closes these ways"
            )
        if self._exposed and not self._tls:
            log.warning("tokens cross the network in the clear; --api-cert turns TLS on")

    def stop(self) -> None:
        """Finish what was asked for, close the ledger, and see the last answers out."""
        self.engine.stop()
        self._api.stop()
        self.engine.parts.learner.stop(GRACE_SECONDS)
