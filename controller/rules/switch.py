"""What is known of one connected switch's tables, from its dumps and its rejections."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ..openflow.abilities import BARRIER, GROUP_DUMP, METER_DUMP, RULE_DUMP
from ..openflow.channel import Channel
from ..openflow.entries import Entry, Group, Key, Meter, Rule, RuleDiff
from ..openflow.events import Dumped
from ..runtime.clock import Clock
from .compiler import Table
from .fitting import Fitting
from .wanted import METERS, Claim, table_of

log = logging.getLogger("pricepath")

DUMP_SECONDS = 30.0  # A dump that has not come by then may be asked for again.
ROOMY = 100_000  # The size of a table that is at least this large is not asked for at each audit.
MAX_RETRIES = 4

_FULL = (
    "OFPFMFC_TABLE_FULL",
    "OFPGMFC_OUT_OF_GROUPS",
    "OFPGMFC_OUT_OF_BUCKETS",
    "OFPMMFC_OUT_OF_METERS",
    "OFPMMFC_OUT_OF_BANDS",
    "OFPMMFC_INVALID_METER",  # An id above the greatest. The least free one is always used.
)


class Rejection(NamedTuple):
    entry: Entry
    error: str

    @property
    def full(self) -> bool:
        return self.error.startswith(_FULL) and not self.lacks_meter

    @property
    def lacks_meter(self) -> bool:
        """Whether it is a rule whose meter is not there, which says nothing of its own table."""
        return isinstance(self.entry, Rule) and self.error.startswith("OFPMMFC_")

    @property
    def what(self) -> str:
        return f"rejected a {type(self.entry).__name__.lower()}: {self.error}"


class Switch:
    """`installed` is None while the switch's tables are unknown; nothing is written until then.

    `unfit` says why it cannot be used at all, and `silence` why its tables are no longer known.
    `missing` has the rejections of entries that are no flow's, which each audit tries again.
    """

    def __init__(self, channel: Channel, clock: Clock) -> None:
        self.channel = channel
        self._clock = clock
        self.fitting = Fitting(channel.dpid, clock)
        self.installed: dict[Key, Entry] | None = None
        self.unfit: str | None = None
        self.silence: str | None = None
        self.missing: dict[Key, Rejection] = {}
        self.dirty: set[Key] = set()
        self.stale: set[Key] = set()  # To be written even if it is as wanted.
        self.rejections: list[Rejection] = []  # Of the writes that are under way.
        self.audit_due = False
        self._dump: int | None = None  # The xid of the dump that is under way.
        self._dump_asked = 0.0
        self._touched: set[Key] = set()  # Written since it was asked for.
        self._mended: dict[Key, Meter] = {}  # The meters that the last audit found wrong.
        self._rounded: dict[Key, tuple[Meter, Meter]] = {}  # As written, and as it then reads.
        self._retries = 0
        self._trusted_until = 0.0

    @property
    def ready(self) -> bool:
        return self.installed is not None and self.unfit is None

    def audit(self) -> None:
        """A dump that is under way serves, since every later barrier would wait behind another."""
        now = self._clock.elapsed()
        if self._dump is None or now - self._dump_asked >= DUMP_SECONDS:
            self._touched.clear()
            size = self.fitting.limits.get(Table.RESERVED, 0)
            self._dump = self.channel.ask_dump(table_sizes=size < ROOMY)
            self._dump_asked, self.audit_due = now, False

    def lose(self, what: str) -> None:
        """Stop trusting its tables. If it wakes, it answers the audit and is mended."""
        self.installed = self._dump = None  # An earlier dump may lack the unconfirmed writes.
        self.silence = what
        self.audit()

    def audited(self, dump: Dumped, wanted: Mapping[Key, Claim]) -> int:
        """Take its answer, and count the entries that are not as wanted."""
        if dump.xid != self._dump:
            return 0
        self._dump = self.silence = None
        self.fitting.take(dump.abilities)
        if lack := self._lack():
            if self.installed is None:  # Otherwise what is known serves until the next audit.
                self.unfit = lack
            return 0
        known = self.installed or {}
        found = {entry.key: entry for entry in dump.entries}
        for key in self._touched:
            found.pop(key, None)
        found.update((key, known[key]) for key in self._touched if key in known)
        if METER_DUMP in dump.abilities.refused:
            found.update((meter.key, meter) for meter in _likely_meters(found, known))
        if GROUP_DUMP in dump.abilities.refused:
            found.update((group.key, group) for group in _likely_groups(found, known))
        fit, unwanted = self.fitting.fit, found.copy()
        differing = {
            key: entry
            for key, claim in wanted.items()
            if (entry := fit(claim[0])) != unwanted.pop(key, None)
        }
        self._accept_rounding(found, differing)
        self.installed = found
        self.dirty = differing.keys() | unwanted.keys()
        self.missing = {key: why for key, why in self.missing.items() if key in differing}
        if not self.missing:
            self.unfit = None
        return len(self.dirty - self.missing.keys())

    def _lack(self) -> str | None:
        stated = self.fitting.abilities
        if stated.tables is not None and stated.tables < len(Table):
            return f"has {stated.tables} of the {len(Table)} flow tables that are needed"
        for name in (RULE_DUMP, BARRIER.name):
            if name in stated.refused:
                return f"answered the {name} request with {stated.refused[name]}"
        return None

    def _accept_rounding(self, found: dict[Key, Entry], differing: dict[Key, Entry | None]) -> None:
        """A meter that differs is mended and read again at once. Then it is the switch's way."""
        mended, rounded = self._mended, self._rounded
        self._mended, self._rounded = {}, {}
        for key, meter in list(differing.items()):
            if not (isinstance(meter, Meter) and isinstance(held := found.get(key), Meter)):
                continue
            if held.rate and (mended.get(key) == meter or rounded.get(key) == (meter, held)):
                self._rounded[key], found[key] = (meter, held), meter
                del differing[key]
            elif METER_DUMP not in self.fitting.abilities.refused and mended.get(key) != meter:
                self._mended[key], self.audit_due = meter, True
        if self._rounded and not rounded:
            log.warning("switch with dpid %d %s", self.channel.dpid, self.rounding)

    @property
    def rounding(self) -> str | None:
        for meter, held in self._rounded.values():
            return (
                f"rounds meters: a rate of {meter.rate} with a burst of {meter.burst}"
                f" became {held.rate} with {held.burst}"
            )
        return None

    def differences(self, keys: Iterable[Key], wanted: Mapping[Key, Claim]) -> list[RuleDiff]:
        differing: list[RuleDiff] = []
        if (installed := self.installed) is not None:
            fit = self.fitting.fit
            for key in keys:
                old, claim = installed.get(key), wanted.get(key)
                new = fit(claim[0]) if claim else None
                if old != new or (new and key in self.stale):
                    differing.append((old, new))
        return differing

    def confirm(self, changes: Iterable[RuleDiff]) -> None:
        assert self.installed is not None
        for old, new in changes:
            entry = new or old
            assert entry is not None
            key = entry.key
            if new:
                self.installed[key] = new
            else:
                self.installed.pop(key, None)
            if self._dump is not None:
                self._touched.add(key)
            if self.missing and key in self.missing:
                del self.missing[key]
                self.unfit = self.unfit if self.missing else None

    def overflows(self, changes: Iterable[RuleDiff], removals: Iterable[RuleDiff] = ()) -> bool:
        """Whether the additions among `changes` lack room, with only these `removals` made."""
        added = [new.key for old, new in changes if new and not old]
        limits, installed = self.fitting.limits, self.installed or {}
        tables = set(map(table_of, added)) & limits.keys()
        if all(len(installed) + len(added) <= limits[table] for table in tables):
            return False
        counts = Counter(map(table_of, (*installed, *added)))
        counts.subtract(table_of(old.key) for old, _ in removals if old)
        return any(counts[table] > limits[table] for table in tables)

    def learn(self, rejections: Sequence[Rejection]) -> bool:
        """Take what a finished write teaches; whether its entries may fare better now."""
        assert self.installed is not None
        for table in {table_of(one.entry.key) for one in rejections if one.full}:
            held = sum(table_of(key) == table for key in self.installed)
            self.audit_due |= self.fitting.learn_limit(table, held)
        # It may have lost its entries. A switch that goes on so is left to the periodic audit.
        now = self._clock.elapsed()
        if any(one.lacks_meter for one in rejections) and now >= self._trusted_until:
            self.audit_due, self._trusted_until = True, now + DUMP_SECONDS
        features = self.fitting.meter_features
        hopeful = False
        for entry, error in rejections:
            if error.startswith("OFPGMFC_GROUP_EXISTS"):
                self.installed[entry.key], hopeful = Group(entry.key[1], ()), True
            elif error.startswith("OFPGMFC_UNKNOWN_GROUP"):
                hopeful |= self.installed.pop(entry.key, None) is not None
            if table_of(entry.key) != METERS:
                continue
            if error.startswith("OFPMMFC_METER_EXISTS"):
                self.installed[entry.key], hopeful = Meter(entry.key[0], 0, 0), True
            elif error.startswith("OFPMMFC_UNKNOWN_METER"):
                hopeful |= self.installed.pop(entry.key, None) is not None
            elif features != self.fitting.meter_features:
                pass  # One feature is given up at a time.
            elif error.startswith("OFPMMFC_BAD_FLAGS"):
                hopeful |= self.fitting.do_without("counters", "packets", "burst", "kbps")
            elif error.startswith("OFPBRC_BAD_TYPE"):
                hopeful |= self.fitting.do_without("kbps")
        self._retries = self._retries + 1 if hopeful and self._retries < MAX_RETRIES else 0
        return self._retries > 0

    def miss(self, rejection: Rejection, *, essential: bool) -> None:
        """Note that an entry which is no flow's was rejected."""
        self.missing[rejection.entry.key] = rejection
        if essential and self.unfit is None:
            # Flows that fill a table still work, and room comes when they end.
            held = (self.installed or {}).values()
            if not (rejection.full and any(isinstance(e, Rule) and e.cookie for e in held)):
                self.unfit = rejection.what


def _likely_groups(found: Mapping[Key, Entry], known: Mapping[Key, Entry]) -> Iterable[Entry]:
    """The groups of a switch that will not list them: those that its rules use."""
    rules = (rule for rule in found.values() if isinstance(rule, Rule))
    used = {Group(id, ()) for rule in rules for kind, id in rule.actions if kind == "group"}
    return [known.get(group.key, group) for group in used]


def _likely_meters(found: Mapping[Key, Entry], known: Mapping[Key, Entry]) -> Iterable[Entry]:
    """The meters of a switch that will not list them. A rule cannot outlive its meter."""
    if all(key in found for key, entry in known.items() if isinstance(entry, Rule)):
        meters = {entry.id for entry in known.values() if isinstance(entry, Meter)}
    else:
        meters = set()
    meters |= {rule.meter for rule in found.values() if isinstance(rule, Rule) and rule.meter}
    return [known.get((id,), Meter(id, 0, 0)) for id in meters]
