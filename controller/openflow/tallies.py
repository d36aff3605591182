"""Reading the counters of chosen rules and meters, many in one exchange.

All the requests of an exchange share an xid with the barrier that ends it, so that the engine gets
one event however many there are.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from struct import Struct
from typing import NamedTuple

from ..framework import ofp
from . import codec

UNKNOWN = 2**64 - 1  # What a switch gives for a counter that it does not keep.

_BODY = 16  # Where a multipart reply's body begins.
_FLOW_REQUEST = Struct("!BBHIHH4xB3xII4xQQHH4x")
_METER_REQUEST = Struct("!BBHIHH4xI4x")
_RULE_COUNTS = Struct("!H30xQQ")  # An entry's length, packets and bytes.
_METER_COUNTS = Struct("!IH10xQQ8x")  # Its id, length, packets and bytes.
_BAND_COUNTS = Struct("!QQ")


class Count(NamedTuple):
    packets: int
    bytes: int


class RuleTally(NamedTuple):
    priority: int
    in_port: int
    counted: Count | None  # None: the switch does not count.


class MeterTally(NamedTuple):
    offered: Count
    passed: Count


@dataclass
class Tallies:
    """A switch's answer. `rules` are by cookie, and `meters` by id."""

    rules: dict[int, list[RuleTally]] = field(default_factory=dict)
    meters: dict[int, MeterTally] = field(default_factory=dict)
    refused: bool = False  # Some request was, so what is missing here may still be on the switch.

    def take(self, message: bytes) -> bool:
        """Read a message that has this exchange's xid; True if it is the last."""
        kind, dumped = message[1], int.from_bytes(message[8:10])
        if kind == ofp.OFPT_ERROR:
            self.refused = True
        elif kind == ofp.OFPT_MULTIPART_REPLY and dumped == ofp.OFPMP_FLOW:
            self._take_rules(message[_BODY:])
        elif kind == ofp.OFPT_MULTIPART_REPLY and dumped == ofp.OFPMP_METER:
            self._take_meters(message[_BODY:])
        return bool(kind == ofp.OFPT_BARRIER_REPLY)

    def _take_rules(self, body: bytes) -> None:
        start = 0
        for rule in codec.decode_rules(body):
            length, *counts = _RULE_COUNTS.unpack_from(body, start)
            start += length
            count = None if UNKNOWN in counts else Count(counts[0], rule.untagged(*counts))
            tally = RuleTally(rule.priority, dict(rule.match).get("in_port", 0), count)
            self.rules.setdefault(rule.cookie, []).append(tally)

    def _take_meters(self, body: bytes) -> None:
        start, least = 0, _METER_COUNTS.size + _BAND_COUNTS.size
        while start + least <= len(body):
            id, length, packets, size = _METER_COUNTS.unpack_from(body, start)
            dropped = Count(*_BAND_COUNTS.unpack_from(body, start + _METER_COUNTS.size))
            if length == least and UNKNOWN not in (packets, size, *dropped):
                passed = Count(packets - dropped.packets, size - dropped.bytes)
                self.meters[id] = MeterTally(Count(packets, size), passed)
            start += max(length, _METER_COUNTS.size)


def encode_requests(cookies: Iterable[int], meters: Iterable[int], xid: int) -> bytes:
    """Each cookie is matched whole, which Open vSwitch answers from an index and not by a scan."""
    head = ofp.OFP_VERSION, ofp.OFPT_MULTIPART_REQUEST
    messages = [
        _FLOW_REQUEST.pack(
            *head, _FLOW_REQUEST.size, xid, ofp.OFPMP_FLOW, 0,
            ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie, UNKNOWN, ofp.OFPMT_OXM, 4,
        )
        for cookie in cookies
    ]  # fmt: skip
    messages += (
        _METER_REQUEST.pack(*head, _METER_REQUEST.size, xid, ofp.OFPMP_METER, 0, id)
        for id in meters
    )
    return b"".join(messages) + codec.barrier(xid)
