"""A connection to a switch, in the project's own values."""

import time
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from . import events, wire
from .discovery import PortState
from .framework import handler, ofp, parser
from .rules import Change, Entry, Key, Meter, route_cookie

_UNHEEDED = 0  # The xid of a barrier that only keeps messages in order.
_MULTIPART_BODY = 16


class Channel:
    """Each request is a single write, and waits for no answer. Answers go to `post`, as events."""

    def __init__(self, datapath: Any, post: Callable[[events.Event], None]) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self._post = post
        self._xid = _UNHEEDED
        self._counted: set[int] = set()  # The dumps whose counters are wanted.
        self._entries: list[Entry] = []  # What has come of a dump, while more follows.
        self._counters: list[events.RuleCount] = []

    def encode(self, changes: Sequence[Change], recount: Container[Key]) -> tuple[bytes, range]:
        """Each (old, new) in order and then a barrier, to `send`; and the xid of each of these.

        A barrier also stands between meters and rules, as a switch may reorder messages. A rule
        inherits the counters of the one that it replaces, unless its key is in `recount`.
        """
        xids = self._take_xids(len(changes) + 1)
        messages: list[bytes] = []
        was_meter = None
        for xid, (old, new) in zip(xids, changes, strict=False):
            is_meter = type(new or old) is Meter
            if messages and is_meter != was_meter:
                messages.append(wire.barrier(_UNHEEDED))
            was_meter = is_meter
            messages.append(wire.encode(old, new, xid, bool(old and new and new.key in recount)))
        messages.append(wire.barrier(xids[-1]))
        return b"".join(messages), xids

    def emit(self, packets: Iterable[tuple[bytes, Iterable[int]]]) -> None:
        """Send each frame out of its ports."""
        self.send(b"".join(wire.packet_out(frame, ports) for frame, ports in packets))

    def ask_counters(self) -> None:
        self._write(parser.OFPPortStatsRequest(self.datapath, 0, ofp.OFPP_ANY))

    def ask_flow(self, flow: int) -> int:
        """Ask for a flow's rules and counters as they are before any later change; the xid."""
        every_route = route_cookie(0, 1) - 1
        request = parser.OFPFlowStatsRequest(self.datapath, cookie=flow, cookie_mask=every_route)
        (xid,) = self._take_xids(1)
        request.set_xid(xid)
        self._counted.add(xid)
        self._write(request, parser.OFPBarrierRequest(self.datapath))
        return xid

    def ask_dump(self) -> int:
        """Ask for every meter and rule; the xid that the dump will come with."""
        request = parser.OFPFlowStatsRequest(self.datapath)
        (xid,) = self._take_xids(1)
        request.set_xid(xid)
        meters = parser.OFPMeterConfigStatsRequest(self.datapath, 0, ofp.OFPM_ALL)
        self._write(meters, parser.OFPBarrierRequest(self.datapath), request)
        return xid

    def take(self, message: bytes) -> bool:
        """Read a barrier's reply, an error, a packet or part of a dump. False for all else."""
        _, kind, _, xid = wire.HEADER.unpack_from(message)
        if kind == ofp.OFPT_BARRIER_REPLY:
            if xid != _UNHEEDED:
                self._post(events.Confirmed(self, xid))
        elif kind == ofp.OFPT_ERROR:
            self._post(events.Rejected(self, xid, wire.describe_error(message)))
        elif kind == ofp.OFPT_PACKET_IN:
            self._post(events.PacketIn(self, *wire.decode_packet_in(message)))
        elif kind != ofp.OFPT_MULTIPART_REPLY:
            return False
        elif (dumped := int.from_bytes(message[8:10])) == ofp.OFPMP_METER_CONFIG:
            self._entries += wire.decode_meters(message[_MULTIPART_BODY:])
        elif dumped == ofp.OFPMP_FLOW:
            more = int.from_bytes(message[10:12]) & ofp.OFPMPF_REPLY_MORE
            self._take_rules(xid, message[_MULTIPART_BODY:], last=not more)
        else:
            return False
        return True

    def _take_rules(self, xid: int, body: bytes, *, last: bool) -> None:
        self._entries += wire.decode_rules(body)
        if xid in self._counted:
            self._counters += wire.decode_counts(body)
        if last:
            self._counted.discard(xid)
            self._post(events.Dumped(self, xid, self._entries, self._counters, time.time()))
            self._entries, self._counters = [], []

    @property
    def closed(self) -> bool:
        return bool(self.datapath.state == handler.DEAD_DISPATCHER)

    def close(self) -> None:
        self.datapath.close()

    def _take_xids(self, count: int) -> range:
        first = self._xid + 1 if self._xid + count <= ofp.MAX_XID else _UNHEEDED + 1
        self._xid = first + count - 1
        return range(first, first + count)

    def _write(self, *messages: Any) -> None:
        for message in messages:
            if message.xid is None:
                message.set_xid(_UNHEEDED)
            message.serialize()
        self.send(b"".join(message.buf for message in messages))

    def send(self, data: bytes) -> None:
        # A send on a closed datapath can wait for ever for room in its queue.
        if data and not self.closed:
            self.datapath.send(data)


def decode_port(port: Any) -> PortState:
    down = port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN
    return PortState(not down, port.curr_speed / 1000)
