"""Rules, meters, groups and packets to and from OpenFlow 1.3 bytes.

The framework's message objects cost more than all the rest of an admission, and an audit reads
every rule of every switch. So these messages are put together from templates and cached parts.
The tests compare them with the framework's, byte for byte.
"""

import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from struct import Struct
from typing import Any

from ..framework import ofp
from .entries import (
    MATCH_FIELDS,
    Action,
    Bucket,
    Entry,
    Fields,
    Group,
    Meter,
    Rule,
    RuleCount,
)

HEADER = Struct("!BBHI")  # Version, type, length and xid.

_FLOW_MOD = Struct("!BBHIQQBBHHHIIIH2xHH")  # Up to the match's first field.
_FLOW_STATS = Struct("!HBxIIHHH6xQQQ2xH")  # Likewise.
_PACKET_OUT = Struct("!BBHIIIH6x")
_PACKET_IN = Struct("!26xH")  # The length of its match.
_METER_MOD = Struct("!BBHIHHI")
_METER_CONFIG = Struct("!HHI")
_BAND = Struct("!HHII4x")
_GROUP_MOD = Struct("!BBHIHBxI")
_GROUP_DESC = Struct("!HBxI")
_BUCKET = Struct("!H2xII4x")
_TAG = Struct("!HH")  # How an instruction or an action begins: its type and length.
_WORD = Struct("!HHI")  # One that holds a single number.
_GOTO = Struct("!HHB3x")
_OUTPUT = Struct("!HHIH6x")
_OXM = Struct("!HBB")
_PADDING = [bytes(-length % 8) for length in range(8)]
_FIELD_NAMES = {number: name for name, (number, _) in MATCH_FIELDS.items()}
_FOREIGN = "foreign"
_CACHED = 4096
_METER_OPTIONS = ofp.OFPMF_BURST | ofp.OFPMF_STATS
_METERED = _TAG.pack(ofp.OFPIT_METER, _WORD.size)
_MOST_BYTES = 2**16 - 1  # Of a message.
NOT_COUNTED = 2**64 - 1  # A counter that the switch does not have.

_Instructions = tuple[tuple[Action, ...], int | None, int | None]  # Actions, goto and meter.


def barrier(xid: int) -> bytes:
    return HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_BARRIER_REQUEST, HEADER.size, xid)


def packet_out(frame: bytes, ports: Iterable[int], queue: int = 0) -> bytes:
    """Nothing for a frame that is too long for a message. A `queue` of 0 sets none."""
    actions = _encode_action("queue", queue) if queue else b""
    actions += b"".join(_encode_action("output", port) for port in ports)
    length = _PACKET_OUT.size + len(actions) + len(frame)
    if length > _MOST_BYTES:
        return b""
    head = _PACKET_OUT.pack(
        ofp.OFP_VERSION, ofp.OFPT_PACKET_OUT, length, 0,
        ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(actions),
    )  # fmt: skip
    return head + actions + frame


def encode(
    old: Entry | None,
    new: Entry | None,
    xid: int,
    recount: bool = False,
    meter_options: int = _METER_OPTIONS,
) -> bytes:
    """The message that turns `old` into `new`; None stands for no entry.

    A rule inherits the counters of the one that it replaces, unless it is to `recount`.
    """
    entry = new or old
    if not isinstance(entry, Rule):
        if isinstance(entry, Group):
            return _group_mod(entry, xid, added=old is None, deleted=new is None)
        assert entry is not None
        return _meter_mod(entry, xid, meter_options, added=old is None, deleted=new is None)
    table, priority, match, actions, goto, meter, cookie, idle = entry
    fields = b"".join(map(_encode_field, match))
    instructions = b""
    if new:
        instructions = _encode_instructions(actions, goto)
        if meter is not None:
            instructions = _WORD.pack(ofp.OFPIT_METER, _WORD.size, meter) + instructions
    match_length = _TAG.size + len(fields)
    body = fields + _PADDING[match_length % 8] + instructions
    flags = (idle and ofp.OFPFF_SEND_FLOW_REM) | (recount and ofp.OFPFF_RESET_COUNTS)
    command = ofp.OFPFC_ADD if new else ofp.OFPFC_DELETE_STRICT
    head = _FLOW_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, _FLOW_MOD.size + len(body), xid,
        cookie, 0, table, command, idle, 0, priority,
        ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, flags, ofp.OFPMT_OXM, match_length,
    )  # fmt: skip
    return head + body


