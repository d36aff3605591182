"""The tables of a scripted switch, and the way of a frame through them.

It shares no code with the controller's codec, so that a fault in one shows against the other.
"""

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from pricepath.controller.framework import ofp

IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, DSCP, PROTOCOL, IP_SRC, IP_DST = 0, 3, 4, 5, 8, 10, 11, 12
VLAN, PRIORITY, TAG = 6, 7, b"\x81\x00"
ARP_OP, ARP_SPA, ARP_TPA = 21, 22, 23
IPV6_SRC, IPV6_DST, ICMPV6_TYPE, ND_TARGET = 26, 27, 29, 31
PORT_FIELDS = {6: (13, 14), 17: (15, 16)}


class Refused(Exception):
    """An OpenFlow error's type and code."""


def parts(data, at=2):
    """Split a list whose parts state their length `at` bytes from their start."""
    while data:
        length = int.from_bytes(data[at : at + 2])
        yield data[:length]
        data = data[length:]


def read_match(data):
    """Each field's (value, mask) by its number, and the match's length with its padding."""
    length = int.from_bytes(data[2:4])
    fields, rest = {}, data[4:length]
    while rest:
        value, half = rest[4 : 4 + rest[3]], rest[3] // 2
        masked = int.from_bytes(value[:half]), int.from_bytes(value[half:])
        fields[rest[2] >> 1] = masked if rest[2] & 1 else (int.from_bytes(value), -1)
        rest = rest[4 + rest[3] :]
    return fields, length + -length % 8


def split_tag(frame):
    """The frame without its outer tag, and that tag; empty if it has none."""
    return (frame[:12] + frame[16:], frame[12:16]) if frame[12:14] == TAG else (frame, b"")


def tagged(frame, vlan, priority=0):
    return frame[:12] + TAG + (priority << 13 | vlan).to_bytes(2) + frame[12:]


def frame_fields(port, frame):
    frame, tag = split_tag(frame)
    kind, body = int.from_bytes(frame[12:14]), frame[14:]
    raw = {ETH_DST: frame[:6], ETH_SRC: frame[6:12]}
    fields = {IN_PORT: port, ETH_TYPE: kind, VLAN: 0}
    if tag:
        fields |= {VLAN: 0x1000 | int.from_bytes(tag[2:]) & 0xFFF, PRIORITY: tag[2] >> 5}
    if kind == 0x0806:
        raw |= {ARP_OP: body[6:8], ARP_SPA: body[14:18], ARP_TPA: body[24:28]}
    elif kind == 0x0800:
        fields |= {DSCP: body[1] >> 2, PROTOCOL: body[9]}
        raw |= {IP_SRC: body[12:16], IP_DST: body[16:20]}
        raw |= dict(zip(PORT_FIELDS.get(body[9], ()), (body[20:22], body[22:24]), strict=False))
    elif kind == 0x86DD:
        fields |= {DSCP: int.from_bytes(body[:2]) >> 6 & 63, PROTOCOL: body[6]}
        raw |= {IPV6_SRC: body[8:24], IPV6_DST: body[24:40]}
        raw |= dict(zip(PORT_FIELDS.get(body[6], ()), (body[40:42], body[42:44]), strict=False))
        if body[6] == 58:
            raw |= {ICMPV6_TYPE: body[40:41], ND_TARGET: body[48:64]}
    return fields | {number: int.from_bytes(value) for number, value in raw.items()}


@lru_cache(4096)
def frame_bits(port, frame):
    return _bits((number, value, -1) for number, value in frame_fields(port, frame).items())[0]


def _bits(fields):
    """Values and their masks, each as one number, so that a match is a single comparison.

    Each field has a bit above its value, which says that it is there.
    """
    values = masks = 0
    for number, value, mask in fields:
        place = 129 * number
        values |= (value & mask | 1 << 128) << place
        masks |= (mask & (1 << 128) - 1 | 1 << 128) << place
    return values, masks


@lru_cache(4096)
def _listed(data, at=2):
    return tuple(parts(data, at))


