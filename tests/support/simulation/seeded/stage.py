"""A World with its facts and its model: calls to it, time that passes, and looks that check it."""

import math
import random
from collections import Counter

import orjson
from scripted_network import T0

from ..calls import Call
from ..checks import carried, terms
from ..checks.finding import Finding
from ..checks.frames import Frames
from ..checks.model import Model
from .scene import OPERATOR, token

LOOKS_PER_SWEEP = 8  # Every flow's frames are followed this often, and a changed flow's at once.

# Seconds of rounds that the manual gives the controller, once it can know of every fault.
REROUTE_SECONDS = 2
BACKUP_SECONDS = 32
RESTART_SECONDS = 15 + 2  # For its switches to come back.
FINDING_SECONDS = 7  # And then to find which links failed while it was away.


class Interrupted(Exception):
    """The controller has crashed, so the rest of a step cannot be played."""


class Stage:
    """`repairs` has a function that undoes each fault that lasts, by what the fault has struck."""

    def __init__(self, scene, world, facts):
        self.scene, self.world, self.facts = scene, world, facts
        self.controller, self.clock = world.controller, world.clock
        self.draw = random.Random(f"steps {scene.seed}")
        self.model = Model(facts)
        self.repairs = {}
        self.counts = Counter()
        self.steps = []
        self.stale = True  # Whether anything has been done since the last look.
        self.started = self._unsure_until = -math.inf
        self.recovering = False  # Whether it may be waiting for its switches after a restart.
        self.events_seen = None
        self.death = None  # The name of the fault that is to end the controller, or has.
        self.unwritten = False  # Whether the controller may know more than its ledger does.
        self.unsure_windows = set()  # Those whose removal has lost its answer.
        self._frames = Frames(world)
        self._looks = 0

    @property
    def now(self):
        return self.clock.now()

    def note(self, *words):
        self.steps.append((self.now - T0, len(self.controller.log.records), words))

    def excuse(self, seconds):
        """The controller needs so many seconds of rounds to find what has just been done."""
        self.facts.excused_until = max(self.facts.excused_until, self.clock.elapsed() + seconds)

    @property
    def excused(self):
        return self.clock.elapsed() < self.facts.excused_until

    def call(self, method, route, body=None, who=OPERATOR, **headers):
        """The status and the answer. It raises Interrupted if the controller does not answer."""
        headers["authorization"] = f"Bearer {token(who)}"
        data, before = body and orjson.dumps(body), self.clock.true
        if method != "GET":
            self.note(who, method, route, body or "")
        (answer,) = self.controller.exchange([Call(method, route, data, headers)], or_none=True)
        self.model.slack += self.clock.true - before
        self.model.now, self.model.true = self.now, self.clock.true
        if answer is None:
            raise Interrupted
        document = orjson.loads(answer.body)
        if answer.status >= 400:
            self.note("   ", answer.status, document.get("detail"))
            self.check_status(method, route, answer.status, document)
        return answer.status, document

    def check_status(self, method, route, status, problem):
        expected = (
            status in (404, 409, 422, 429)
            or (status == 507 and self.controller.faults.full)
            or (status == 503 and self.recovering)
            or (status == 504 and self.facts.away)
        )
        if not expected:
            raise Finding("status", f"{method} {route} got {status}: {problem.get('detail')}")

    def get(self, route):
        status, document = self.call("GET", route)
        if status != 200:
            raise Finding("status", f"GET {route} got {status}: {document['detail']}")
        return document

    # Time.

    def pass_time(self, seconds, *, rounds):
        """With a look at each moment at which something happens, so that none is missed."""
        clock, end = self.clock, self.now + seconds
        while clock.now() < end and self.world.running:
            self.look()
            events, before = self.events(), clock.true
            due = clock.due if clock.due > clock.now() else math.inf
            clock.move_to(min(due, end), elapsing=rounds)
            if due <= end or rounds:
                self._work(round_is_due=rounds and clock.true - before >= 1)
                self.stale = due <= end or self.unwritten or self.events() != events
        if clock.now() < end:
            clock.move_to(end)
        else:
            self.look()

    def events(self):
        """How many the ledger has."""
        return self.world.query("SELECT max(rowid) FROM events")

    def run_rounds(self, seconds):
        """One round after so long, while the calendar stands still."""
        self.note("a round after", seconds, "s")
        self.clock.elapse(seconds)
        self._work(round_is_due=True)

    def _work(self, *, round_is_due):
        self.controller.work(due=True)
        given_up = self.clock.elapsed() >= self.started + RESTART_SECONDS
        if self.recovering and round_is_due and (given_up or not self.facts.away):
            self.recovering, self._unsure_until = False, self.clock.elapsed() + FINDING_SECONDS

    # Looks.

    def look(self):
        """Check every promise, unless nothing has been done since that was."""
        if self.stale:
            self.controller.work()
        if not self.world.running:
            raise Interrupted
        if not self.stale:
            return
        self._read()
        self._looks += 1
        if self._looks % LOOKS_PER_SWEEP == 0:
            self.model.changed.update(self.model.bookings)
        while True:
            before = self.clock.elapsed()
            self.expect("up", carried.up_in_vain)
            self.expect("timing", self._untimely)
            self.expect("frames", self._astray)
            self.expect("carried", carried.left_behind, REROUTE_SECONDS)
            self.expect("backup", carried.left_exposed, BACKUP_SECONDS)
            if self.clock.elapsed() == before:
                break
        if not self.excused:
            for booking in self.model.bookings.values():
                booking.moved &= booking.state != "up"
        self.stale = False

    def expect(self, check, wrong, patience=0):
        """What is `wrong` must come right within so many seconds of rounds, beyond any excuse."""
        deadline, step = max(self.clock.elapsed(), self.facts.excused_until) + patience, 1
        while detail := wrong(self.model):
            if self.clock.elapsed() >= deadline:
                raise Finding(check, detail)
            self.run_rounds(max(min(step, (deadline - self.clock.elapsed()) / 2), 1))
            self._read()
            step *= 3

    def _read(self):
        model = self.model
        flows = self.get("/v1/flows")["flows"]
        gone = sorted(model.bookings.keys() - {flow["id"] for flow in flows})
        if gone and self.controller.faults.full:  # Their ends are not in the history yet.
            self.repairs.pop("ledger")()
        ended = {}
        for id in gone:
            status, ended[id] = self.call("GET", f"/v1/history/{id}")
            if status != 200:
                raise Finding("kept", f"flow {id} was acknowledged, and is gone")
        if not self.world.running:
            raise Interrupted
        model.just_started = self.recovering or self.clock.elapsed() < self._unsure_until
        self.events_seen = self.events()
        model.take(flows, ended)
        self.counts["looks"] += 1
        self.unwritten = self.controller.faults.full
        if not self.unwritten:
            for booking in model.bookings.values():
                booking.stored = booking.shown["held"], model.true

    def _untimely(self, model):
        return next(filter(None, (terms.untimely(model, b) for b in model.bookings.values())), None)

    def _astray(self, model):
        for id in sorted(model.changed):
            if id in model.bookings and (wrong := self._frames.astray(model, model.bookings[id])):
                return wrong
            model.changed.remove(id)
        return None
