"""Bringing the switches to the wanted rules: installation, failover and repair alike."""

import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from ..openflow.channel import Channel
from ..openflow.entries import (
    ADD,
    PHASES,
    Group,
    Key,
    Placed,
    Rule,
    RuleDiff,
    flow_of,
    in_phases,
)
from ..openflow.events import Confirmed, Disconnected, Dumped, Event, Rejected
from ..openflow.receiver import create_receiver
from ..runtime.clock import SYSTEM_CLOCK, Clock
from ..runtime.mailbox import Mailbox
from .room import Room
from .switch import Rejection, Switch
from .wanted import Place, Wanted, table_of

log = logging.getLogger("pricepath")

READING_SECONDS = 0.01  # For so long, `sync` reads the sockets itself before it sleeps.
CHANGES_PER_BARRIER = 64  # Each barrier's reply shows that a slow switch is getting on.

_OLD = itemgetter(0)  # Of a change.

RuleDiffs = dict[int, list[RuleDiff]]  # By dpid.


class Failure(NamedTuple):
    dpid: int
    what: str  # Follows the switch's name in a sentence.
    rejected: bool  # False: the switch fell silent or went away.
    full: bool = False  # It was rejected for want of room, which `Room` now knows.


class Switches:
    """Each wanted entry has an owner, such as a flow's id, to whom its failure is reported.

    `replies` is filled by whichever task reads the sockets, often through `receiver`.
    `changed` is set whenever a switch becomes ready or unfit, or stops being so.
    """

    def __init__(self, timeout: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self.replies: Mailbox[Event] = Mailbox(clock)
        self.receiver = create_receiver()
        self.connected: dict[int, Switch] = {}
        self.changed = False
        self.wanted = Wanted()
        self.room = Room(self.connected, self.wanted, self.catch_up)
        self._timeout = timeout
        self._clock = clock
        self._dirty: set[int] = set()
        self._audits_due: set[int] = set()
        # Each write that awaits its barrier, by the barrier's xid, with its changes by theirs.
        self._pending: dict[Channel, dict[int, dict[int, RuleDiff]]] = {}
        self._failures: dict[Hashable, Failure] = {}
        self._lost: dict[int, Failure] = {}  # The switches given up since the last `sync` ended.
        # What was rejected or held back for a flow, and waits until it wants something again.
        self._deferred: dict[Hashable, list[Place]] = {}

    def ready(self, dpid: int) -> bool:
        return dpid in self.connected and self.connected[dpid].ready

    def unfit(self, dpid: int) -> str | None:
        """Why a connected switch cannot be used at all, to follow its name in a sentence."""
        return self.connected[dpid].unfit if dpid in self.connected else None

    def is_current(self, channel: Channel) -> bool:
        return channel.dpid in self.connected and self.connected[channel.dpid].channel is channel

    def connect(self, channel: Channel) -> None:
        if former := self.connected.get(channel.dpid):
            former.channel.close()
        self.connected[channel.dpid] = Switch(channel, self._clock)
        self.changed = True
        self.audit(channel.dpid)

    def disconnect(self, dpid: int) -> None:
        self.connected.pop(dpid).channel.close()
        self.changed = True

    def want(self, owner: Hashable, entries: Iterable[Placed]) -> None:
        """Replace everything that `owner` wants. Nothing is sent before `sync`."""
        self.catch_up()
        self._mark(self.wanted.replace(owner, entries))
        if owner in self._deferred:
            self._mark(self._deferred.pop(owner))

    def want_later(self, owner: Hashable, entries: Callable[[], list[Placed]]) -> None:
        """`want`, in its turn, with the entries worked out only when something depends on them."""
        self.wanted.promised.append((owner, entries))

    def catch_up(self) -> None:
        """One step for many flows takes half the time of every step for one flow after another."""
        if promised := self.wanted.promised:
            worked_out = [(owner, work_out()) for owner, work_out in promised]
            promised.clear()  # Only now, so that a fault which a caller catches loses none.
            for owner, entries in worked_out:
                self.want(owner, entries)

    def recount(self, owner: Hashable) -> None:
        """Have the next `sync` write all the owner's rules, so that their counters start at 0."""
        self.catch_up()
        for dpid, key in self.wanted.places(owner):
            if self.ready(dpid) and table_of(key) >= 0:
                self.connected[dpid].stale.add(key)
                self._mark([(dpid, key)])

    def _mark(self, places: Iterable[Place]) -> None:
        for dpid, key in places:
            switch = self.connected.get(dpid)
            if switch and switch.installed is not None:
                switch.dirty.add(key)
                self._dirty.add(dpid)
            elif dpid in self._lost:
                self._fail(key, self._lost[dpid])

    def audit(self, dpid: int) -> None:
        """Ask a switch what it has and holds. The next `sync` after the answer mends it."""
        self.connected[dpid].audit()

    def audited(self, dump: Dumped) -> int:
        """Take a switch's answer, and count the entries that are not as wanted."""
        self.catch_up()
        switch = self.connected[dump.channel.dpid]
        before = switch.ready, switch.unfit
        wrong = switch.audited(dump, self.wanted.claims[dump.channel.dpid])
        self._dirty.add(dump.channel.dpid)
        self._note(switch, before)
        return wrong

    def _note(self, switch: Switch, before: tuple[bool, str | None]) -> None:
        """Act on what a dump or a rejection has shown."""
        self.room.reconsider()
        if switch.audit_due:
            self._audits_due.add(switch.channel.dpid)
        if (switch.ready, switch.unfit) != before:
            self.changed = True
            if switch.unfit:
                log.error(
                    "switch with dpid %d cannot be used: it %s", switch.channel.dpid, switch.unfit
                )

    def sync(self) -> dict[Hashable, Failure]:
        """Send what differs, wait for barriers, and report the owners whose entries failed.

        New entries go first, then changed ones, then removals, each confirmed by every switch
        before the next begins. So a flow that moves has its new path before it leaves the old.
        If that fails, its old rules stay, and the caller must say anew what the flow wants.
        """
        self.start_sync()
        self._wait()
        self._lost.clear()
        while self._audits_due:
            if (dpid := self._audits_due.pop()) in self.connected:
                self.audit(dpid)
        failures, self._failures = self._failures, {}
        return failures

    def start_sync(self) -> None:
        """Do a `sync` but for its last wait, so that the switches work while the caller does.

        Until that `sync`, the caller may want further entries but must not change these.
        """
        self.catch_up()
        if not self._pending:
            self.replies.take()  # Nothing waits for these.
        dirty, self._dirty = self._dirty & self.connected.keys(), set()
        making_room: RuleDiffs = {}
        phases: list[RuleDiffs] = [defaultdict(list) for _ in PHASES]
        for dpid in dirty:
            switch = self.connected[dpid]
            differing = switch.differences(switch.dirty, self.wanted.claims[dpid])
            switch.dirty.clear()
            if any(map(_OLD, differing)):
                if switch.overflows(differing):
                    making_room[dpid] = self._to_make_room(switch, differing)
                    early = set(making_room[dpid])
                    differing = [change for change in differing if change not in early]
                for phase, change in in_phases(differing):
                    phases[phase][dpid].append(change)
            elif differing:
                phases[ADD][dpid] = differing
        if making_room:
            self._send(making_room)
            self._wait()
        for phase, changes in enumerate(phases):
            if changes and phase != ADD:
                self._wait()
                self._hold_back(changes)
            self._send(changes)
        for dpid in dirty:
            self.connected[dpid].stale.clear()

    def _to_make_room(self, switch: Switch, changes: list[RuleDiff]) -> list[RuleDiff]:
        """The removals that go first on a full switch: a live flow's only if they must."""
        removals = [change for change in changes if change[1] is None]
        ended: list[RuleDiff] = [
            (old, new)
            for old, new in removals
            if not (isinstance(old, Group) or self.wanted.owns_any(flow_of(old)))
        ]
        return removals if switch.overflows(changes, ended) else ended

    def _hold_back(self, changes: RuleDiffs) -> None:
        """Take out the changes that would undo the old path of a flow whose new one failed."""
        if not (failed := [owner for owner in self._failures if isinstance(owner, int)]):
            return
        for dpid, batch in changes.items():
            changes[dpid] = []
            for old, new in batch:
                entry = new or old
                assert entry is not None
                # Nothing tells whose a meter or a group was, and its rules would go with it.
                owner = flow_of(entry) if isinstance(entry, Rule) else failed[0]
                if owner in self._failures:
                    self._deferred.setdefault(owner, []).append((dpid, entry.key))
                else:
                    changes[dpid].append((old, new))

    def _send(self, changes: RuleDiffs) -> None:
        writes = []
        for dpid, batch in changes.items():
            switch = self.connected[dpid]
            if switch.installed is None:
                self._fail_new(batch, self._lost[dpid])
                continue
            # A rule's meter and group are there before it, and stay until it has gone.
            if len(batch) > 1:
                batch.sort(key=lambda c: type(c[1]) is Rule if c[1] else type(c[0]) is not Rule)
            channel, data = switch.channel, b""
            for start in range(0, len(batch), CHANGES_PER_BARRIER):
                some = batch[start : start + CHANGES_PER_BARRIER]
                encoded, xids = channel.encode(some, switch.stale, switch.fitting.meter_features)
                self._pending.setdefault(channel, {})[xids[-1]] = dict(
                    zip(xids, some, strict=False)
                )
                data += encoded
            writes.append((channel, data))
        # Close together, so that a daemon which runs many switches serves them in one turn.
        for channel, whole in writes:
            channel.send(whole)
            if channel.closed:
                self.replies.put(Disconnected(channel), urgent=True)

    def _wait(self) -> None:
        """Take replies until none is pending, or all switches have been silent for too long."""
        heard = self._clock.elapsed()
        while self._pending:
            awaited = sum(map(len, self._pending.values()))
            if self.receiver:
                self.receiver.stand_in(partial(self.replies.holds, awaited), READING_SECONDS)
            left = heard + self._timeout - self._clock.elapsed()
            replies = self.replies.take(awaited, left)
            # Only a confirmation counts as progress: stray replies could go on for ever.
            if sum(map(self._take_reply, replies)):
                heard = max(heard, self.replies.last_put)
            elif left <= 0:
                what = f"did not answer in {self._timeout:g} s"
                for channel in list(self._pending):
                    log.warning("switch with dpid %d %s", channel.dpid, what)
                    self._lose(channel, what)

    def _take_reply(self, reply: Event) -> bool:
        """Whether it confirms a write."""
        if (writes := self._pending.get(reply.channel)) is None:
            return False
        switch = self.connected[reply.channel.dpid]
        if isinstance(reply, Confirmed) and reply.xid in writes:
            unfit = switch.unfit
            switch.confirm(writes.pop(reply.xid).values())
            if not writes:
                del self._pending[reply.channel]
            if unfit or switch.rejections:
                if not writes:
                    self._take_rejections(switch)
                self._note(switch, (unfit is None, unfit))
            return True
        if isinstance(reply, Rejected):
            for sent in writes.values():
                if new := sent.pop(reply.xid, (None, None))[1]:
                    switch.rejections.append(Rejection(new, reply.error))
        elif isinstance(reply, Disconnected):
            self._lose(reply.channel, "disconnected")
        return False

    def _take_rejections(self, switch: Switch) -> None:
        dpid, rejections = switch.channel.dpid, switch.rejections
        switch.rejections = []
        if switch.learn(rejections):
            keys = [rejection.entry.key for rejection in rejections]
            self._send({dpid: switch.differences(keys, self.wanted.claims[dpid])})
            return
        for rejection in rejections:
            key = rejection.entry.key
            self._fail(key, Failure(dpid, rejection.what, rejected=True, full=rejection.full))
            if isinstance(owner := self.wanted.owner(dpid, key), int):
                self._deferred.setdefault(owner, []).append((dpid, key))
            else:
                switch.miss(rejection, essential=owner == ("base", dpid))

    def _lose(self, channel: Channel, what: str) -> None:
        switch = self.connected[channel.dpid]
        switch.lose(what)
        self.changed = True
        failure = self._lost[channel.dpid] = Failure(channel.dpid, what, rejected=False)
        for sent in self._pending.pop(channel).values():
            self._fail_new(sent.values(), failure)
        while switch.rejections:
            self._fail(switch.rejections.pop().entry.key, failure)

    def _fail_new(self, changes: Iterable[RuleDiff], failure: Failure) -> None:
        for _, new in changes:
            if new:
                self._fail(new.key, failure)

    def _fail(self, key: Key, failure: Failure) -> None:
        if (owner := self.wanted.owner(failure.dpid, key)) is not None:
            self._failures.setdefault(owner, failure)