def set_field(frame, action):
    number, value = action[6] >> 1, action[8 : 8 + action[7]]
    bare, tag = split_tag(frame)
    if number == VLAN:
        return tagged(bare, int.from_bytes(value) & 0xFFF, tag[2] >> 5)
    if number == PRIORITY:
        return tagged(bare, int.from_bytes(tag[2:]) & 0xFFF, value[0])
    if number == DSCP and bare[12:14] == b"\x08\x00":
        return frame[: 15 + len(tag)] + bytes([value[0] << 2]) + bare[16:]
    if number == DSCP and bare[12:14] == b"\x86\xdd":
        return frame[: 14 + len(tag)] + (6 << 12 | value[0] << 6).to_bytes(2) + bare[16:]
    start = {ETH_DST: 0, ETH_SRC: 6}.get(number)
    return frame if start is None else frame[:start] + value + frame[start + 6 :]


@dataclass
class Rule:
    table: int
    priority: int
    cookie: int
    idle: int
    fields: dict
    match: bytes
    instructions: bytes
    born: float = 0.0
    packets: int = 0
    bytes: int = 0

    def __post_init__(self):
        self.value, self.mask = _bits((n, *masked) for n, masked in self.fields.items())
        meters = (i for i in _listed(self.instructions) if i[1] == ofp.OFPIT_METER)
        self.meter = next((int.from_bytes(i[4:8]) for i in meters), None)

    def numbers(self, kind):
        """What its actions of this kind name, such as the ports of OFPAT_OUTPUT."""
        lists = (i[8:] for i in _listed(self.instructions) if i[1] == ofp.OFPIT_APPLY_ACTIONS)
        return [int.from_bytes(a[4:8]) for each in lists for a in _listed(each) if a[1] == kind]

    def stats(self, counts, now):
        age, body = now - self.born, self.match + self.instructions
        counted = (self.packets, self.bytes) if counts else (2**64 - 1,) * 2
        head = (48 + len(body), self.table, int(age), int(age % 1 * 1e9), self.priority, self.idle)
        return struct.pack("!HBxIIHH8xQQQ", *head, self.cookie, *counted) + body


@dataclass
class Meter:
    """It counts, and drops nothing."""

    flags: int
    rate: int
    burst: int
    packets: int = 0
    bytes: int = 0


