"""The connection between a scripted switch and the controller, without a socket."""

import struct
from collections import deque

from pricepath.controller.framework import handler, ofp, parser
from pricepath.controller.openflow import events
from pricepath.controller.openflow.channel import Channel
from pricepath.controller.openflow.port_watch import PortWatch
from pricepath.controller.openflow.reader import Reader

_HEADER = struct.Struct("!BBHI")


def _messages(data):
    start = 0
    while start < len(data):
        end = start + (data[start + 2] << 8 | data[start + 3])
        yield data[start:end]
        start = end


class Line:
    """The framework's Datapath to the controller, and a socket to the switch.

    The handshake is taken as done. A switch that is awake answers within the call to `send`.
    `stir` is called when something happens that the controller may need some rounds to notice.
    """

    ofproto, ofproto_parser = ofp, parser
    address = ("127.0.0.1", 0)
    tap = None  # That it has one tells the channel that long answers are cheap to read.

    def __init__(self, switch, post, clock, stir):
        self.switch, self.id, self.state = switch, switch.dpid, handler.MAIN_DISPATCHER
        self.unread = deque()
        self._post, self._stir, self._reading = post, stir, False
        self.ports = {n: parser.OFPPort.parser(switch.describe(n), 0) for n in switch.ports}
        self._channel = Channel(self)
        self._reader = Reader(self._channel, post, clock)
        self._ports = PortWatch(self._channel, post, clock)
        switch.connection = self
        stir()

    def send(self, data):
        """From the controller."""
        self.unread.extend(_messages(bytes(data)))
        self.flush()

    def flush(self):
        """Let the switch read what waits for it, if it is awake."""
        if not self.switch.awake.is_set():
            self._stir()
        elif not self._reading:  # An answer can bring another request, which must wait its turn.
            self._reading = True
            try:
                while self.unread and self.switch.awake.is_set():
                    message = self.unread.popleft()
                    _, kind, _, xid = _HEADER.unpack_from(message)
                    self.switch.take(self, kind, xid, message[8:])
            finally:
                self._reading = False

    def sendall(self, data):
        """From the switch."""
        if self.state == handler.MAIN_DISPATCHER:
            for message in _messages(data):
                if not self._reader.take(message):
                    self._take_as_the_app_does(message)

    def _take_as_the_app_does(self, message):
        version, kind, length, xid = _HEADER.unpack_from(message)
        parsed = parser.msg_parser(self, version, kind, length, xid, message)
        if kind == ofp.OFPT_PORT_STATUS:
            self._stir()
            self._ports.take_status(parsed)
        elif kind == ofp.OFPT_FLOW_REMOVED and parsed.reason == ofp.OFPRR_IDLE_TIMEOUT:
            self._post(events.WentIdle(self._channel, parsed.cookie))
        elif kind == ofp.OFPT_MULTIPART_REPLY and parsed.type == ofp.OFPMP_PORT_DESC:
            self._ports.take_list(parsed)
        elif kind == ofp.OFPT_MULTIPART_REPLY and parsed.type == ofp.OFPMP_PORT_STATS:
            self._ports.take_counters(parsed)

    def close(self):
        """By the controller. A switch that wakes still reads what was sent before."""
        if self.state == handler.MAIN_DISPATCHER:
            self.state = handler.DEAD_DISPATCHER
            if self.switch.connection is self:
                self.switch.connection = None
            self._stir()
            self._post(events.Disconnected(self._channel))

    def shutdown(self, _):
        """By the switch."""
        self.unread.clear()
        self.close()
