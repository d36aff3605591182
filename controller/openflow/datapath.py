"""The framework's Datapath, with shorter ways in and out.

A message would pass through a sending thread on its way out, and through the app's thread on its
way in. For a barrier, those hand-overs take longer than the switch does.
"""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..framework import ON_RYU, Datapath, ofp
from ..runtime.sockets import TlsConnection, send_patiently
from .codec import HEADER
from .receiver import Receiver

_READ = 2**16
_FRAMEWORKS = {
    ofp.OFPT_ERROR,
    ofp.OFPT_ECHO_REQUEST,
    ofp.OFPT_ECHO_REPLY,
    ofp.OFPT_FEATURES_REPLY,
    ofp.OFPT_FLOW_REMOVED,
    ofp.OFPT_PORT_STATUS,
}


def _is_for_framework(message: bytes) -> bool:
    """Its parsers go round for ever on a list whose part states no length, so it gets few."""
    if message[1] == ofp.OFPT_HELLO:
        start = HEADER.size
        while start < len(message):
            if not (length := int.from_bytes(message[start + 2 : start + 4])):
                raise ValueError("the switch sent a malformed hello")
            start += length
        return True
    if message[0] != ofp.OFP_VERSION:
        return bool(message[1] == ofp.OFPT_ERROR)
    if message[1] == ofp.OFPT_MULTIPART_REPLY:
        return int.from_bytes(message[8:10]) in (ofp.OFPMP_PORT_DESC, ofp.OFPMP_PORT_STATS)
    return message[1] in _FRAMEWORKS


class _Line:
    """A socket that offers each message to `tap`, and passes on what the framework needs."""

    def __init__(self, connection: Any, receiver: Receiver | None) -> None:
        self.tap: Callable[[bytes], bool] = lambda message: False
        self.sent = 0  # How many writes of the sending thread are done.
        self._connection = connection
        self._receiver = receiver
        self._unread = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, _: int) -> bytes:
        connection, receiver = self._connection, self._receiver
        while True:
            while message := self._first():
                self._unread = self._unread[len(message) :]
                if not self.tap(message) and _is_for_framework(message):
                    return message
            if receiver and not receiver.lend(self.fileno(), self._skim, self.gettimeout()):
                raise TimeoutError  # As the socket would, so that the reader sees a close.
            if not self._first():
                if not (data := connection.recv(_READ)):
                    return b""
                self._unread += data

    def _first(self) -> bytes:
        """The next message, if it has all come."""
        if len(self._unread) < HEADER.size:
            return b""
        length = max(HEADER.unpack_from(self._unread)[2], HEADER.size)
        return self._unread[:length] if len(self._unread) >= length else b""

    def _skim(self) -> bool:
        """Tap what has come, without waiting. False leaves the rest to the switch's own thread.

        That thread decodes dumps, so that a long one holds up no other switch.
        """
        try:
            data = os.read(self._connection.fileno(), _READ)
        except BlockingIOError:
            return True
        self._unread += data
        while message := self._first():
            if message[1] == ofp.OFPT_MULTIPART_REPLY or not self.tap(message):
                return False
            self._unread = self._unread[len(message) :]
        return bool(data)

    def sendall(self, data: bytes) -> None:
        if isinstance(self._connection, TlsConnection):
            self._connection.sendall(data)
        else:
            send_patiently(self._connection, data)
        self.sent += 1


class _Unlimited:
    """Stands in for the semaphore that bounds a Datapath's queue."""

    def acquire(self) -> None:
        pass

    release = acquire


def be_patient(datapath: Any) -> None:
    """Let writes wait for a slow switch, without holding up whoever makes them.

    The framework would cut the switch off after 5 s, and block a writer behind 16 others.
    The engine knows better whether a switch is getting on, and disconnects one that is not.
    """
    datapath._send_q_sem = _Unlimited()
    if queue := datapath.send_q:
        queue.maxsize = None if ON_RYU else 0
    if not isinstance(datapath, QuickDatapath):
        datapath.socket.settimeout(None)


class QuickDatapath(Datapath):  # type: ignore[misc]
    def __init__(
        self, connection: Any, address: tuple[str, int], receiver: Receiver | None
    ) -> None:
        # Green threads hand over cheaply, and TLS cannot write without being ready to wait.
        self._direct = not ON_RYU and isinstance(connection, socket.socket)
        self._writing = threading.Lock()
        self._queued = 0
        super().__init__(_Line(connection, receiver if self._direct else None), address)

    def tap(self, take: Callable[[bytes], bool]) -> None:
        """Offer each message to `take` first, on whichever thread reads it."""
        self.socket.tap = take

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        """Write what the socket takes at once, and leave the rest to the sending thread."""
        if not self._direct:
            return bool(super().send(buf, close_socket))
        with self._writing:
            if self._direct and self._queued == self.socket.sent and not close_socket:
                with suppress(OSError):  # The sending thread will meet the same error.
                    buf = buf[os.write(self.socket.fileno(), buf) :]
                if not buf:
                    return True
            self._queued += 1
            return bool(super().send(buf, close_socket))

    def _recv_loop(self) -> None:
        # os-ken cannot kill the sending thread. Left alone, it would wait for that thread
        # for ever, and no app would hear that the switch has gone.
        try:
            super()._recv_loop()
        finally:
            self.close()
            if self.send_q:
                self.send(b"", close_socket=True)
            with self._writing:  # The descriptor is about to be closed, and may be reused.
                self._direct = False
