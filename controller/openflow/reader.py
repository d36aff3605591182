"""Turning a switch's messages into events."""

import time
from collections.abc import Callable

from ..framework import ofp
from . import codec, events
from .channel import UNHEEDED, Channel
from .entries import Entry, RuleCount

_MULTIPART_BODY = 16


class Reader:
    """Reads what arrives on one channel, and hands the events to `post`."""

    def __init__(self, channel: Channel, post: Callable[[events.Event], None]) -> None:
        self._channel = channel
        self._post = post
        self._entries: list[Entry] = []  # What has come of a dump, while more follows.
        self._counters: list[RuleCount] = []

    def take(self, message: bytes) -> bool:
        """Read a barrier's reply, an error, a packet or part of a dump. False for all else."""
        _, kind, _, xid = codec.HEADER.unpack_from(message)
        if kind == ofp.OFPT_BARRIER_REPLY:
            if xid != UNHEEDED:
                self._post(events.Confirmed(self._channel, xid))
        elif kind == ofp.OFPT_ERROR:
            self._post(events.Rejected(self._channel, xid, codec.describe_error(message)))
        elif kind == ofp.OFPT_PACKET_IN:
            self._post(events.PacketIn(self._channel, *codec.decode_packet_in(message)))
        elif kind != ofp.OFPT_MULTIPART_REPLY:
            return False
        elif (dumped := int.from_bytes(message[8:10])) == ofp.OFPMP_METER_CONFIG:
            self._entries += codec.decode_meters(message[_MULTIPART_BODY:])
        elif dumped == ofp.OFPMP_FLOW:
            more = int.from_bytes(message[10:12]) & ofp.OFPMPF_REPLY_MORE
            self._take_rules(xid, message[_MULTIPART_BODY:], last=not more)
        else:
            return False
        return True

    def _take_rules(self, xid: int, body: bytes, *, last: bool) -> None:
        self._entries += codec.decode_rules(body)
        if xid in self._channel.counted:
            self._counters += codec.decode_counts(body)
        if last:
            self._channel.counted.discard(xid)
            self._post(
                events.Dumped(self._channel, xid, self._entries, self._counters, time.time())
            )
            self._entries, self._counters = [], []
