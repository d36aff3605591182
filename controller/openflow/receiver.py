"""One reader for all switches' sockets.

The framework gives each switch a thread. Waking one for each barrier's reply, and then the engine,
takes longer than reading the replies does.
"""

import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from ..framework import ON_RYU

_GLANCE_SECONDS = 0.001


class Receiver:
    def __init__(self) -> None:
        self._reading = threading.Lock()
        self._lent: dict[int, tuple[Callable[[], bool], threading.Event]] = {}
        self._sockets = select.epoll()
        # The thread sleeps on a second poll, so that one call mutes every socket for it.
        self._alarm = select.epoll()
        self._alarm.register(self._sockets, select.EPOLLIN)
        self._thread = threading.Thread(target=self._run, name="receiver", daemon=True)

    def lend(self, descriptor: int, read: Callable[[], bool], seconds: float | None) -> bool:
        """Have `read` called whenever a socket is readable, until it returns False or raises.

        False if the `seconds` were over first. Either way, `read` is not called after this returns.
        """
        returned = threading.Event()
        with self._reading:
            if self._thread.ident is None:
                self._thread.start()
            self._sockets.register(descriptor, select.EPOLLIN)
            self._lent[descriptor] = read, returned
        if returned.wait(seconds):
            return True
        with self._reading:
            if returned.is_set():
                return True
            self._give_back(descriptor)
        return False

    def stand_in(self, done: Callable[[], bool], seconds: float) -> None:
        """Read on the calling thread, which would else sleep, until `done` or for `seconds`."""
        if not self._lent or done():
            return
        deadline = time.monotonic() + seconds
        self._alarm.modify(self._sockets, 0)
        try:
            while not done() and time.monotonic() < deadline:
                self._read(self._sockets.poll(_GLANCE_SECONDS))
        finally:
            self._alarm.modify(self._sockets, select.EPOLLIN)

    def _run(self) -> None:
        while True:
            self._alarm.poll()
            self._read(self._sockets.poll(0))

    def _read(self, ready: list[tuple[int, int]]) -> None:
        with self._reading:
            for descriptor, _ in ready:
                if lent := self._lent.get(descriptor):
                    with suppress(Exception):  # The socket's own thread meets it again.
                        if lent[0]():
                            continue
                    self._give_back(descriptor)

    def _give_back(self, descriptor: int) -> None:
        self._sockets.unregister(descriptor)
        self._lent.pop(descriptor)[1].set()


def create_receiver() -> Receiver | None:
    """None without epoll, and under Ryu, whose green threads hand over cheaply."""
    return Receiver() if hasattr(select, "epoll") and not ON_RYU else None