@dataclass(kw_only=True, eq=False)
class Tables:
    """`max_rules` is for each table. Meters' rates are rounded up to a multiple of `meter_step`."""

    tables: int = 8
    max_rules: int = 1_000_000
    max_meters: int = 100_000
    max_groups: int = 1000
    meter_flags: int = ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    meter_step: int = 1
    vlans: bool = True  # Whether it can match tags, and push and pop them.
    seconds: Callable = time.monotonic  # The clock by which its rules age.
    rules: dict = field(default_factory=dict)
    meters: dict = field(default_factory=dict)
    groups: dict = field(default_factory=dict)  # Each one's type and buckets, as they came.

    def modify_rule(self, body):
        cookie, mask, table, command, idle, _, priority, flags = struct.unpack_from(
            "!QQBBHHH12xH", body
        )
        fields, length = read_match(body[40:])
        key = table, priority, frozenset(fields.items())
        if command == ofp.OFPFC_DELETE_STRICT:
            self.rules.pop(key, None)
            return
        if command == ofp.OFPFC_DELETE:
            chosen = self.select(table, cookie, mask, fields)
            self.rules = {k: rule for k, rule in self.rules.items() if rule not in chosen}
            return
        rule = Rule(table, priority, cookie, idle, fields, body[40:][:length], body[40 + length :])
        rule.born = self.seconds()
        if table >= self.tables:
            raise Refused(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID)
        if not self.vlans and VLAN in fields:
            raise Refused(ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_FIELD)
        if not self.vlans and rule.numbers(ofp.OFPAT_PUSH_VLAN):
            raise Refused(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_TYPE)
        if rule.meter is not None and rule.meter not in self.meters:
            raise Refused(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER)
        if not self.groups.keys() >= set(rule.numbers(ofp.OFPAT_GROUP)):
            raise Refused(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP)
        if former := self.rules.get(key):
            if not flags & ofp.OFPFF_RESET_COUNTS:
                rule.packets, rule.bytes = former.packets, former.bytes
        elif len(self.rules) >= self.max_rules and len(self.select(table)) >= self.max_rules:
            raise Refused(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
        self.rules[key] = rule

    def select(self, table=ofp.OFPTT_ALL, cookie=0, mask=0, fields=None):
        return [
            rule
            for rule in list(self.rules.values())
            if table in (rule.table, ofp.OFPTT_ALL)
            and rule.cookie & mask == cookie & mask
            and (fields or {}).items() <= rule.fields.items()
        ]

    def modify_meter(self, body):
        command, flags, id = struct.unpack_from("!HHI", body)
        if command == ofp.OFPMC_DELETE:
            if self.meters.pop(id, None):
                self.rules = {key: rule for key, rule in self.rules.items() if rule.meter != id}
            return
        adding = command == ofp.OFPMC_ADD
        for wrong, code in (
            (flags & ~self.meter_flags, ofp.OFPMMFC_BAD_FLAGS),
            (adding and id in self.meters, ofp.OFPMMFC_METER_EXISTS),
            (adding and len(self.meters) >= self.max_meters, ofp.OFPMMFC_OUT_OF_METERS),
            (not adding and id not in self.meters, ofp.OFPMMFC_UNKNOWN_METER),
        ):
            if wrong:
                raise Refused(ofp.OFPET_METER_MOD_FAILED, code)
        rate, burst = struct.unpack_from("!II", body, 12)
        self.meters[id] = Meter(flags, rate + -rate % self.meter_step, burst)

    def modify_group(self, body):
        command, kind, id = struct.unpack_from("!HBxI", body)
        if command == ofp.OFPGC_DELETE:
            self.groups.pop(id, None)
            kept = (i for i in self.rules.items() if id not in i[1].numbers(ofp.OFPAT_GROUP))
            self.rules = dict(kept)
        elif command == ofp.OFPGC_ADD and id in self.groups:
            raise Refused(ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS)
        elif command == ofp.OFPGC_ADD and len(self.groups) >= self.max_groups:
            raise Refused(ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS)
        else:
            self.groups[id] = kind, body[8:]

    def forward(self, port, frame, is_up, table=0, passed=None):
        """Each (port, queue, frame) that comes of a frame which arrives on `port`.

        Given a list as `passed`, it counts nothing, and adds each meter on the way to that.
        """
        bits = frame_bits(port, frame)
        rules = list(self.rules.values())
        if not (matching := [r for r in rules if r.table == table and bits & r.mask == r.value]):
            return
        rule = max(matching, key=lambda rule: rule.priority)
        meter = self.meters.get(rule.meter)
        if passed is None:
            for counter in filter(None, (rule, meter)):
                counter.packets += 1
                counter.bytes += len(frame)
        elif meter:
            passed.append(meter)
        for instruction in _listed(rule.instructions):
            if instruction[1] == ofp.OFPIT_APPLY_ACTIONS:
                frame = yield from self.act(instruction[8:], port, frame, is_up)
            elif instruction[1] == ofp.OFPIT_GOTO_TABLE:
                yield from self.forward(port, frame, is_up, instruction[4], passed)

    def act(self, actions, port, frame, is_up):
        queue = 0
        for action in _listed(actions):
            kind, number = action[1], int.from_bytes(action[4:8])
            if kind == ofp.OFPAT_SET_FIELD:
                frame = set_field(frame, action)
            elif kind == ofp.OFPAT_PUSH_VLAN:
                frame = tagged(frame, 0)
            elif kind == ofp.OFPAT_POP_VLAN:
                frame = split_tag(frame)[0]
            elif kind == ofp.OFPAT_SET_QUEUE:
                queue = number
            elif kind == ofp.OFPAT_GROUP:
                style, buckets = self.groups[number]
                buckets = list(parts(buckets, 0))
                if style == ofp.OFPGT_FF:
                    buckets = [b for b in buckets if is_up(int.from_bytes(b[4:8]))]
                for bucket in buckets if style == ofp.OFPGT_ALL else buckets[:1]:
                    yield from self.act(bucket[16:], port, frame, is_up)
            elif kind == ofp.OFPAT_OUTPUT and number == ofp.OFPP_TABLE:
                yield from self.forward(port, frame, is_up)
            elif kind == ofp.OFPAT_OUTPUT and number != port:
                yield port if number == ofp.OFPP_IN_PORT else number, queue, frame
        return frame
