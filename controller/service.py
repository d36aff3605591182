"""Putting a controller together from its settings."""

import gc
import logging
from contextlib import ExitStack
from pathlib import Path

from ..mechanisms.warm_up import compile_kernels
from ..topologies import InputError
from . import framework
from .api.access import is_loopback
from .api.server.thread import ApiServer
from .engine.loop import Engine
from .engine.parts import Parts
from .ledger.store import Ledger
from .openflow.receiver import create_receiver
from .reloading import Files
from .rules.compiler import Pipeline
from .runtime.clock import Clock, TraceClock
from .runtime.sockets import GRACE_SECONDS, listen, reachable_at, split_address, tls_context, where
from .settings import Settings
from .standby.tenure import Sole, Tenure

log = logging.getLogger("pricepath")


class Service:
    """The engine and the API. The ledger is opened last, so bad settings never touch it."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.receiver = create_receiver()
        self._files = Files(settings)
        self._tokens, policies = self._files.tokens, self._files.policies
        self._exposed = not is_loopback(split_address("--api", settings.api)[0])
        if self._exposed and self._tokens is None:
            raise InputError(f"an API on {settings.api} is off loopback, and needs --tokens FILE")
        self._tls = tls_context(settings.api_cert, settings.api_key)
        self._pipeline = Pipeline(
            settings.unreserved != "drop",
            settings.queue,
            settings.scale,
            policies,
            settings.marking,
        )
        with ExitStack() as on_failure:
            listener = on_failure.enter_context(listen("--api", settings.api))
            compile_kernels(settings.mechanism)
            self._address = where(listener)
            self._api = ApiServer(
                lambda: self._tenure.standing(), self._tokens, listener, self._tls
            )
            self._tenure = self._open(f"{self._scheme}://{reachable_at(listener)}")
            on_failure.pop_all()
        self.post = self._tenure.post

    @property
    def engine(self) -> Engine | None:
        """None on a standby. Each takeover builds another, from what `_build` reads."""
        return self._tenure.engine

    @property
    def _scheme(self) -> str:
        return "https" if self._tls else "http"

    def _open(self, api: str) -> Tenure:
        state = self.settings.state
        if isinstance(state, Path):
            return Sole(state, self._build, self._api.serve)
        from .standby.succession import Succession

        return Succession(state, api, self.settings.lease, self._build, self._api.serve)

    def _build(self, ledger: Ledger) -> Engine:
        settings = self._files.settings
        clock = TraceClock(settings.replay_from) if settings.replay else Clock()
        limits = self._tokens.limits if self._tokens else {}
        parts = Parts(settings, ledger, self._pipeline, clock, limits)
        parts.switches.receiver = self.receiver  # The connections outlive an engine.
        self._files.serve(engine := Engine(parts))
        return engine

    def start(self) -> None:
        # Flows hold many small objects but no cycles. Looking through them all would stall
        # admissions for longer the more flows there are.
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000, 50, 10)
        if engine := self.engine:
            flows = len(engine.parts.store.reservations.flows)
            log.info("ledger %s holds %d live flows", self.settings.state, flows)
        framework.background(self._tenure.run)
        self._files.watch()
        self._api.start()
        log.info("dashboard and API on %s://%s", self._scheme, self._address)
        if self._tokens and self._tokens.limits and self._files.term is None:
            log.warning(
                "under this mechanism a tenant can get round the price: it can take a whole empty "
                "path for nothing, pay once for ever by giving no duration, keep a quiet hour's "
                "price, and cancel for free; `--mechanism market` closes these ways"
            )
        if self._exposed and not self._tls:
            log.warning("tokens cross the network in the clear; --api-cert turns TLS on")

    def stop(self) -> None:
        """Finish what was asked for, close the ledger, and see the last answers out."""
        engine = self.engine
        self._tenure.stop()
        self._api.stop()
        if engine:
            engine.parts.learner.stop(GRACE_SECONDS)
