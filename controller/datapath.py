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

from .framework import ON_RYU, Datapath
from .wire import HEADER


class _Line:
    """A socket that offers each whole message to `tap`, and gives its reader only the others."""

    def __init__(self, connection: Any) -> None:
        self.tap: Callable[[bytes], bool] = lambda message: False
        self.sent = 0  # How many writes of the sending thread are done.
        self._connection = connection
        self._unread = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, _: int) -> bytes:
        while True:
            if len(self._unread) >= HEADER.size:
                length = max(HEADER.unpack_from(self._unread)[2], HEADER.size)
                if len(self._unread) >= length:
                    message, self._unread = self._unread[:length], self._unread[length:]
                    if self.tap(message):
                        continue
                    return message
            if not (data := self._connection.recv(2**16)):
                return b""
            self._unread += data

    def sendall(self, data: bytes) -> None:
        self._connection.sendall(data)
        self.sent += 1


class QuickDatapath(Datapath):  # type: ignore[misc]
    def __init__(self, connection: Any, address: tuple[str, int]) -> None:
        # Green threads hand over cheaply, and TLS cannot write without being ready to wait.
        self._direct = not ON_RYU and isinstance(connection, socket.socket)
        self._writing = threading.Lock()
        self._queued = 0
        super().__init__(_Line(connection), address)

    def tap(self, take: Callable[[bytes], bool]) -> None:
        """Offer each message to `take` first, on the receiving thread."""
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
