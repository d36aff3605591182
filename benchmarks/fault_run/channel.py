"""A switch's connection to a controller, through a relay that can stall or break it."""

import socket
import threading
from contextlib import suppress


class Channel:
    """One daemon runs every switch, so this is the only way to silence one of them alone.

    While `passing` is clear, bytes wait in both directions and the connection stays open.
    """

    def __init__(self, port: int) -> None:
        self._port = port
        self._door = socket.create_server(("127.0.0.1", 0))
        self.target = f"tcp:127.0.0.1:{self._door.getsockname()[1]}"
        self.passing = threading.Event()
        self.passing.set()
        self._ends: tuple[socket.socket, ...] = ()
        threading.Thread(target=self._serve, daemon=True).start()

    def hang_up(self) -> None:
        _shut(*self._ends)

    def _serve(self) -> None:
        while True:
            switch, _ = self._door.accept()
            self.passing.wait()
            threading.Thread(target=self._join, args=(switch,), daemon=True).start()

    def _join(self, switch: socket.socket) -> None:
        address = "127.0.0.1", self._port
        with suppress(OSError), switch, socket.create_connection(address) as controller:
            self._ends = switch, controller
            back = threading.Thread(target=self._copy, args=(controller, switch), daemon=True)
            back.start()
            self._copy(switch, controller)
            back.join()

    def _copy(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                self.passing.wait()
                sink.sendall(data)
        self.passing.wait()
        _shut(source, sink)


def _shut(*ends: socket.socket) -> None:
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
