"""The operator's files: read at the start, and again on SIGHUP, all or nothing."""

import logging
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..mechanisms import Mechanism, create_mechanism
from ..topologies import InputError, Network
from ..topologies.loading import load_as_stated
from ..topologies.text.sources import split_name
from .api.access import Tokens
from .engine.loop import Engine
from .engine.webhooks import Webhooks
from .framework import background, hub
from .model.policy import Policy, read_policies
from .model.problems import Problem
from .network.topology import Topology
from .notices.webhook_file import Webhook, read_webhooks
from .settings import Settings

log = logging.getLogger("pricepath")

_LOOK_SECONDS = 0.1


class _Contents(NamedTuple):
    """None stands for a file that was not read."""

    network: Network | None
    tokens: Tokens | None
    policy: list[Policy] | None
    webhooks: list[Webhook] | None


class Files:
    """`tokens` and `policies` change in place, so whoever holds them sees a reload.

    `settings` has the latest network, for an engine that is made later. `term` is its mechanism's.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._asked = False
        self._serving: tuple[Engine, Webhooks] | None = None
        with suppress(ValueError):  # Not on the main thread, so a program of the user's has it.
            signal.signal(signal.SIGHUP, self._ask)
        self.tokens = Tokens(settings.tokens) if settings.tokens else None
        self.policies = read_policies(settings.policy) if settings.policy else []
        self._webhooks = read_webhooks(settings.webhooks) if settings.webhooks else []
        self.term = self._mechanism(Topology(settings.network, settings.capacity)).term
        source = settings.network_source
        paths = (source and split_name(source)[0], settings.tokens, settings.policy)
        # A generator has no file, and a pipe can be read only once.
        self._again = [
            name
            for name, path in zip(_Contents._fields, (*paths, settings.webhooks), strict=True)
            if path and Path(path).is_file()
        ]

    def serve(self, engine: Engine) -> None:
        """Call it for each new engine, before that runs."""
        self._serving = engine, (webhooks := Webhooks(engine))
        engine.parts.network.restate(self.settings.network)
        webhooks.set(self._webhooks)

    def watch(self) -> None:
        background(self._watch)

    def _ask(self, *_: object) -> None:
        self._asked = True

    def _watch(self) -> None:
        while True:
            hub.sleep(_LOOK_SECONDS)
            if self._asked:
                self._asked = False
                try:
                    self.reload()
                except Problem:  # The engine is overloaded, or cannot reach its ledger.
                    self._asked = True
                    hub.sleep(1)

    def reload(self) -> None:
        """It raises a Problem if the engine cannot take the files now."""
        serving = self._serving
        if serving and serving[0].backlog.closed:
            serving = None
        try:
            contents = self._read()
            if serving:
                serving[0].call(lambda: self._apply(contents, *serving))
            else:
                self._adopt(contents)
                log.info("reloaded %s", self._named())
        except Problem:
            raise
        except Exception as error:
            known = isinstance(error, InputError)
            why = str(error) if known else repr(error)
            log.error("the reload failed, and nothing has changed: %s", why, exc_info=not known)
            if serving:
                engine = serving[0]
                engine.metrics.reload_failed.set(1)
                with suppress(Problem):
                    note = engine.parts.journal.note
                    engine.call(lambda: note("controller", "reload_failed", why))

    def _read(self) -> _Contents:
        settings, again = self.settings, self._again
        network = tokens = policies = webhooks = None
        if settings.network_source and "network" in again:
            network = load_as_stated(settings.network_source, settings.capacity)
            self._mechanism(Topology(network, settings.capacity))
        if settings.tokens and "tokens" in again:
            tokens = Tokens(settings.tokens)
        if settings.policy and "policy" in again:
            policies = read_policies(settings.policy)
        if settings.webhooks and "webhooks" in again:
            webhooks = read_webhooks(settings.webhooks)
        return _Contents(network, tokens, policies, webhooks)

    def _mechanism(self, topology: Topology) -> Mechanism:
        """It raises an InputError if the mechanism cannot serve this network."""
        settings, network = self.settings, topology.network
        return create_mechanism(settings.mechanism, network, settings.options, seed=settings.seed)

    def _apply(self, contents: _Contents, engine: Engine, webhooks: Webhooks) -> None:
        """On the engine's task, so that no booking sees half of it. What can fail comes first."""
        parts = engine.parts
        if contents.network not in (None, self.settings.network):
            self._mechanism(parts.network.survey(contents.network))
        if contents.webhooks is not None:
            webhooks.set(contents.webhooks)
        self._adopt(contents)
        down = set(parts.store.reservations.down)
        parts.network.restate(self.settings.network)
        parts.reconciler.settle()
        detail = self._named()
        if lost := len(parts.store.reservations.down - down):
            detail += f"; flows that no longer fit, and are down: {lost}"
        engine.metrics.reload_failed.set(0)
        parts.journal.note("controller", "reloaded", detail)
        parts.ledger.commit()
        log.log(logging.WARNING if lost else logging.INFO, "reloaded %s", detail)

    def _adopt(self, contents: _Contents) -> None:
        if contents.network is not None:
            self.settings = replace(self.settings, network=contents.network)
        if self.tokens and contents.tokens:
            self.tokens.adopt(contents.tokens)
        if contents.policy is not None:
            self.policies[:] = contents.policy
        if contents.webhooks is not None:
            self._webhooks = contents.webhooks

    def _named(self) -> str:
        return ", ".join(self._again) or "nothing, as the controller was given no files"
