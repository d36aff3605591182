"""Reading flows' counters in turn, a bounded number each round, and acting on a total loss."""

import math
from collections import OrderedDict, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from ..model.flow import Flow
from ..openflow.channel import Channel
from ..openflow.events import Tallied
from ..openflow.tallies import Tallies
from ..upkeep.reconciler import Reconciler
from .detours import Detours
from .tracks import Track, tracks_of

FLOWS_PER_ROUND = 240
SPLIT_ROUTE_COST = 8  # A route of a split flow has about this many rules on a switch, not one.
ANSWER_SECONDS = 3.0  # After this long, a round is judged without the switches that are late.
AUDIT_SECONDS = 10.0  # The least time between the audits that suspicion brings on one switch.
REFUSAL_SECONDS = 60.0  # A switch that refuses a request is not asked again for so long.


class Traffic(NamedTuple):
    """Mbit/s that entered a flow and that left it, and packets that did not. None is unknown."""

    offered: float | None = None
    measured: float | None = None
    dropped: int | None = None


@dataclass
class _Watched:
    flow: Flow  # As it was when these tracks were laid.
    tracks: list[Track]
    dropped_before: int | None  # On its former routes.
    passed_before: int = 0

    @property
    def passed(self) -> int:
        """The bytes of a transfer that have left its last switch. Its counters start at 0."""
        onward = (track for track in self.tracks if track.hops and not track.acks)
        return self.passed_before + sum(track.gauge.bytes_out for track in onward)

    @property
    def dropped(self) -> int | None:
        counts = [self.dropped_before, *(t.gauge.dropped for t in self.tracks if not t.acks)]
        known = [count for count in counts if count is not None]
        return sum(known) if known else None

    def follows(self, flow: Flow) -> bool:
        return flow.state == "up" and flow.since == self.flow.since


@dataclass
class _Round:
    asked: float
    watched: list[_Watched]
    awaited: set[tuple[Channel, int]]
    answers: dict[int, Tallies] = field(default_factory=dict)


