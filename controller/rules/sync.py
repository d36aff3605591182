"""Bringing the switches to the wanted rules: installation, failover and repair alike."""

import logging
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..openflow.channel import Channel
from ..openflow.entries import ADD, PHASES, Change, Entry, Key, Meter, Placed, in_phases
from ..openflow.events import Confirmed, Disconnected, Dumped, Event, Rejected
from ..openflow.receiver import create_receiver
from ..runtime.mailbox import Mailbox

log = logging.getLogger("pricepath")

DUMP_SECONDS = 30.0  # A dump that has not come by then may be asked for again.
READING_SECONDS = 0.01  # For so long, `sync` reads the sockets itself before it sleeps.


class Failure(NamedTuple):
    dpid: int
    what: str  # Follows the switch's name in a sentence.
    rejected: bool  # False: the switch fell silent or went away.


@dataclass
class Switch:
    """`installed` is None while the switch's tables are unknown; nothing is written until then."""

    channel: Channel
    installed: dict[Key, Entry] | None = None
    dirty: set[Key] = field(default_factory=set)
    dump: int | None = None  # The xid of the dump that is under way.
    dump_asked: float = 0.0
    touched: set[Key] = field(default_factory=set)  # Written since it was asked for.
    stale: set[Key] = field(default_factory=set)  # To be written even if it is as wanted.


