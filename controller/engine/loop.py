"""The one task that owns the controller's state, and the queue that others reach it by.

It waits for barriers itself. The app's handlers never wait, so replies always get through.
Whatever has queued up meanwhile is taken together, and shares a commit and a round of barriers.
"""

import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast

from ...topologies import InputError
from ...topologies.addresses import host_address
from ..admission.booking import LEAST_GROUP, Answer
from ..admission.orders import Order, Outcome, Release
from ..framework import Queue, give_way
from ..ledger.backend import Deposed
from ..model.flow import Flow
from ..model.ports import Port
from ..model.problems import Problem
from ..network.frames import LLDP, LOOP_PROBE_MAC, parse_frame
from ..openflow import events
from ..runtime.mailbox import Mailbox
from .backlog import Backlog, Job, Work
from .metrics import Metrics
from .monitor import ROUND_SECONDS, Monitor
from .packet_in import Asked, Packets
from .parts import Parts
from .totals import Totals

log = logging.getLogger("pricepath")

MAX_WAITING = 2000  # With this much queued beyond a round's answers, packet-ins are dropped.
PATIENCE_SECONDS = 2.0  # Of a waiting call, beyond the time that a silent switch is given.
MAX_AT_ONCE = 500
EMULATED_PER_ROUND = 100
MAX_LINGER_SECONDS = 0.005
HOST_SEARCH_SECONDS = 1.5

T = TypeVar("T")
_REPLIES = (events.Confirmed, events.Rejected, events.Disconnected)


