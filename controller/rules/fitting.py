"""Fitting entries to one switch: by what it says that it has, and by what it rejects."""

import logging
import math

from ..openflow.abilities import Abilities, PortQueue
from ..openflow.entries import GROUPS, Action, Bucket, Entry, Group, Meter, Rule
from ..runtime.clock import Clock
from .compiler import Table
from .wanted import METERS

log = logging.getLogger("pricepath")

KBIT_PER_PACKET = 2  # What a packet is taken to weigh, where meters cannot count packets.
LIMIT_SECONDS = 300.0  # A limit that was learned from a rejection is believed for this long.

# BOFUSS has faults that OpenFlow cannot ask about, and is known by how it describes itself.
# It fills each bucket to the brim once a second, so there the burst is the rate. And it garbles a
# dump that outgrows one message of 64 KiB, a quarter of which is left for the other tables.
# It also crashes when more than 128 of its replies are waiting to be sent.
_BOFUSS = "OpenFlow 1.3 Reference Userspace Switch"
_BOFUSS_RULES = 300
_BOFUSS_QUESTIONS = 36
_FRAME_KBIT = 13


class Fitting:
    """`limits` has the most entries of each table whose size is known, with meters and groups."""

    def __init__(self, dpid: int, clock: Clock) -> None:
        self.abilities = Abilities()
        self.meter_features = self.abilities.meter_features
        self.has_meters = True
        self.is_bofuss = False
        self.limits: dict[int, int] = {}
        self._dpid = dpid
        self._clock = clock
        self._lacks: set[str] = set()  # Meter features that it has rejected, whatever it says.
        self._learned: dict[int, int] = {}
        self._learned_at = -math.inf
        self._actions: dict[tuple[Action, ...], tuple[Action, ...]] = {}
        self._warned = False

    def take(self, abilities: Abilities) -> None:
        sizes = abilities.table_sizes, abilities.meters
        resized = sizes != (self.abilities.table_sizes, self.abilities.meters)
        if resized or self._clock.elapsed() - self._learned_at > LIMIT_SECONDS:
            self._learned.clear()
        if abilities.queues != self.abilities.queues:
            self._actions.clear()
            self._warned = False
        self.abilities = abilities
        self._update()

    def learn_limit(self, table: int, held: int) -> bool:
        """Note that a table was full with this many entries; whether that is news."""
        news = self.limits.get(table) != held
        self._learned[table], self._learned_at = held, self._clock.elapsed()
        self._update()
        return news

    def do_without(self, *features: str) -> bool:
        """Stop using the first of these meter features that is in use; False if none is."""
        for feature in features:
            if feature in self.meter_features:
                self._lacks.add(feature)
                self._update()
                return True
        return False

    def _update(self) -> None:
        stated = self.abilities
        self.is_bofuss = _BOFUSS in (stated.description or "")
        self.meter_features = stated.meter_features - self._lacks
        self.has_meters = stated.meters != 0 and "kbps" in self.meter_features
        limits = dict(stated.table_sizes)
        if self.is_bofuss:
            limits[Table.RESERVED] = _BOFUSS_RULES
        if stated.meters is not None:
            limits[METERS] = stated.meters
        limits[GROUPS] = stated.groups.get("fast-failover", 0)
        self.limits = limits | self._learned | ({} if self.has_meters else {METERS: 0})

    @property
    def most_questions(self) -> float:
        """How many flows' counters it may be asked for at once."""
        return _BOFUSS_QUESTIONS if self.is_bofuss else math.inf

    def fit(self, entry: Entry) -> Entry | None:
        """The entry as this switch can hold it; None if it does without."""
        if isinstance(entry, Meter):
            return self._fit_meter(entry)
        if isinstance(entry, Group):
            fitted = (
                Bucket(port, self._without_missing_queues(does, port))
                for port, does in entry.buckets
            )
            return Group(entry.id, tuple(fitted))
        table, priority, match, wanted, goto, meter, cookie, idle = entry
        if (actions := self._actions.get(wanted)) is None:
            actions = self._actions[wanted] = self._without_missing_queues(wanted)
        # A flow keeps its meter, and is rejected: it must not run unpoliced.
        if not (cookie or self.has_meters):
            return entry._replace(actions=actions, meter=None)
        if actions == wanted:
            return entry  # A copy would be kept for as long as the rule.
        # Every rule on a switch without queues passes here, and `_replace` takes thrice the time.
        return tuple.__new__(Rule, (table, priority, match, actions, goto, meter, cookie, idle))

    def _fit_meter(self, meter: Meter) -> Meter | None:
        if not self.has_meters:
            return None
        if meter.packets and "packets" not in self.meter_features:
            meter = Meter(meter.id, meter.rate * KBIT_PER_PACKET, meter.burst * KBIT_PER_PACKET)
        if self.is_bofuss:
            return meter._replace(burst=max(meter.rate, _FRAME_KBIT))
        return meter if "burst" in self.meter_features else meter._replace(burst=0)

    def _without_missing_queues(
        self, actions: tuple[Action, ...], port: int | None = None
    ) -> tuple[Action, ...]:
        """A switch may drop what is sent to a queue that its port lacks: for a bucket, `port`."""
        ports = [port or value for kind, value in actions if kind == "output"]
        needed = {PortQueue(port, id) for kind, id in actions if kind == "queue" for port in ports}
        if not (missing := needed - self.abilities.queues):
            return actions
        if not self._warned:
            self._warned = True
            log.warning(
                "switch with dpid %d has no queue %d on port %d, so reserved traffic has no"
                " priority there; `pricepath switches` lists such ports",
                self._dpid,
                min(missing).id,
                min(missing).port,
            )
        return tuple(action for action in actions if action[0] != "queue")