class Switches:
    """Each wanted entry has an owner, such as a flow's id, to whom its failure is reported.

    `replies` is filled by whichever task reads the sockets, often through `receiver`.
    `changed` is set whenever a switch becomes ready or stops being so.
    """

    def __init__(self, timeout: float) -> None:
        self.replies: Mailbox[Event] = Mailbox()
        self.receiver = create_receiver()
        self.connected: dict[int, Switch] = {}
        self.changed = False
        self._timeout = timeout
        self._wanted: dict[int, dict[Key, tuple[Entry, Hashable]]] = defaultdict(dict)
        self._owned: dict[Hashable, list[Placed]] = {}
        self._dirty: set[int] = set()
        # Each write that awaits its barrier, by the barrier's xid, with its changes by theirs.
        self._pending: dict[Channel, dict[int, dict[int, Change]]] = {}
        self._failures: dict[Hashable, Failure] = {}
        self._lost: dict[int, Failure] = {}  # The switches given up since the last `sync` ended.

    def ready(self, dpid: int) -> bool:
        return dpid in self.connected and self.connected[dpid].installed is not None

    def is_current(self, channel: Channel) -> bool:
        return channel.dpid in self.connected and self.connected[channel.dpid].channel is channel

    def connect(self, channel: Channel) -> None:
        if former := self.connected.get(channel.dpid):
            former.channel.close()
        self.connected[channel.dpid] = Switch(channel)
        self.changed = True
        self.audit(channel.dpid)

    def disconnect(self, dpid: int) -> None:
        self.connected.pop(dpid).channel.close()
        self.changed = True

    def want(self, owner: Hashable, entries: Iterable[Placed]) -> None:
        """Replace everything that `owner` wants. Nothing is sent before `sync`."""
        placed = list(entries)
        for dpid, entry in placed:
            key, wanted, claim = entry.key, self._wanted[dpid], (entry, owner)
            if wanted.get(key) != claim:
                wanted[key] = claim
                self._mark(dpid, key)
        if former := self._owned.pop(owner, None):
            for dpid, key in _keys(former) - _keys(placed):
                if key in self._wanted[dpid] and self._wanted[dpid][key][1] == owner:
                    del self._wanted[dpid][key]
                    self._mark(dpid, key)
        if placed:
            self._owned[owner] = placed

    def recount(self, owner: Hashable) -> None:
        """Have the next `sync` write all the owner's rules, so that their counters start at 0."""
        for dpid, key in _keys(self._owned.get(owner, ())):
            if self.ready(dpid) and not isinstance(self._wanted[dpid][key][0], Meter):
                self.connected[dpid].stale.add(key)
                self._mark(dpid, key)

    def _mark(self, dpid: int, key: Key) -> None:
        switch = self.connected.get(dpid)
        if switch and switch.installed is not None:
            switch.dirty.add(key)
            self._dirty.add(dpid)
        elif dpid in self._lost:
            self._fail(key, self._lost[dpid])

    def audit(self, dpid: int) -> None:
        """Ask a switch what it holds. The next `sync` after the answer mends any difference.

        A dump that is under way serves, since every later barrier would wait behind another.
        """
        switch, now = self.connected[dpid], time.monotonic()
        if switch.dump is None or now - switch.dump_asked >= DUMP_SECONDS:
            switch.touched.clear()
            switch.dump, switch.dump_asked = switch.channel.ask_dump(), now

    def audited(self, dump: Dumped) -> int:
        """Take a switch's answer, and count the entries that are not as wanted."""
        switch, wanted = self.connected[dump.channel.dpid], self._wanted[dump.channel.dpid]
        if dump.xid != switch.dump:
            return 0
        found = {entry.key: entry for entry in dump.entries if entry.key not in switch.touched}
        known = switch.installed or {}
        found.update((key, known[key]) for key in switch.touched if key in known)
        self.changed |= switch.installed is None
        switch.installed, switch.dump = found, None
        switch.dirty = {key for key in found if key not in wanted}
        switch.dirty.update(key for key, (entry, _) in wanted.items() if found.get(key) != entry)
        self._dirty.add(dump.channel.dpid)
        return len(switch.dirty)

    def sync(self) -> dict[Hashable, Failure]:
        """Send what differs, wait for barriers, and report the owners whose entries failed.

        New entries go first, then changed ones, then removals, each confirmed by every switch
        before the next begins. So a flow that moves has its new path before it leaves the old.
        """
        self.start_sync()
        self._wait()
        self._lost.clear()
        failures, self._failures = self._failures, {}
        return failures

    def start_sync(self) -> None:
        """Do a `sync` but for its last wait, so that the switches work while the caller does.

        Until that `sync`, the caller may want further entries but must not change these.
        """
        if not self._pending:
            self.replies.take()  # Nothing waits for these.
        phases: list[dict[int, list[Change]]] = [defaultdict(list) for _ in PHASES]
        for dpid in self._dirty & self.connected.keys():
            differing = self._differences(dpid)
            if any(old for old, _ in differing):
                for phase, change in in_phases(differing):
                    phases[phase][dpid].append(change)
            elif differing:
                phases[ADD][dpid] = differing
        for phase, changes in enumerate(phases):
            if changes and phase != ADD:
                self._wait()
            self._send(changes)
        for dpid in self._dirty & self.connected.keys():
            self.connected[dpid].stale.clear()
        self._dirty.clear()

    def _differences(self, dpid: int) -> list[Change]:
        switch, wanted = self.connected[dpid], self._wanted[dpid]
        differing: list[Change] = []
        if switch.installed is not None:
            for key in switch.dirty:
                old, claim = switch.installed.get(key), wanted.get(key)
                new = claim[0] if claim else None
                if old != new or (new and key in switch.stale):
                    differing.append((old, new))
            switch.dirty.clear()
        return differing

    def _send(self, changes: dict[int, list[Change]]) -> None:
        writes = []
        for dpid, batch in changes.items():
            if self.ready(dpid):
                # A rule's meter is there before it, and stays until it has gone.
                batch.sort(key=lambda c: type(c[1]) is not Meter if c[1] else type(c[0]) is Meter)
                switch = self.connected[dpid]
                data, xids = switch.channel.encode(batch, switch.stale)
                sent = dict(zip(xids, batch, strict=False))
                self._pending.setdefault(switch.channel, {})[xids[-1]] = sent
                writes.append((switch.channel, data))
            else:
                self._fail_new(batch, self._lost[dpid])
        # Close together, so that a daemon which runs many switches serves them in one turn.
        for channel, data in writes:
            channel.send(data)
            if channel.closed:
                self.replies.put(Disconnected(channel), urgent=True)

    def _wait(self) -> None:
        """Take replies until none is pending, or all switches have been silent for too long."""
        heard = time.monotonic()
        while self._pending:
            awaited = sum(map(len, self._pending.values()))
            if self.receiver:
                self.receiver.stand_in(partial(self.replies.holds, awaited), READING_SECONDS)
            left = max(heard, self.replies.last_put) + self._timeout - time.monotonic()
            replies = self.replies.take(awaited, left)
            for reply in replies:
                self._take_reply(reply)
            if left <= 0 and not replies:
                what = f"did not answer in {self._timeout:g} s"
                for channel in list(self._pending):
                    log.warning("switch with dpid %d %s", channel.dpid, what)
                    self._lose(channel, what)

    def _take_reply(self, reply: Event) -> None:
        if (writes := self._pending.get(reply.channel)) is None:
            return
        if isinstance(reply, Confirmed) and reply.xid in writes:
            self._confirm(reply.channel, writes.pop(reply.xid).values())
            if not writes:
                del self._pending[reply.channel]
        elif isinstance(reply, Rejected):
            for sent in writes.values():
                if new := sent.pop(reply.xid, (None, None))[1]:
                    what = f"rejected a {type(new).__name__.lower()}: {reply.error}"
                    self._fail(new.key, Failure(reply.channel.dpid, what, rejected=True))
        elif isinstance(reply, Disconnected):
            self._lose(reply.channel, "disconnected")

    def _confirm(self, channel: Channel, changes: Iterable[Change]) -> None:
        switch = self.connected[channel.dpid]
        assert switch.installed is not None
        for old, new in changes:
            entry = new or old
            assert entry is not None
            if new:
                switch.installed[entry.key] = new
            else:
                del switch.installed[entry.key]
            if switch.dump is not None:
                switch.touched.add(entry.key)

    def _lose(self, channel: Channel, what: str) -> None:
        """Stop trusting a switch. If it wakes, it answers the audit and is mended."""
        switch = self.connected[channel.dpid]
        switch.installed = switch.dump = None  # An earlier dump may lack the unconfirmed writes.
        self.changed = True
        self.audit(channel.dpid)
        failure = self._lost[channel.dpid] = Failure(channel.dpid, what, rejected=False)
        for sent in self._pending.pop(channel).values():
            self._fail_new(sent.values(), failure)

    def _fail_new(self, changes: Iterable[Change], failure: Failure) -> None:
        for _, new in changes:
            if new:
                self._fail(new.key, failure)

    def _fail(self, key: Key, failure: Failure) -> None:
        if claim := self._wanted[failure.dpid].get(key):
            self._failures.setdefault(claim[1], failure)


def _keys(placed: Iterable[Placed]) -> set[tuple[int, Key]]:
    return {(dpid, entry.key) for dpid, entry in placed}