class Engine:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._clock = parts.clock
        self.metrics = Metrics()
        self.metrics.ledger_unwritable.set_function(lambda: bool(parts.ledger.unwritable))
        self._packets = Packets(parts)
        self.monitor = Monitor(parts, self._packets)
        self.totals = Totals(parts, self.monitor.measured)
        self.last_round = parts.clock.elapsed()
        # An emulation's switches share a machine, which could not probe hundreds each second.
        emulated = len(parts.network.topology.names) if parts.settings.replay else 0
        self._round_seconds = ROUND_SECONDS * max(emulated / EMULATED_PER_ROUND, 1)
        self._callers = 0  # How many were waiting when the last round ended.
        self._linger_until = 0.0
        self.deposed: str | None = None  # Why it has stopped unasked.
        self._begun: list[Job] = []
        self._inbox: Mailbox[Job | events.Event] = Mailbox(parts.clock)
        patience = parts.settings.switch_timeout + PATIENCE_SECONDS
        self.backlog = Backlog(self._inbox.put, patience, parts.clock)

    def post(self, event: events.Event) -> None:
        """Hand over a switch's event, without waiting."""
        if isinstance(event, _REPLIES):
            gone = isinstance(event, events.Disconnected)
            self.parts.switches.replies.put(event, urgent=gone)
            if not gone:
                return
        elif isinstance(event, events.PacketIn):
            kind = int.from_bytes(event.data[12:14])
            probe = kind == LLDP or event.data[6:12].hex(":") == LOOP_PROBE_MAC
            self.metrics.packet_ins.labels("probe" if probe else "host").inc()
            # Probes are the last to be dropped, and address resolution the last but one.
            if (full := (len(self._inbox) - self.monitor.answers_due) / MAX_WAITING) >= 0.5:
                frame = parse_frame(event.data)
                if full >= (1 if probe else 0.75 if frame and frame.resolves else 0.5):
                    return
        self._inbox.put(event)

    def call(self, function: Callable[[], T]) -> T:
        """Run a function on the engine's task, and wait for its result."""
        return cast(T, self._submit(function))

    def admit(self, orders: list[Order]) -> list[Outcome]:
        return cast(list[Outcome], self._submit(orders))

    def release(self, release: Release) -> Flow:
        return cast(Flow, self._submit(release))

    def unknown_hosts(self, orders: Iterable[Order]) -> set[str]:
        ends = {end for order in orders for end in (order.request.src, order.request.dst)}
        hosts, nodes = self.parts.network.hosts, self.parts.network.topology.dpids
        unknown = set()
        for end in ends:
            if end not in nodes and not hosts.port_of(end):
                with suppress(InputError):  # Admission says what is wrong with it.
                    unknown.add(host_address(end))
        return {address for address in unknown if not hosts.port_of(address)}

    def find_hosts(self, addresses: set[str]) -> None:
        """Ask for unknown addresses, and wait a moment for their hosts to answer."""
        deadline = next_probe = self._clock.elapsed()
        deadline += HOST_SEARCH_SECONDS
        while self.parts.switches.connected and (now := self._clock.elapsed()) < deadline:
            if not (
                missing := [a for a in addresses if self.parts.network.hosts.port_of(a) is None]
            ):
                return
            if now >= next_probe:
                next_probe = now + 0.3
                self.call(lambda: self._packets.probe_hosts(missing, self._clock.elapsed()))
            self._clock.sleep(0.01)

    def take_report(self, relay: str, cost: float, capacity: float | None) -> None:
        """On the engine's task. Live flows keep their terms; those that are down may find room."""
        self.parts.reports.take(relay, cost, capacity, self._clock.now())
        self.parts.store.reservations.free()
        self.parts.reconciler.settle()

    def stop(self) -> None:
        """Finish what was asked for before, and close the ledger. The rules stay."""
        done = Queue()
        if self.backlog.close(Job(self._close, lambda: done.put(None))):
            self._clock.wait(done)

    def _close(self) -> None:
        self.parts.learner.save()
        self.parts.refusals.save(None)
        self.parts.conditions.recovery.note_time()
        self.parts.ledger.commit()
        self.parts.ledger.close()

    def _submit(self, work: Work) -> Any:
        done = Queue()
        job = Job(work, lambda: done.put(None), since=self._clock.elapsed())
        self.backlog.add(job)
        self._clock.wait(done)
        return job.result()

    def run(self) -> None:
        """Until it is stopped, or another controller has taken over."""
        try:
            while self.turn(self.idle_seconds()):
                give_way()
        except Deposed as deposed:
            self.deposed = str(deposed)
            self.backlog.abandon(self._begun, self.deposed)
        except Exception:
            # Memory can no longer be trusted, but the ledger can: a restart mends everything.
            log.critical("the controller failed, and stops", exc_info=True)
            os._exit(1)

    def idle_seconds(self) -> float:
        """How long it has nothing to do, unless something comes."""
        if self._inbox:
            return 0.0
        due = min(
            self.last_round + self._round_seconds,
            self.parts.network.discovery.ports.next_to_settle,
            self.parts.backups.next_due,
        )
        next_change = self._clock.wait_for(self.parts.planner.next_due())
        return max(min(due - self._clock.elapsed(), next_change), 0.001)

    def turn(self, seconds: float = 0.0) -> bool:
        """Wait so long for work, and do what has come or is due. False once it has stopped."""
        if taken := self._inbox.take(1, seconds, MAX_AT_ONCE):
            self._linger(taken)
        return self._step(taken)

    def _linger(self, taken: list[Any]) -> None:
        """Wait a moment for the callers that were just answered, who often ask again at once.

        Otherwise the first of them would get a round of its own, and the rest wait behind it.
        """
        while (missing := self._callers - len(self.backlog)) > 0:
            wait = self._linger_until - self._clock.elapsed()
            if wait <= 0 or self.backlog.orders >= LEAST_GROUP:
                break
            taken += self._inbox.take(missing + len(self._inbox), wait)
        taken += self._inbox.take(most=MAX_AT_ONCE)

    def _step(self, taken: list[Any]) -> bool:
        """Network first, so that flows which lost their path come before new ones."""
        self.parts.ledger.check_active()
        asked = self._take_events([item for item in taken if isinstance(item, events.Event)])
        jobs = self._begun = [item for item in taken if isinstance(item, Job)]
        last = next((job for job in jobs if job.work == self._close), None)
        for job in jobs:
            if callable(job.work) and job is not last:
                self._run_job(job, job.work)
        began = self._clock.elapsed()
        self._release([job for job in jobs if isinstance(job.work, Release)])
        self._admit([job for job in jobs if isinstance(job.work, list)], asked)
        now = self._clock.elapsed()
        self._linger_until = now + min((now - began) / 2, MAX_LINGER_SECONDS)
        if last:
            self._run_job(last, self._close)
        return last is None

    def _take_events(self, news: list[events.Event]) -> list[Asked]:
        now = self._clock.elapsed()
        asked = []
        for event in news:
            if not isinstance(event, events.PacketIn):
                self.monitor.handle(event, now)
            elif self.parts.switches.is_current(event.channel):
                port = Port(event.channel.dpid, event.port)
                if request := self._packets.arrived(port, event.data, now):
                    asked.append(request)
        self.parts.network.discovery.ports.settle(now)
        if now - self.last_round >= self._round_seconds:
            self.last_round = now
            self.monitor.next_round(now)
            self._packets.forget_old(now)
            self.parts.maintenance.forget_past()
            if not self.parts.ledger.unwritable:
                self.parts.conditions.recovery.note_time()
                self.parts.learner.save()
                self.parts.refusals.save()
        self.parts.reconciler.settle()
        if self.last_round == now:  # After the commit, as it takes what was billed from there.
            with suppress(Problem):  # The ledger's database is away.
                self.totals.next_round()
        self._packets.relay_waiting(now)
        self.monitor.send_probes()
        return asked

    def _run_job(self, job: Job, function: Callable[[], Any]) -> None:
        changes = self.parts.store.changes
        try:
            answer = function()
        except Exception as error:
            if self.parts.store.changes != changes and not isinstance(error, Problem):
                raise
            answer = error  # It had changed nothing, so only its caller need suffer.
        self.backlog.answer([job], [answer])

    def _release(self, jobs: list[Job]) -> None:
        if jobs:
            self._answer(
                jobs, self.parts.amendments.release([cast(Release, job.work) for job in jobs])
            )

    def _answer(self, jobs: list[Job], answers: Sequence[Any]) -> None:
        self._callers = len(self.backlog)
        self.backlog.answer(jobs, answers)

    def _admit(self, jobs: list[Job], asked: list[Asked]) -> None:
        batches = [cast(Sequence[Order], job.work) for job in jobs] + [[a.order] for a in asked]
        if not batches:
            return

        def preview(answers: list[Answer]) -> None:
            for job, answer in zip(jobs, answers, strict=False):
                if job.preview:
                    job.preview(answer)

        answers = self.parts.admission.admit(batches, preview)
        self._answer(jobs, answers[: len(jobs)])
        for batch, answer in zip(batches, answers, strict=True):
            outcomes = [answer] * len(batch) if isinstance(answer, Problem) else answer
            self.parts.refusals.take(batch, outcomes, self._clock.now())
        self.metrics.count(answers, [self._clock.elapsed() - job.since for job in jobs])
        for request in asked:
            self._packets.answered(request, self._clock.elapsed())
        if asked:
            self.parts.reconciler.settle()
