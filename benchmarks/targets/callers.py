"""HTTP clients that cost little themselves, since they share the cores with what they measure."""

import json
import selectors
import socket
import time
from collections.abc import Iterable
from typing import Any, NamedTuple


class Answer(NamedTuple):
    status: int
    body: bytes
    seconds: float


def call(method: str, route: str, body: Any = None) -> bytes:
    data = b"" if body is None else json.dumps(body).encode()
    head = f"{method} {route} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(data)}\r\n\r\n".encode() + data


class _Caller:
    """One connection, which is kept open for as long as the server allows."""

    def __init__(self, port: int, selector: selectors.BaseSelector) -> None:
        self._port, self._selector = port, selector
        self._socket: socket.socket | None = None

    def ask(self, number: int, request: bytes) -> None:
        self.number, self._data, self._asked = number, bytearray(), time.perf_counter()
        if self._socket is None:
            self._socket = socket.create_connection(("127.0.0.1", self._port))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(self._socket, selectors.EVENT_READ, self)
        self._socket.sendall(request)

    def listen(self) -> Answer | None:
        assert self._socket
        if not (more := self._socket.recv(2**20)):
            raise ConnectionError("the server closed the connection without an answer")
        self._data += more
        if (end := self._data.find(b"\r\n\r\n")) < 0:
            return None
        head = self._data[: end + 2].lower()
        length = int(head.partition(b"content-length:")[2].partition(b"\r")[0])
        if len(self._data) < end + 4 + length:
            return None
        seconds = time.perf_counter() - self._asked
        if b"connection: close" in head:
            self.close()
        return Answer(int(head[9:12]), bytes(self._data[end + 4 :]), seconds)

    def close(self) -> None:
        if self._socket:
            self._selector.unregister(self._socket)
            self._socket.close()
            self._socket = None


def send_all(port: int, requests: Iterable[bytes], clients: int = 1) -> tuple[list[Answer], float]:
    """The answers in order, and the seconds in all. Each client asks again once it is answered."""
    waiting = enumerate(requests)
    answers: dict[int, Answer] = {}
    with selectors.DefaultSelector() as selector:
        start = time.perf_counter()
        for _, request in zip(range(clients), waiting, strict=False):
            _Caller(port, selector).ask(*request)
        while selector.get_map():
            if not (ready := selector.select(120)):
                raise TimeoutError("the server did not answer in 120 s")
            for key, _ in ready:
                caller = key.data
                if answer := caller.listen():
                    answers[caller.number] = answer
                    if following := next(waiting, None):
                        caller.ask(*following)
                    else:
                        caller.close()
        return [answers[number] for number in sorted(answers)], time.perf_counter() - start


def percentile(samples: Iterable[float], share: float) -> float:
    ordered = sorted(samples)
    return ordered[min(int(share * len(ordered)), len(ordered) - 1)]
