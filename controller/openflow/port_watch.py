"""Following one switch's ports, whose status messages can be lost or wrong."""

from collections.abc import Callable
from typing import Any

from ..framework import ofp
from ..model.ports import PortState
from ..runtime.clock import SYSTEM_CLOCK, Clock
from . import events
from .channel import Channel, decode_port
from .codec import NOT_COUNTED


def _is_real(port: int) -> bool:
    """Whether a cable or a host can be on it. The other reserved numbers only name actions."""
    return bool(port <= ofp.OFPP_MAX or port == ofp.OFPP_LOCAL)


class PortWatch:
    """It takes the framework's messages. Making one announces the switch."""

    def __init__(
        self, channel: Channel, post: Callable[[events.Event], None], clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._channel = channel
        self._post = post
        self._clock = clock
        self._were_live: set[int] = set()
        found = list(channel.datapath.ports.items())
        self._states = {number: self._decode(port) for number, port in found if _is_real(number)}
        self._listed: dict[int, PortState] = {}  # What has come of a list, while more follows.
        self._received: dict[int, int] = {}
        post(events.Connected(channel, dict(self._states)))

    def take_status(self, message: Any) -> None:
        if _is_real(message.desc.port_no):
            removed = message.reason == ofp.OFPPR_DELETE
            self._change(message.desc.port_no, None if removed else self._decode(message.desc))

    def take_list(self, message: Any) -> None:
        self._listed |= {p.port_no: self._decode(p) for p in message.body if _is_real(p.port_no)}
        if not message.flags & ofp.OFPMPF_REPLY_MORE:
            listed, self._listed = self._listed, {}
            for number in sorted(listed.keys() | self._states.keys()):
                if listed.get(number) != self._states.get(number):
                    self._change(number, listed.get(number))

    def take_counters(self, message: Any) -> None:
        """A port that receives packets while it is said to be down is asked about again."""
        counts = {
            port.port_no: (port.tx_bytes, port.rx_packets)
            for port in message.body
            if not port.tx_bytes == port.rx_packets == NOT_COUNTED
        }
        before = self._received
        self._received = {
            number: counts[number][1]
            for number, state in self._states.items()
            if not state.up and number in counts
        }
        if any(count > before.get(number, count) for number, count in self._received.items()):
            self._channel.ask_ports()
        self._post(events.Counted(self._channel, self._clock.elapsed(), counts))

    def _decode(self, port: Any) -> PortState:
        """BFD tells of a failure only by clearing the LIVE bit, which some switches never set."""
        state = decode_port(port)
        if port.state & ofp.OFPPS_LIVE:
            self._were_live.add(port.port_no)
        elif port.port_no in self._were_live:
            return state._replace(up=False)
        return state

    def _change(self, number: int, state: PortState | None) -> None:
        if state is None:
            self._states.pop(number, None)
            self._were_live.discard(number)
        else:
            self._states[number] = state
        self._post(events.PortChanged(self._channel, number, state))
        if state and state.up:
            self._channel.ask_queues()