def _meter_mod(meter: Meter, xid: int, options: int, *, added: bool, deleted: bool) -> bytes:
    command, flags, band = ofp.OFPMC_DELETE, 0, b""
    if not deleted:
        command = ofp.OFPMC_ADD if added else ofp.OFPMC_MODIFY
        unit = ofp.OFPMF_PKTPS if meter.packets else ofp.OFPMF_KBPS
        flags = unit | options
        band = _BAND.pack(ofp.OFPMBT_DROP, _BAND.size, meter.rate, meter.burst)
    length = _METER_MOD.size + len(band)
    head = _METER_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_METER_MOD, length, xid, command, flags, meter.id
    )
    return head + band


def _group_mod(group: Group, xid: int, *, added: bool, deleted: bool) -> bytes:
    command, body = ofp.OFPGC_DELETE, b""
    if not deleted:
        command = ofp.OFPGC_ADD if added else ofp.OFPGC_MODIFY
        for bucket in group.buckets:
            actions = b"".join(_encode_action(*action) for action in bucket.actions)
            body += _BUCKET.pack(_BUCKET.size + len(actions), bucket.watch, ofp.OFPG_ANY) + actions
    length = _GROUP_MOD.size + len(body)
    head = _GROUP_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_GROUP_MOD, length, xid, command, ofp.OFPGT_FF, group.id
    )
    return head + body


@lru_cache(_CACHED)
def _encode_field(field: tuple[str, Any]) -> bytes:
    name, value = field
    if name == _FOREIGN:
        return bytes(value)
    number, size = MATCH_FIELDS[name]
    masked = isinstance(value, tuple)
    data = b"".join(_pack(part, size) for part in value) if masked else _pack(value, size)
    return _OXM.pack(ofp.OFPXMC_OPENFLOW_BASIC, number << 1 | masked, len(data)) + data


def _pack(value: int | str, size: int) -> bytes:
    if isinstance(value, int):
        return value.to_bytes(size)
    if size == 16:
        return socket.inet_pton(socket.AF_INET6, value)
    return socket.inet_aton(value) if size == 4 else bytes.fromhex(value.replace(":", ""))


@lru_cache(_CACHED)
def _encode_instructions(actions: tuple[Action, ...], goto: int | None) -> bytes:
    data = b"".join(_encode_action(*action) for action in actions)
    if data:
        data = _WORD.pack(ofp.OFPIT_APPLY_ACTIONS, _WORD.size + len(data), 0) + data
    return data if goto is None else data + _GOTO.pack(ofp.OFPIT_GOTO_TABLE, _GOTO.size, goto)


def _encode_action(kind: str, value: Any) -> bytes:
    if kind == "output":
        return _OUTPUT.pack(ofp.OFPAT_OUTPUT, _OUTPUT.size, value, ofp.OFPCML_NO_BUFFER)
    if kind == "group":
        return _WORD.pack(ofp.OFPAT_GROUP, _WORD.size, value)
    if kind == "queue":
        return _WORD.pack(ofp.OFPAT_SET_QUEUE, _WORD.size, value)
    if kind == "push_vlan":
        return _WORD.pack(ofp.OFPAT_PUSH_VLAN, _WORD.size, value << 16)
    if kind == "pop_vlan":
        return _WORD.pack(ofp.OFPAT_POP_VLAN, _WORD.size, 0)
    field = _encode_field(("ip_dscp" if kind == "dscp" else kind, value))
    return (_TAG.pack(ofp.OFPAT_SET_FIELD, 16) + field).ljust(16, b"\0")


