"""The mechanism in the controller: rebuilt when the network changes, learning on the side."""

import logging
import queue
import threading
from collections.abc import Callable
from dataclasses import replace

from ...mechanisms import Decision, Loads, Mechanism, Request, create_mechanism
from ...mechanisms.market.mechanism import Market
from ...mechanisms.posted.posted_price import FirstCome
from ...topologies import Network
from ..ledger.store import Ledger
from ..model.match import Match, why_one_path
from ..runtime.clock import SYSTEM_CLOCK, Clock
from ..settings import Settings

log = logging.getLogger("pricepath")


class _Broken(FirstCome):
    """Stands in for a mechanism that could not be made. It books nothing, but still moves flows."""

    def __init__(self, network: Network, error: Exception) -> None:
        super().__init__(network)
        self._error = error

    def decide(self, request: Request, loads: Loads) -> Decision:
        raise RuntimeError(f"it cannot serve this network: {self._error}")

    def reroute(self, request: Request, loads: Loads) -> Decision:
        return super().decide(replace(request, value=None), loads)


class Learner:
    """Holds the mechanism, runs its slow work on a native thread, and saves what it learns."""

    def __init__(
        self, settings: Settings, ledger: Ledger, network: Network, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._settings = settings
        self._ledger = ledger
        self._doubted: set[str] = set()
        self._unsaved = False
        self._saved: object = None
        self._work: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.mechanism = self._create(network)
        self._name = self.mechanism.name or type(self.mechanism).__name__
        if (memory := ledger.facts("memory").get(self._name)) is not None:
            self.mechanism.recall(memory)
        if settings.history:
            now = settings.replay_from if settings.replay else clock.wall()
            self.mechanism.study(settings.history, now)
        self._stopping = False
        self._thread = threading.Thread(target=self._work_on, name="learning", daemon=True)
        self._inline = settings.replay or clock.simulated
        if not self._inline:
            self._thread.start()

    def _create(self, network: Network) -> Mechanism:
        settings = self._settings
        return create_mechanism(settings.mechanism, network, settings.options, seed=settings.seed)

    def decider(self, match: Match) -> Mechanism:
        """The mechanism, kept to one path for a flow that the switches cannot split."""
        return self.mechanism.on_one_path() if why_one_path(match) else self.mechanism

    def follow(self, network: Network) -> None:
        """Make the mechanism anew for a changed network, with what it has learned if it can."""
        if network == self.mechanism.network:
            return
        former = self.mechanism
        try:
            self.mechanism = self._create(network)
        except Exception as error:
            log.exception("%s cannot serve the network as it is now", self._name)
            self.mechanism = _Broken(network, error)
            return
        try:
            if (memory := former.memory()) is not None:
                self.mechanism.recall(memory)
        except Exception:
            log.exception("%s failed to keep what it had learned", self._name)

    def observe(self, request: Request, decision: Decision, loads: Loads) -> None:
        """Let the mechanism learn. Its failure to do so must not undo a decision."""
        try:
            for doubt in set(self.mechanism.doubts(request, decision)) - self._doubted:
                self._doubted.add(doubt)
                log.warning("%s to %s: %s", request.src, request.dst, doubt)
            work = self.mechanism.observe(request, decision, loads)
        except Exception:
            log.exception("%s failed to observe a request", self._name)
            return
        self._unsaved = True
        if work and self._inline:
            self._run(work)
        elif work:
            self._work.put(work)

    def retract(self, request: Request, share: float) -> None:
        """Tell the mechanism that this share of a booking's bill has been forgiven."""
        try:
            if share > 0:
                self.mechanism.retract(request, min(share, 1))
        except Exception:
            log.exception("%s failed to take note of a cancellation", self._name)

    def save(self) -> None:
        """Stage what has been learned since the last call."""
        if not self._unsaved:
            return
        self._unsaved = False
        try:
            memory = self.mechanism.memory()
            # The market's is large, and is the same object until its next forecast.
            if memory is not None and not (
                isinstance(self.mechanism, Market) and memory is self._saved
            ):
                self._ledger.stage_fact("memory", self._name, memory)
                self._saved = memory
        except Exception as error:
            if repr(error) not in self._doubted:  # It would be logged every second.
                self._doubted.add(repr(error))
                log.exception("what %s has learned cannot be saved", self._name)

    def stop(self, seconds: float) -> None:
        """Wait for the work under way, and begin no more.

        The interpreter's exit would end the thread by force, which inside NumPy aborts the process.
        """
        self._stopping = True
        self._work.put(lambda: None)
        if not self._inline:
            self._thread.join(seconds)
        if self._thread.is_alive():
            log.warning("%s is still learning after %g s, and is cut off", self._name, seconds)

    def _work_on(self) -> None:
        while not self._stopping:
            self._run(self._work.get())

    def _run(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception:
            log.exception("%s failed to learn", self._name)
        self._unsaved = True
