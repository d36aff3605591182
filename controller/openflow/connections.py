"""Which connection speaks for each switch."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..framework import background, hub, ofp
from . import codec, events
from .channel import UNHEEDED, Channel
from .datapath import QuickDatapath, be_patient
from .error_log import ErrorLog
from .port_watch import PortWatch
from .reader import Reader

_GLANCE_SECONDS = 0.01


class Seat(NamedTuple):
    """A switch's main connection, and what reads it."""

    channel: Channel
    reader: Reader
    ports: PortWatch


class Connections:
    """Each dpid has one seat: for its main connection, as long as that answers."""

    def __init__(self, post: Callable[[events.Event], None], timeout: float) -> None:
        self._post = post
        self._timeout = timeout
        self._errors = ErrorLog()
        self._lock = threading.Lock()  # Nothing waits while it is held, so it suits eventlet too.
        self._seats: dict[int, Seat] = {}
        self._auxiliary: set[Any] = set()

    def seat(self, datapath: Any) -> Seat | None:
        with self._lock:
            seat = self._seats.get(datapath.id)
        return seat if seat and seat.channel.datapath is datapath else None

    def add_auxiliary(self, datapath: Any) -> None:
        """A switch may send packets on such a connection. Nothing else is wanted of it."""
        self._auxiliary.add(datapath)
        if isinstance(datapath, QuickDatapath):
            datapath.tap(lambda message: self.take(datapath, message))

    def add(self, datapath: Any) -> None:
        if datapath not in self._auxiliary:
            be_patient(datapath)
            self._admit(Channel(datapath), None)

    def remove(self, datapath: Any) -> None:
        self._auxiliary.discard(datapath)
        with self._lock:
            seat = self._seats.get(datapath.id)
            if seat and seat.channel.datapath is datapath:
                self._post(events.Disconnected(self._seats.pop(datapath.id).channel))

    def take(self, datapath: Any, message: bytes) -> bool:
        """Read a message that no Reader has been offered; False if none wants it."""
        seat = self._seats.get(datapath.id)
        packet = datapath in self._auxiliary and message[1] == ofp.OFPT_PACKET_IN
        if seat and (packet or seat.channel.datapath is datapath):
            return seat.reader.take(message)
        if message[1] == ofp.OFPT_ERROR:
            error = f"{codec.describe_refused(message)} with {codec.describe_error(message)}"
            self._errors.add(f"the switch at {datapath.address[0]} answered {error}")
        return False

    def _admit(self, channel: Channel, beaten: Channel | None) -> None:
        with self._lock:
            seat = self._seats.get(channel.dpid)
            if channel.closed:
                return
            if seat and seat.channel is not beaten and not seat.channel.closed:
                background(self._contest, seat.channel, channel)
                return
            reader = Reader(channel, self._post)
            if isinstance(channel.datapath, QuickDatapath):
                channel.datapath.tap(reader.take)
            self._seats[channel.dpid] = Seat(channel, reader, PortWatch(channel, self._post))

    def _contest(self, holder: Channel, newcomer: Channel) -> None:
        """A switch that restarts leaves a dead connection behind. A live one is another switch."""
        deadline = time.monotonic() + self._timeout
        heard = holder.heard
        holder.send(codec.barrier(UNHEEDED))
        while holder.heard == heard and not holder.closed and time.monotonic() < deadline:
            hub.sleep(_GLANCE_SECONDS)
        if holder.heard == heard or holder.closed:
            self._admit(newcomer, holder)
            return
        holder.rival = newcomer.host
        self._errors.add(
            f"a second switch, at {newcomer.host}, has dpid {holder.dpid} and is turned away;"
            f" the one at {holder.host} keeps its place"
        )
        newcomer.close()
