"""Turning a switch's messages into events."""

import struct
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from ..framework import ofp
from ..runtime.clock import SYSTEM_CLOCK, Clock
from . import abilities, codec, events
from .abilities import Abilities, Question
from .channel import GROUP_DUMP_XID, METER_DUMP_XID, PORT_COUNTERS_XID, UNHEEDED, Channel
from .entries import Entry, Rule, RuleCount
from .error_log import ErrorLog

_MULTIPART_BODY = 16
_ANSWERS = (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ERROR)
_MOST_ANSWER_BYTES = 2**24


class Reader:
    """Reads what arrives on one channel, and hands the events to `post`."""

    def __init__(
        self, channel: Channel, post: Callable[[events.Event], None], clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._channel = channel
        self._post = post
        self._clock = clock
        self._errors = ErrorLog(clock)
        self._abilities = Abilities()
        self._reported: Abilities | None = None  # As the engine last heard of them.
        # What has come of each answer while more follows, by its xid.
        self._answers: dict[int, bytearray] = defaultdict(bytearray)
        self._entries: dict[int, list[Entry]] = defaultdict(list)
        self._counters: dict[int, list[RuleCount]] = defaultdict(list)
        # The rules of the last audit and of the one under way. Most stay, and decoding is dear.
        self._known: dict[bytes, Rule] = {}
        self._seen: dict[bytes, Rule] = {}

    def take(self, message: bytes) -> bool:
        """Read a barrier's reply, an error, a packet, or part of an answer. False for all else."""
        _, kind, _, xid = codec.HEADER.unpack_from(message)
        self._channel.heard += 1
        if kind in _ANSWERS and xid in self._channel.tallies:
            self._take_tally(xid, message)
        elif kind == ofp.OFPT_BARRIER_REPLY and xid < abilities.FIRST_QUESTION_XID:
            if xid != UNHEEDED:
                self._post(events.Confirmed(self._channel, xid))
        elif kind == ofp.OFPT_PACKET_IN:
            self._post(events.PacketIn(self._channel, *codec.decode_packet_in(message)))
        elif kind == ofp.OFPT_ERROR:
            self._take_error(xid, message)
        elif (question := abilities.QUESTIONS.get(xid)) and kind == question.request[1] + 1:
            self._take_answer(question, xid, message)
        elif kind != ofp.OFPT_MULTIPART_REPLY:
            return False
        elif (dumped := int.from_bytes(message[8:10])) == ofp.OFPMP_METER_CONFIG:
            self._entries[METER_DUMP_XID] += codec.decode_meters(message[_MULTIPART_BODY:])
            self._answered(abilities.METER_DUMP)
        elif dumped == ofp.OFPMP_GROUP_DESC:
            self._entries[GROUP_DUMP_XID] += codec.decode_groups(message[_MULTIPART_BODY:])
            self._answered(abilities.GROUP_DUMP)
        elif dumped == ofp.OFPMP_FLOW:
            self._take_rules(xid, message)
        else:
            return False
        return True

    def _take_tally(self, xid: int, message: bytes) -> None:
        channel = self._channel
        if message[1] == ofp.OFPT_ERROR:
            error = codec.describe_error(message)
            self._errors.add(f"switch with dpid {channel.dpid} would not read a counter: {error}")
        if channel.tallies[xid].take(message):
            self._post(events.Tallied(channel, xid, channel.tallies.pop(xid)))

    def _take_error(self, xid: int, message: bytes) -> None:
        channel, error = self._channel, codec.describe_error(message)
        request = codec.describe_refused(message)
        if question := abilities.QUESTIONS.get(xid):
            request = self._refused(question.name, error)
        elif xid == METER_DUMP_XID:
            request = self._refused(abilities.METER_DUMP, error)
        elif xid == GROUP_DUMP_XID:
            request = self._refused(abilities.GROUP_DUMP, error)
        elif xid == PORT_COUNTERS_XID:
            request = self._refused(abilities.PORT_COUNTERS, error)
            self._post(events.Counted(channel, self._clock.elapsed(), {}))  # It has answered.
        elif xid == channel.last_dump:
            request = self._refused(abilities.RULE_DUMP, error)
            self._end_dump(xid)
        elif xid in channel.counted:
            self._end_dump(xid)
        else:
            self._post(events.Rejected(channel, xid, error))
        self._errors.add(f"switch with dpid {channel.dpid} answered {request} with {error}")

    def _take_answer(self, question: Question, xid: int, message: bytes) -> None:
        multipart = message[1] == ofp.OFPT_MULTIPART_REPLY
        self._answers[xid] += message[_MULTIPART_BODY if multipart else codec.HEADER.size :]
        if multipart and _more_follows(message) and len(self._answers[xid]) < _MOST_ANSWER_BYTES:
            return
        try:
            said = question.read(bytes(self._answers.pop(xid)))
        except (ValueError, struct.error):
            request = self._refused(question.name, "a malformed reply")
            dpid = self._channel.dpid
            self._errors.add(f"switch with dpid {dpid} answered {request} with a malformed reply")
            return
        self._abilities = replace(self._abilities, **said)
        self._answered(question.name)
        if self._reported and self._reported.queues != self._abilities.queues:
            self._reported = self._abilities
            self._post(events.QueuesChanged(self._channel))

    def _refused(self, name: str, error: str) -> str:
        self._abilities = replace(self._abilities, refused={**self._abilities.refused, name: error})
        return f"the {name} request"

    def _answered(self, name: str) -> None:
        if name in self._abilities.refused:
            others = {k: error for k, error in self._abilities.refused.items() if k != name}
            self._abilities = replace(self._abilities, refused=others)

    def _take_rules(self, xid: int, message: bytes) -> None:
        rules = list(codec.recall_rules(message[_MULTIPART_BODY:], self._known))
        self._entries[xid] += [rule for _, rule in rules]
        if xid not in self._channel.counted:
            self._seen.update(rules)
        else:
            self._counters[xid] += codec.decode_counts(message[_MULTIPART_BODY:])
        if not _more_follows(message):
            self._answered(abilities.RULE_DUMP)
            self._end_dump(xid)

    def _end_dump(self, xid: int) -> None:
        channel, entries = self._channel, self._entries.pop(xid, [])
        if xid not in channel.counted:
            entries += self._entries.pop(METER_DUMP_XID, ())
            entries += self._entries.pop(GROUP_DUMP_XID, ())
            self._reported = self._abilities
            self._known, self._seen = self._seen, {}
        channel.counted.discard(xid)
        counters, now = self._counters.pop(xid, []), self._clock.wall()
        self._post(events.Dumped(channel, xid, entries, counters, now, self._abilities))


def _more_follows(message: bytes) -> bool:
    return bool(int.from_bytes(message[10:12]) & ofp.OFPMPF_REPLY_MORE)
