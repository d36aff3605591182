"""Playing one scene: a step is drawn, done and checked, until enough faults or time have passed."""

import hashlib
import tempfile
import traceback
from collections import Counter
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ..checks import bills
from ..checks.finding import Finding
from ..world import World
from . import faults, requests, tenants
from .scene import CIRCUIT_PORT, Scene
from .stage import Interrupted, Stage

CALLS = {
    tenants.ask_for_less: 4,
    tenants.change_some: 4,
    tenants.commit: 2,
    tenants.release: 1,
    tenants.take_a_pause: 1,
}
_TABLES = ("flows", "events", "facts", "settlements", "entries")


class Outcome(NamedTuple):
    """`ledger` is a digest of every row. With a finding, `steps` are all that were played."""

    scene: Scene
    faults: Counter
    counts: Counter
    ledger: str
    finding: Finding | None
    steps: list

    def report(self, last=30):
        scene = self.scene
        month = " --month" * (scene.faults == float("inf"))
        flags = f"--seed {scene.seed}{month or f' --faults {scene.faults}'}"
        return "\n".join(
            [
                *self.steps[-last:],
                f"{self.finding}",
                f"{scene.mechanism} on links {scene.shape}. To play it again:",
                f"    python benchmarks/simulation.py {flags} --steps 200",
            ]
        )


@contextmanager
def staged(scene):
    with tempfile.TemporaryDirectory(prefix="pricepath-run-") as folder:
        world = World(folder, scene.network(), *scene.flags)
        facts = scene.facts(world)
        for switch in world.switches.values():
            switch.set_port(CIRCUIT_PORT, up=True)
        (world.folder / "net.json").write_text(scene.network_file(facts, world.cables))
        (world.folder / "tokens.json").write_text(scene.tokens_file(facts))
        with world:
            yield Stage(scene, world, facts)


def play(scene):
    with staged(scene) as stage:
        run = _Run(stage)
        finding = run.finding()
        steps = _story(stage) if finding else []
        return Outcome(scene, run.faults, stage.counts, _digest(stage.world), finding, steps)


class _Run:
    def __init__(self, stage):
        self.stage, self.faults = stage, Counter()
        self._down = False

    def finding(self):
        stage, scene = self.stage, self.stage.scene
        try:
            while self.faults.total() < scene.faults and stage.clock.true < scene.seconds:
                with suppress(Interrupted):
                    self._step()
                self._notice_crash()
            stage.controller.faults.fatal = None
            if self._down:
                self._restart()
            finish(stage)
        except Finding as finding:
            return finding
        except Exception:
            return Finding("error", traceback.format_exc())
        return None

    def _notice_crash(self):
        stage = self.stage
        if not stage.world.running and not self._down:
            self._down = True
            self.faults[stage.death] += 1
            as_seen = stage.death == "stopped" or stage.events() == stage.events_seen
            stage.model.crashed_as_seen = as_seen and not stage.model.unseen
            stage.note("the controller is down")

    def _restart(self):
        self._down = False
        faults.restart(self.stage)
        self.stage.look()
        tenants.retry(self.stage)

    def _step(self):
        stage, scene, draw = self.stage, self.stage.scene, self.stage.draw
        if self._down and draw.random() < 0.5:
            self._restart()
        elif draw.random() < scene.unrest:
            self._break_or_repair()
        elif self._down or draw.random() < scene.pace:
            seconds = scene.unit * draw.choice((0.05, 0.5, 1, 1, 2, 4))
            stage.note("wait", seconds)
            stage.pass_time(seconds, rounds=draw.random() < 0.5)
        else:
            stage.look()
            if draw.random() < 0.85 - 0.6 * len(stage.model.bookings) / scene.flows:
                (tenants.book_batch if draw.random() < 0.1 else tenants.book)(stage)
            else:
                requests.pick(draw, CALLS)(stage)
            stage.look()

    def _break_or_repair(self):
        stage, draw = self.stage, self.stage.draw
        if draw.random() * (stage.scene.storm + 1) < len(stage.repairs) * 1.5 - 0.5:
            repair = stage.repairs.pop(key := draw.choice(list(stage.repairs)))
            if key[0] != "window":
                stage.stale = True
                repair()
            elif draw.random() < 0.9:  # Otherwise it runs out by itself.
                repair()
        else:
            fault = requests.pick(draw, faults.FAULTS)
            if name := fault(stage):
                self.faults[name] += 1
                stage.stale = True
        if draw.random() < 0.6:  # Otherwise the next fault comes before anyone has looked.
            stage.look()


def finish(stage):
    """With all repaired and then released, the bills add up and nothing is left."""
    while stage.repairs:
        stage.stale = True
        stage.repairs.popitem()[1]()
    stage.run_rounds(faults.AUDIT_SECONDS)
    stage.model.changed.update(stage.model.bookings)
    stage.stale = True
    stage.look()
    while stage.model.bookings:
        tenants.release(stage, next(iter(stage.model.bookings.values())))
        stage.look()
    invoices = stage.get(f"/v1/invoices?since=0&until={2 * stage.now}")["invoices"]
    bills.check_invoices(invoices, stage.model.charges)
    for _ in range(2):
        stage.run_rounds(2)
    for link in stage.get("/v1/links")["links"]:
        if link["reserved"] or link["backup"]:
            raise Finding("leftovers", f"link {link['link']} is still booked")
    for node, switch in stage.world.switches.items():
        if switch.cookies():
            raise Finding("leftovers", f"{node} has rules of flows {sorted(switch.cookies())}")
    for _, _, text in stage.controller.log.records:
        if "Traceback" in text:
            raise Finding("error", text)


def _story(stage):
    """The steps, with what the controller logged during each."""
    log, lines = stage.controller.log.records, []
    ends = [logged for _, logged, _ in stage.steps[1:]] + [len(log)]
    for (moment, logged, words), end in zip(stage.steps, ends, strict=True):
        lines.append(f"{moment:10.3f} {' '.join(map(str, words))}")
        lines += [f"{'':14}| {text}" for _, _, text in log[logged:end]]
    return lines


def _digest(world):
    if world.controller.disk.closed:
        return ""
    rows = [world.query(f"SELECT * FROM {table}") for table in _TABLES]
    return hashlib.sha256(repr(rows).encode()).hexdigest()
