"""Waiting as a standby, taking over, and stepping down."""

import gc
import logging
import os
from collections.abc import Callable
from contextlib import ExitStack

from ...topologies import InputError
from ..engine.loop import Engine
from ..framework import hub
from ..ledger.backend import Deposed
from ..ledger.location import DatabaseUrl
from ..ledger.postgresql.lease import Lease, Term
from ..ledger.postgresql.writer import PostgresWriter
from ..ledger.store import Ledger
from ..model.problems import Problem
from ..model.standing import Standing
from ..runtime.sockets import GRACE_SECONDS
from .roles import Roles

log = logging.getLogger("pricepath")

LOOK_SECONDS = 0.02


class Succession:
    """Each term gets an engine of its own, which is built from the ledger as after a restart.

    `serve` is told of each engine, and of None when that has stopped.
    """

    def __init__(
        self,
        url: DatabaseUrl,
        api: str,
        seconds: float,
        build: Callable[[Ledger], Engine],
        serve: Callable[[Engine | None], None],
    ) -> None:
        self._build = build
        self._serve = serve
        self._api = api
        self._lease = Lease(url, api, seconds)
        self._roles = Roles(self._lease)
        self.post = self._roles.post
        self.engine: Engine | None = None
        self._stopping = self._running = False
        try:
            if term := self._lease.term:  # So that a faulty ledger is refused as a file's is.
                self._take_over(term)
        except BaseException:
            self._lease.close()
            raise

    def standing(self) -> Standing:
        """Any task may ask."""
        lease, term = self._lease, self._lease.term
        if self.engine and term and not term.ended and lease.current:
            return Standing("active", self._api)
        trouble = lease.away and f"the database cannot be reached: {lease.away}"
        active = None if term or lease.active == self._api else lease.active
        return Standing("standby", active, len(self._roles), trouble)

    def run(self) -> None:
        self._running, told = True, None
        try:
            while not self._stopping:
                if term := self._lease.term:
                    self._lead(term)
                    told = None
                    continue
                if (state := str(self.standing().refusal())) != told:
                    log.info("%s", told := state)
                hub.sleep(LOOK_SECONDS)
        except Exception as error:
            known = isinstance(error, InputError)
            log.critical("cannot take over, and stops: %s", error, exc_info=not known)
            os._exit(1)
        finally:
            self._running = False

    def stop(self) -> None:
        """Finish what was asked for, and let a standby take over."""
        self._stopping = True
        while self._running:
            if engine := self.engine:
                engine.stop()
            hub.sleep(0.005)
        self._lease.close()

    def _lead(self, term: Term) -> None:
        if not self.engine:
            self._take_over(term)
        if engine := self.engine:
            flows = len(engine.parts.store.reservations.flows)
            log.info("active, in generation %d, with %d live flows", term.generation, flows)
            gc.freeze()
            engine.run()
            term.end(engine.deposed or "it is stopping")
            self.engine = None
            self._serve(None)
            self._roles.follow()
            engine.parts.ledger.close()
        if not self._stopping:
            if engine:
                engine.parts.learner.stop(GRACE_SECONDS)
            log.warning("no longer active: %s", term.ended)
            del engine
            gc.unfreeze()
            gc.collect()
            gc.freeze()
            self._lease.give_up()

    def _take_over(self, term: Term) -> None:
        """If the database goes away meanwhile, the term ends with no engine."""
        writer = PostgresWriter(self._lease, term)
        with ExitStack() as on_failure:
            on_failure.callback(writer.close)
            try:
                engine = self._build(Ledger(writer))
            except Deposed as deposed:
                term.end(str(deposed))
                return
            except (InputError, Problem) as error:
                if not writer.was_away:
                    raise InputError(str(error)) from None
                term.end(str(error))
                return
            on_failure.pop_all()
        self._roles.lead(term, engine.post)
        self._serve(engine)
        self.engine = engine
