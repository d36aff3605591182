"""Following flows that owe payouts, reading their rules' counters, and settling with the relays.

A counter goes with its rule, and Open vSwitch brings it up to date only twice a second. So when
a flow stops, its first switch stops admitting packets at once, but the later rules stay until
the queues have drained and they have been read. Rules that must make way for others are read at
once instead, and their relays are excused the lag. Nothing here waits for a switch.
"""

import logging
from dataclasses import dataclass, field

from ..ledger.store import Ledger
from ..model.flow import Flow
from ..model.ports import Port
from ..network.discovery import ROUNDS_UNTIL_DEAD
from ..openflow.channel import Channel
from ..openflow.entries import route_cookie
from ..openflow.events import Dumped
from ..rules.compiler import Pipeline
from ..rules.sync import Switches
from ..runtime.clock import Clock
from .accounts import Account, Leg
from .verdicts import judge

log = logging.getLogger("pricepath")

DRAIN_SECONDS = 1.5
LAG_SECONDS = 1.0  # Excused where counters are read, or start, while packets may be passing.
FAULT_SECONDS = ROUNDS_UNTIL_DEAD + 2.0  # Excused before a fault: the time to find a dead link.
PATIENCE_SECONDS = 30.0  # The wait for a switch that is away.
ANSWER_SECONDS = 5.0
INSTALL_SECONDS = 2.0  # A rule that is younger than its leg by more than this has lost its count.


@dataclass
class _Reading:
    """The counters of a leg that has ended. `due` is when they may be asked for."""

    deadline: float
    unread: set[int]
    due: float | None = None
    asked: dict[int, Channel] = field(default_factory=dict)
    counts: dict[tuple[int, Port], int] = field(default_factory=dict)  # By cookie and arrival.
    counterless: set[int] = field(default_factory=set)  # Switches that say they do not count.


