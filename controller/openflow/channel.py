"""A connection to a switch, in the project's own values."""

from collections.abc import Container, Iterable, Sequence
from typing import Any

from ..framework import handler, ofp, parser
from ..model.ports import PortState
from . import abilities, codec
from .entries import Key, Meter, RuleDiff, route_cookie
from .tallies import Tallies, encode_requests

UNHEEDED = 0  # The xid of a barrier that only keeps messages in order.
GROUP_DUMP_XID, METER_DUMP_XID, PORT_COUNTERS_XID = range(ofp.MAX_XID - 2, ofp.MAX_XID + 1)


class Channel:
    """Each request is a single write, and waits for no answer. A Reader takes the answers.

    `heard` counts the messages that have come. `rival` is the address of another switch that has
    claimed the same dpid.
    """

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self._xid = UNHEEDED
        self.tallies: dict[int, Tallies] = {}  # What has come of each exchange, by its xid.
        self.counted: set[int] = set()  # The dumps whose counters are wanted.
        self.last_dump: int | None = None
        self.heard = 0
        self.rival: str | None = None

    @property
    def host(self) -> str:
        return str(self.datapath.address[0])

    def encode(
        self,
        changes: Sequence[RuleDiff],
        recount: Container[Key],
        meter_features: Container[str] = abilities.METER_FEATURES,
    ) -> tuple[bytes, range]:
        """Each (old, new) in order and then a barrier, to `send`; and the xid of each of these.

        A barrier also stands between entries of two kinds, as a switch may reorder messages. A rule
        inherits the counters of the one that it replaces, unless its key is in `recount`.
        """
        xids = self._take_xids(len(changes) + 1)
        messages: list[bytes] = []
        last_kind = None
        options = 0
        for xid, (old, new) in zip(xids, changes, strict=False):
            kind = type(new or old)
            if messages and kind is not last_kind:
                messages.append(codec.barrier(UNHEEDED))
            last_kind = kind
            if kind is Meter:
                options = ofp.OFPMF_BURST * ("burst" in meter_features)
                options |= ofp.OFPMF_STATS * ("counters" in meter_features)
            afresh = bool(old and new and new.key in recount)
            messages.append(codec.encode(old, new, xid, afresh, options))
        messages.append(codec.barrier(xids[-1]))
        return b"".join(messages), xids

    def emit(self, packets: Iterable[tuple[bytes, Iterable[int]]]) -> None:
        """Send each frame out of its ports."""
        self.send(b"".join(codec.packet_out(frame, ports) for frame, ports in packets))

    def ask_role(self, generation: int, *, master: bool) -> range:
        """Ask to be its master or a slave; the xids of that request and of a barrier after it."""
        role = ofp.OFPCR_ROLE_MASTER if master else ofp.OFPCR_ROLE_SLAVE
        request = parser.OFPRoleRequest(self.datapath, role, generation)
        barrier, xids = parser.OFPBarrierRequest(self.datapath), self._take_xids(2)
        request.set_xid(xids[0])
        barrier.set_xid(xids[1])
        self._write(request, barrier)
        return xids

    def ask_counters(self) -> None:
        request = parser.OFPPortStatsRequest(self.datapath, 0, ofp.OFPP_ANY)
        request.set_xid(PORT_COUNTERS_XID)
        self._write(request)

    def ask_ports(self) -> None:
        """Any task may ask. Only a change is reported."""
        self._write(parser.OFPPortDescStatsRequest(self.datapath, 0))

    def ask_queues(self) -> None:
        """Any task may ask. Only a change is reported."""
        self.send(b"".join(question.request for question in abilities.QUEUES))

    def ask_flow(self, flow: int) -> int:
        """Ask for a flow's rules and counters as they are before any later change; the xid."""
        every_route = route_cookie(0, 1) - 1
        request = parser.OFPFlowStatsRequest(self.datapath, cookie=flow, cookie_mask=every_route)
        (xid,) = self._take_xids(1)
        request.set_xid(xid)
        self.counted.add(xid)
        self._write(request, parser.OFPBarrierRequest(self.datapath))
        return xid

    def ask_tallies(self, cookies: Iterable[int], meters: Iterable[int]) -> int:
        """Ask for the counters of these rules and meters; the xid that they will come with."""
        (xid,) = self._take_xids(1)
        self.tallies[xid] = Tallies()
        self.send(encode_requests(cookies, meters, xid))
        return xid

    def ask_dump(self, *, table_sizes: bool = False) -> int:
        """Ask for its abilities and all its entries; the xid that the dump will come with.

        The tables' sizes come in up to a megabyte, which under `ryu-manager` would take the
        framework seconds to read. There they are learned from rejections instead.
        """
        if self.last_dump is not None:  # The handshake has just asked for them.
            self.ask_ports()
        questions = [*abilities.ROUTINE]
        if table_sizes and hasattr(self.datapath, "tap"):
            questions.append(abilities.TABLE_SIZES)
        request = parser.OFPFlowStatsRequest(self.datapath)
        (xid,) = self._take_xids(1)
        request.set_xid(xid)
        meters = parser.OFPMeterConfigStatsRequest(self.datapath, 0, ofp.OFPM_ALL)
        meters.set_xid(METER_DUMP_XID)
        groups = parser.OFPGroupDescStatsRequest(self.datapath, 0)
        groups.set_xid(GROUP_DUMP_XID)
        self.last_dump = xid
        for message in (meters, groups, request):
            message.serialize()
        asked = (question.request for question in questions)
        self.send(
            b"".join((*asked, meters.buf, groups.buf, abilities.BARRIER.request, request.buf))
        )
        return xid

    @property
    def closed(self) -> bool:
        return bool(self.datapath.state == handler.DEAD_DISPATCHER)

    def close(self) -> None:
        self.datapath.close()

    def _take_xids(self, count: int) -> range:
        wraps = self._xid + count >= abilities.FIRST_QUESTION_XID
        first = UNHEEDED + 1 if wraps else self._xid + 1
        self._xid = first + count - 1
        return range(first, first + count)

    def _write(self, *messages: Any) -> None:
        for message in messages:
            if message.xid is None:
                message.set_xid(UNHEEDED)
            message.serialize()
        self.send(b"".join(message.buf for message in messages))

    def send(self, data: bytes) -> None:
        if data and not self.closed:
            self.datapath.send(data)


def decode_port(port: Any) -> PortState:
    """A port that is set not to receive or to forward is as good as down."""
    off = port.config & (ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD)
    down = off or port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED)
    return PortState(not down, port.curr_speed / 1000, port.hw_addr)