class FlowWatch:
    """A round goes to flows that have stalled, to those that carry traffic, and then to the rest.

    Each of the first two kinds gets at most a third of it, so that no flow waits for ever.
    """

    def __init__(self, reconciler: Reconciler, detours: Detours, scale: float) -> None:
        self._store = store = reconciler.store
        self._switches = reconciler.switches
        self._record = reconciler.record
        self._detours = detours
        self._scale = scale
        self._began = store.clock.now()
        self._watched: dict[int, _Watched] = {}
        self._seen: set[int] = set()  # Those whose last reading showed traffic or drops.
        self._stalled: dict[int, None] = {}
        self._busy: dict[int, None] = {}
        self._sweep: OrderedDict[int, None] = OrderedDict()
        self._round: _Round | None = None
        self._audit_after: dict[int, float] = {}
        self._ask_after: dict[tuple[int, bool], float] = {}  # By dpid, and whether for meters.
        self._asked_meters: set[int] = set()

    def traffic(self, flow: Flow) -> Traffic:
        watched = self._watched.get(flow.id)
        if watched is None or not watched.follows(flow):
            return Traffic(dropped=watched.dropped if watched else None)
        rates = [track.gauge.rates for track in watched.tracks if not track.acks]
        known = [pair for pair in rates if pair]
        if len(known) < len(rates):
            return Traffic(dropped=watched.dropped)
        offered, measured = (sum(each) * 8e-6 / self._scale for each in zip(*known, strict=True))
        return Traffic(offered, measured, watched.dropped)

    def each_traffic(self) -> Iterator[tuple[Flow, Traffic]]:
        """The live flows that have been seen to carry or to drop something."""
        flows = self._store.reservations.flows
        for flow in (flows[id] for id in self._seen if id in flows):
            if any(traffic := self.traffic(flow)):
                yield flow, traffic

    def conclude_late(self, now: float) -> None:
        if self._round and now - self._round.asked >= ANSWER_SECONDS:
            self._conclude(self._round, now)

    def ask(self, now: float) -> None:
        """Begin a round, unless one is under way. Call it when all wanted rules are confirmed."""
        if self._round:
            return
        watched = list(self._choose())
        cookies: dict[int, set[int]] = defaultdict(set)
        meters: dict[int, set[int]] = defaultdict(set)
        for track in (track for one in watched for track in one.tracks):
            for dpid in track.switches():
                if now < self._ask_after.get((dpid, not track.hops), now):
                    continue
                if track.hops:
                    cookies[dpid].add(track.cookie)
                else:
                    meters[dpid].add(track.meter)
        self._asked_meters = set(meters)
        awaited = set()
        for dpid in filter(self._switches.ready, cookies.keys() | meters.keys()):
            channel = self._switches.connected[dpid].channel
            awaited.add((channel, channel.ask_tallies(cookies[dpid], meters[dpid])))
        self._round = _Round(now, watched, awaited) if awaited else None

    def take(self, answer: Tallied, now: float) -> None:
        this, dpid = self._round, answer.channel.dpid
        if this is None or (answer.channel, answer.xid) not in this.awaited:
            return
        if answer.tallies.refused:
            self._ask_after[dpid, dpid in self._asked_meters] = now + REFUSAL_SECONDS
        this.awaited.remove((answer.channel, answer.xid))
        this.answers[dpid] = answer.tallies
        if not this.awaited:
            self._conclude(this, now)

    def _choose(self) -> Iterator[_Watched]:
        flows = self._store.reservations.flows
        if len(self._sweep) < FLOWS_PER_ROUND:
            self._sweep.update(dict.fromkeys(flows))
            self._watched = {id: one for id, one in self._watched.items() if id in flows}
            self._seen &= self._watched.keys()
        chosen: set[int] = set()
        limits = (switch.fitting.most_questions for switch in self._switches.connected.values())
        most, spent = min([FLOWS_PER_ROUND, *limits]), 0
        for queue, thirds in ((self._stalled, 1), (self._busy, 2), (self._sweep, 3)):
            limit = most if thirds == 3 else spent + most // 3
            for id in list(islice(queue, FLOWS_PER_ROUND)):
                if spent >= limit:
                    break
                del queue[id]
                flow = flows.get(id)
                if flow and flow.state == "up" and id not in chosen:
                    chosen.add(id)
                    spent += len(flow.routes) * SPLIT_ROUTE_COST if len(flow.routes) > 1 else 1
                    yield self._watch(flow)

    def _watch(self, flow: Flow) -> _Watched:
        former = self._watched.get(flow.id)
        if former and former.follows(flow):
            return former
        # A flow that has moved keeps some of its rules, and their counts with them.
        fresh = self._began <= flow.created == flow.since
        tracks = list(tracks_of(flow, self._scale, fresh=fresh))
        before = (former.dropped, former.passed) if former else (None, 0)
        self._watched[flow.id] = _Watched(flow, tracks, *before)
        return self._watched[flow.id]

    def _conclude(self, this: _Round, now: float) -> None:
        self._round = None
        for watched in this.watched:
            flow = self._store.reservations.flows.get(watched.flow.id)
            if flow is None or not watched.follows(flow):
                continue
            for track in watched.tracks:
                self._read(track, this, now)
            (self._seen.add if any(self.traffic(flow)) else self._seen.discard)(flow.id)
            gauges = [track.gauge for track in watched.tracks]
            if watched.passed >= (flow.request.volume or math.inf) * self._scale:
                self._record(flow, "completed", f"{watched.passed} bytes have passed")
            elif lossy := [track for track in watched.tracks if track.hops and track.gauge.loss]:
                self._convict(flow, lossy, now)
            elif any(gauge.busy and gauge.stall for gauge in gauges):
                self._stalled[flow.id] = None
            elif any(gauge.busy for gauge in gauges):
                self._busy[flow.id] = None

    def _read(self, track: Track, this: _Round, now: float) -> None:
        switches = track.switches()
        ends = switches[0], switches[-1]
        if any(self._ask_after.get((end, not track.hops), now) > now for end in ends):
            track.gauge.forget()
        elif all(end in this.answers for end in ends):
            strikes = track.gauge.strikes
            track.read(this.answers, this.asked, now)
            # A rule that was changed or removed behind our back can be mended where it is.
            suspect = track.hops and strikes < track.gauge.strikes == 2
            for dpid in switches if suspect else track.lacking(this.answers):
                if now >= self._audit_after.get(dpid, now) and self._switches.ready(dpid):
                    self._audit_after[dpid] = now + AUDIT_SECONDS
                    self._switches.audit(dpid)

    def _convict(self, flow: Flow, lossy: list[Track], now: float) -> None:
        hops = {hop for track in lossy for hop in track.lossy_hops()}
        began = min(track.gauge.served_until for track in lossy)
        # A flow that was tried again, and never got a packet through, has had no service at all.
        untried = self._detours.is_on_trial(flow) and not any(t.gauge.has_delivered for t in lossy)
        if self._detours.is_news(hops):
            book = self._store.reservations
            for other in (other for hop in hops for other in book.using(hop)):
                self._sweep[other.id] = None
                self._sweep.move_to_end(other.id, last=False)
        self._detours.divert(flow, hops, float("inf") if untried else now - began, now)