def decode_packet_in(message: bytes) -> tuple[int, bytes]:
    """The port that a frame arrived on, and the frame."""
    (length,) = _PACKET_IN.unpack_from(message)
    end = _PACKET_IN.size - _TAG.size + length
    port = dict(_decode_match(message[_PACKET_IN.size : end])).get("in_port", 0)
    if not isinstance(port, int):
        raise ValueError("the switch sent a malformed packet-in")
    return port, message[end + -length % 8 + 2 :]


def decode_rules(body: bytes) -> Iterator[Rule]:
    """A dump's rules. What the compiler never writes makes a rule equal to no wanted one."""
    return map(_decode_rule, parts(body, 0))


def recall_rules(body: bytes, known: Mapping[bytes, Rule]) -> Iterator[tuple[bytes, Rule]]:
    """A dump's rules, each after its bytes without age and counters, by which it may be `known`."""
    for stats in parts(body, 0):
        lasting = stats[2:3] + stats[12:32] + stats[48:]
        yield lasting, known.get(lasting) or _decode_rule(stats)


def _decode_rule(stats: bytes) -> Rule:
    _, table, _, _, priority, idle, hard, cookie, _, _, length = _FLOW_STATS.unpack_from(stats)
    end = _FLOW_STATS.size - _TAG.size + length
    actions, goto, meter = _decode_instructions(stats[end + -length % 8 :])
    if hard:
        actions = ((_FOREIGN, "hard timeout"), *actions)
    match = _decode_match(stats[_FLOW_STATS.size : end])
    return Rule(table, priority, match, actions, goto, meter, cookie, idle)


def decode_counts(body: bytes) -> Iterator[RuleCount]:
    """The counters of a dump's rules that are flows'."""
    for stats, rule in zip(parts(body, 0), decode_rules(body), strict=True):
        _, _, seconds, nanoseconds, *_, packets, count, _ = _FLOW_STATS.unpack_from(stats)
        if rule.cookie:
            port = dict(rule.match).get("in_port", 0)
            known = None if count == NOT_COUNTED else rule.untagged(packets % NOT_COUNTED, count)
            yield RuleCount(rule.cookie, port, known, seconds + nanoseconds / 1e9)


def decode_meters(body: bytes) -> Iterator[Meter]:
    for config in parts(body, 0):
        _, flags, id = _METER_CONFIG.unpack_from(config)
        bands = [_BAND.unpack_from(band) for band in parts(config[_METER_CONFIG.size :], 2)]
        if [band[0] for band in bands] == [ofp.OFPMBT_DROP]:
            burst = bands[0][3] if flags & ofp.OFPMF_BURST else 0
            yield Meter(id, bands[0][2], burst, bool(flags & ofp.OFPMF_PKTPS))
        else:
            yield Meter(id, 0, 0)


def decode_groups(body: bytes) -> Iterator[Group]:
    """A group of another type has no buckets, which makes it equal to no wanted one."""
    for described in parts(body, 0):
        _, kind, id = _GROUP_DESC.unpack_from(described)
        buckets = parts(described[_GROUP_DESC.size :], 0) if kind == ofp.OFPGT_FF else ()
        yield Group(id, tuple(map(_decode_bucket, buckets)))


def _decode_bucket(data: bytes) -> Bucket:
    actions = tuple(map(_decode_action, parts(data[_BUCKET.size :], 2)))
    return Bucket(_BUCKET.unpack_from(data)[1], actions)


def parts(data: bytes, at: int) -> Iterator[bytes]:
    """Split a list whose parts state their own length, `at` bytes from their start."""
    start = 0
    while start < len(data):
        length = int.from_bytes(data[start + at : start + at + 2])
        if not _TAG.size <= length <= len(data) - start:
            raise ValueError("the switch sent a malformed dump")
        yield data[start : start + length]
        start += length


