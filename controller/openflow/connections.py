"""Which connection speaks for each switch."""

import threading
import time
from collections.abc import Callable
from typing import Any

from ..framework import background, hub, ofp
from . import codec, events
from .channel import UNHEEDED, Channel
from .datapath import QuickDatapath, be_patient
from .error_log import ErrorLog
from .reader import Reader

_GLANCE_SECONDS = 0.01


class Connections:
    """Each dpid has one channel: its main connection, for as long as that answers.

    `announce` is called with each new channel, before anything else is posted for it.
    """

    def __init__(
        self,
        post: Callable[[events.Event], None],
        announce: Callable[[Channel], None],
        timeout: float,
    ) -> None:
        self._post = post
        self._announce = announce
        self._timeout = timeout
        self._errors = ErrorLog()
        self._lock = threading.Lock()  # Nothing waits while it is held, so it suits eventlet too.
        self._main: dict[int, Channel] = {}
        self._readers: dict[Any, Reader] = {}
        self._auxiliary: set[Any] = set()

    def channel(self, datapath: Any) -> Channel | None:
        with self._lock:
            channel = self._main.get(datapath.id)
        return channel if channel and channel.datapath is datapath else None

    def add_auxiliary(self, datapath: Any) -> None:
        """A switch may send packets on such a connection. Nothing else is wanted of it."""
        self._auxiliary.add(datapath)
        if isinstance(datapath, QuickDatapath):
            datapath.tap(lambda message: self.take(datapath, message))

    def add(self, datapath: Any) -> None:
        if datapath not in self._auxiliary:
            be_patient(datapath)
            self._seat(Channel(datapath), None)

    def remove(self, datapath: Any) -> None:
        self._auxiliary.discard(datapath)
        with self._lock:
            if self._readers.pop(datapath, None) and self._main[datapath.id].datapath is datapath:
                self._post(events.Disconnected(self._main.pop(datapath.id)))

    def take(self, datapath: Any, message: bytes) -> bool:
        """Read a message that no Reader has been offered; False if none wants it."""
        main = self._main.get(datapath.id)
        if main and datapath in self._auxiliary and message[1] == ofp.OFPT_PACKET_IN:
            datapath = main.datapath
        if reader := self._readers.get(datapath):
            return reader.take(message)
        if message[1] == ofp.OFPT_ERROR:
            error = f"{codec.describe_refused(message)} with {codec.describe_error(message)}"
            self._errors.add(f"the switch at {datapath.address[0]} answered {error}")
        return False

    def _seat(self, channel: Channel, beaten: Channel | None) -> None:
        datapath = channel.datapath
        with self._lock:
            holder = self._main.get(channel.dpid)
            if channel.closed:
                return
            if holder and holder is not beaten and not holder.closed:
                background(self._contest, holder, channel)
                return
            if holder:
                del self._readers[holder.datapath]
            self._main[channel.dpid] = channel
            reader = self._readers[datapath] = Reader(channel, self._post)
            if isinstance(datapath, QuickDatapath):
                datapath.tap(reader.take)
            self._announce(channel)

    def _contest(self, holder: Channel, newcomer: Channel) -> None:
        """A switch that restarts leaves a dead connection behind. A live one is another switch."""
        deadline = time.monotonic() + self._timeout
        heard = holder.heard
        holder.send(codec.barrier(UNHEEDED))
        while holder.heard == heard and not holder.closed and time.monotonic() < deadline:
            hub.sleep(_GLANCE_SECONDS)
        if holder.heard == heard or holder.closed:
            self._seat(newcomer, holder)
            return
        holder.rival = newcomer.host
        self._errors.add(
            f"a second switch, at {newcomer.host}, has dpid {holder.dpid} and is turned away;"
            f" the one at {holder.host} keeps its place"
        )
        newcomer.close()