class Settlements:
    """An account is staged with its flow, and its removal with its settlements, so each is once.

    In a `replay` the traffic is over before a flow is released, and nothing is left to drain.
    """

    def __init__(
        self, ledger: Ledger, switches: Switches, pipeline: Pipeline, clock: Clock, *, replay: bool
    ) -> None:
        self._replay = replay
        self._clock = clock
        self._ledger = ledger
        self._switches = switches
        self._pipeline = pipeline
        self._accounts: dict[int, Account] = {}
        self._readings: dict[Leg, _Reading] = {}
        self._draining: dict[tuple[str, str], list[Leg]] = {}  # By source and destination.
        self._questions: dict[tuple[Channel, int], Leg] = {}

    def resume(self, live: list[Flow]) -> None:
        """Take up the ledger's accounts, before any rules are wanted or any switch connects."""
        for id, fact in self._ledger.facts("account").items():
            account = self._accounts[int(id)] = Account.from_fact(fact)
            for leg in [leg for leg in account.legs if leg.seconds is not None]:
                if leg.findings is None and leg.cut:
                    self._conclude(leg, _Reading(0, set()))
                elif leg.findings is None:
                    self._drain(leg)
            if int(id) in self._accounts and (flow := self._ledger.flow(int(id))):
                self._end_leg(flow)  # A release is committed before its account hears of it.
        for flow in live:  # And so is a change.
            known = self._accounts.get(flow.id)
            if flow.state == "up" and not (known and known.legs[-1].seconds is None):
                self.follow(flow)

    def follow_clock(self, step: float) -> None:
        """A leg is known by its flow's times, which have been moved."""
        for id, account in list(self._accounts.items()):
            for leg in account.legs:
                leg.flow = leg.flow.shifted(step)
            self._save(id)

    def follow(self, flow: Flow) -> None:
        """Take a flow's new state, before its rules are wanted: they may replace drained ones."""
        if flow.id in self._accounts:
            self._end_leg(flow)
        if (flow.state != "up" and not self._replay) or not (self._draining or flow.payouts):
            return
        rivals = self._draining.get(_ends(flow), ())
        replaced = [leg for leg in rivals if leg.flow.match.overlaps(flow.match)]
        for leg in replaced:
            self._cut(leg)
        if flow.state == "up" and flow.payouts:
            leg = Leg(flow, excused=LAG_SECONDS if replaced else 0.0)
            self._accounts.setdefault(flow.id, Account()).legs.append(leg)
            self._save(flow.id)

    def advance(self) -> None:
        """Ask for the counters that are due, and stop waiting for those that are late."""
        now = self._clock.elapsed()
        for leg, reading in list(self._readings.items()):
            late = now >= reading.deadline
            if reading.due is None:
                if late or self._switches.ready(leg.flow.src.port.dpid):
                    leg.excused += LAG_SECONDS * late  # The first switch may still admit packets.
                    reading.due = now + DRAIN_SECONDS
            elif now >= reading.due:
                if not reading.asked and self._ask(leg, reading):
                    reading.deadline = max(reading.deadline, now + ANSWER_SECONDS)
                elif late:
                    self._conclude(leg, reading)
                elif not leg.cut:
                    self._ask(leg, reading)

    def counted(self, dump: Dumped) -> bool:
        """Take a switch's answer; False if it is not to a question of ours."""
        leg = self._questions.pop((dump.channel, dump.xid), None)
        if leg is None:
            return False
        reading, dpid = self._readings[leg], dump.channel.dpid
        # The thousandth allows for a switch whose clock drifts.
        least_age = (dump.time - leg.flow.since) * 0.999 - INSTALL_SECONDS
        restarted = {(c.cookie, c.port) for c in dump.counters if c.age < least_age}
        for cookie, port, count, _ in dump.counters if dpid in reading.unread else ():
            if count is None:
                reading.counterless.add(dpid)
            elif (cookie, port) not in restarted:
                key = cookie, Port(dpid, port)
                reading.counts[key] = reading.counts.get(key, 0) + count
        reading.unread.discard(dpid)
        if not reading.unread:
            self._conclude(leg, reading)
        return True

    def _end_leg(self, flow: Flow) -> None:
        account = self._accounts[flow.id]
        leg = account.legs[-1]
        if flow.state == "failed":
            account.legs.clear()
        elif leg.seconds is None and (flow.state, flow.since) != ("up", leg.flow.since):
            leg.seconds = flow.held - leg.flow.held
            lasted = min(flow.since, leg.flow.schedule[0].end) - leg.flow.since
            leg.lost = max(round(lasted - leg.seconds, 3), 0.0)
            leg.excused += FAULT_SECONDS * flow.live
            self._drain(leg)
        if not flow.live:
            account.held = flow.held
        self._save(flow.id)

    def _drain(self, leg: Leg) -> None:
        switches = {hop.into.dpid for route in leg.flow.routes for hop in route.hops}
        switches.add(leg.flow.src.port.dpid)
        self._readings[leg] = _Reading(self._clock.elapsed() + PATIENCE_SECONDS, switches)
        self._draining.setdefault(_ends(leg.flow), []).append(leg)
        self._switches.want(leg, self._pipeline.downstream(leg.flow))

    def _stop_draining(self, leg: Leg) -> None:
        self._switches.want(leg, ())
        if leg in (legs := self._draining.get(_ends(leg.flow), [])):
            legs.remove(leg)
            if not legs:
                del self._draining[_ends(leg.flow)]

    def _cut(self, leg: Leg) -> None:
        reading = self._readings[leg]
        self._stop_draining(leg)
        self._ask(leg, reading)
        reading.unread.intersection_update(reading.asked)
        reading.due, leg.cut = self._clock.elapsed(), True
        leg.excused += LAG_SECONDS
        if reading.unread:
            self._save(leg.flow.id)
        else:
            self._conclude(leg, reading)

    def _ask(self, leg: Leg, reading: _Reading) -> bool:
        """Ask each switch that has not been asked on its present connection; whether any was."""
        asked = False
        for dpid in reading.unread:
            switch = self._switches.connected.get(dpid)
            if switch and reading.asked.get(dpid) is not switch.channel:
                reading.asked[dpid], asked = switch.channel, True
                self._questions[switch.channel, switch.channel.ask_flow(leg.flow.id)] = leg
        return asked

    def _conclude(self, leg: Leg, reading: _Reading) -> None:
        flow, counted = leg.flow, []
        counterless: set[str] = set()
        for number, route in enumerate(flow.routes):
            cookie = route_cookie(flow.id, number)
            arrivals = (flow.src.port, *(hop.into for hop in route.hops))
            counted.append((route, [reading.counts.get((cookie, port)) for port in arrivals]))
            nodes = zip(route.nodes, arrivals, strict=False)
            counterless |= {node for node, port in nodes if port.dpid in reading.counterless}
        terms = leg.seconds or 0.0, leg.excused, self._pipeline.scale, counterless
        leg.findings = {relay: judge(relay, counted, *terms) for relay in flow.payouts}
        self._stop_draining(leg)
        self._readings.pop(leg, None)
        self._questions = {key: other for key, other in self._questions.items() if other is not leg}
        self._save(flow.id)

    def _save(self, id: int) -> None:
        account = self._accounts[id]
        self._ledger.stage_fact("account", str(id), None if account.complete else account.to_fact())
        if account.complete:
            del self._accounts[id]
            for row in account.settlements(self._clock.now()):
                self._ledger.stage_settlement(row)
                log.info("flow %d: relay %s: %s", id, row["relay"], row["verdict"])


def _ends(flow: Flow) -> tuple[str, str]:
    return flow.src.address, flow.dst.address