def _decode_match(data: bytes) -> Fields:
    """Fields that the compiler never writes stay bytes, so that their rule can be deleted."""
    known, foreign, start = {}, [], 0
    while start < len(data):
        end = start + _OXM.size + data[start + 3]
        field = _decode_field(data[start:end])
        if (name := field[0]) == _FOREIGN:
            foreign.append(field)
        else:
            known[name] = field
        start = end
    return (*[known[name] for name in MATCH_FIELDS if name in known], *foreign)


@lru_cache(_CACHED)
def _decode_field(data: bytes) -> tuple[str, Any]:
    kind, field, length = _OXM.unpack_from(data)
    name = _FIELD_NAMES.get(field >> 1) if kind == ofp.OFPXMC_OPENFLOW_BASIC else None
    if name is None or len(data) - _OXM.size != MATCH_FIELDS[name][1] << (field & 1):
        return _FOREIGN, data
    unpack: Callable[[bytes], Any] = int.from_bytes
    if name in ("ipv4_src", "ipv4_dst", "arp_spa"):
        unpack = socket.inet_ntoa
    elif name in ("eth_src", "eth_dst"):
        unpack = _mac
    elif name.startswith("ipv6_"):
        unpack = partial(socket.inet_ntop, socket.AF_INET6)
    value, half = data[_OXM.size :], length // 2
    return name, (unpack(value[:half]), unpack(value[half:])) if field & 1 else unpack(value)


def _mac(data: bytes) -> str:
    return data.hex(":")


def _decode_instructions(data: bytes) -> _Instructions:
    """Each flow has a meter of its own, and shares what follows it with many."""
    if len(data) < _WORD.size or not data.startswith(_METERED):
        return _decode_shared(data)
    actions, goto, other = _decode_shared(data[_WORD.size :])
    return actions, goto, _WORD.unpack_from(data)[2] if other is None else other


@lru_cache(_CACHED)
def _decode_shared(data: bytes) -> _Instructions:
    actions: list[Action] = []
    meter = goto = None
    for instruction in parts(data, 2):
        kind, _, number = _WORD.unpack_from(instruction)
        if kind == ofp.OFPIT_METER:
            meter = number
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = _GOTO.unpack(instruction)[2]
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += map(_decode_action, parts(instruction[_WORD.size :], 2))
        else:
            actions.append((_FOREIGN, kind))
    return tuple(actions), goto, meter


def _decode_action(data: bytes) -> Action:
    kind, _, number = _WORD.unpack_from(data)
    if kind == ofp.OFPAT_OUTPUT:
        return "output", number
    if kind == ofp.OFPAT_GROUP:
        return "group", number
    if kind == ofp.OFPAT_SET_QUEUE:
        return "queue", number
    if kind == ofp.OFPAT_PUSH_VLAN:
        return "push_vlan", number >> 16
    if kind == ofp.OFPAT_POP_VLAN:
        return "pop_vlan", None
    if kind == ofp.OFPAT_SET_FIELD:
        name, value = _decode_field(data[_TAG.size : _WORD.size + data[7]])
        if name == "ip_dscp":
            return "dscp", value
        if name in ("eth_dst", "vlan_vid", "vlan_pcp"):
            return name, value
    return _FOREIGN, kind


def describe_refused(message: bytes) -> str:
    """The kind of request that an error is about, which it quotes the start of."""
    quoted = message[HEADER.size + _TAG.size :]
    if len(quoted) < HEADER.size or quoted[0] != ofp.OFP_VERSION:
        return "a request"
    return f"an {ofp.ofp_msg_type_to_str(quoted[1]).partition('(')[0]}"


def describe_error(message: bytes) -> str:
    """An error as OpenFlow names it, such as `OFPFMFC_TABLE_FULL(1)`."""
    kind, code = _TAG.unpack_from(message, HEADER.size)
    if kind == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {code} of experimenter {_WORD.unpack_from(message, 8)[2]:#x}"
    return str(ofp.ofp_error_code_to_str(kind, code))
