"""Senders that can be started and stopped one by one, on a clock that can stand still."""

import time
from collections.abc import Callable
from contextlib import ExitStack

from ..shaping import FULL_FRAME
from .tcp import SEGMENT, TcpTraffic
from .udp import Receivers, Reception, Stream, payload, sending

DRAIN_SECONDS = 0.1  # The longest wait for packets that are on their way when a sender stops.

Clock = Callable[[], float]


class UdpSender:
    """Evenly spaced packets. `offered` and `delivered` count the bytes of whole frames."""

    def __init__(self, stack: ExitStack, stream: Stream, clock: Clock) -> None:
        self.reception = Reception()
        self._stream, self._clock = stream, clock
        self._receivers = Receivers(stack, [stream], [self.reception])
        self._send = sending(stack, stream)
        self._gap = stream.frame * 8e-6 / stream.rate
        # Senders that begin together must not stay in step.
        self._due = clock() + self._gap * (stream.port * 0.618 % 1)

    @property
    def offered(self) -> int:
        return self.reception.sent * self._stream.frame

    @property
    def delivered(self) -> int:
        return len(self.reception.delays) * self._stream.frame

    def take_turn(self) -> None:
        while self._due <= self._clock():
            self._due += self._gap
            try:
                self._send(payload(self._stream, counts=True))
            except BlockingIOError:
                return
            self.reception.sent += 1

    def read(self, timeout: float = 0) -> None:
        self._receivers.read(timeout)


class TcpSender:
    """Its connections last as long as it does. What is due counts as offered."""

    def __init__(self, stack: ExitStack, stream: Stream, clock: Clock) -> None:
        self.reception = Reception()
        self._traffic = TcpTraffic(stack, [stream], clock)
        self._clock, self._began = clock, clock()
        self._speed = stream.rate * 1e6 / 8

    @property
    def offered(self) -> int:
        return int((self._clock() - self._began) * self._speed / FULL_FRAME) * FULL_FRAME

    @property
    def delivered(self) -> int:
        return self._traffic.received * FULL_FRAME // SEGMENT

    def take_turn(self) -> None:
        self._traffic.take_turn(0)

    def read(self, timeout: float = 0) -> None:
        self._traffic.take_turn(timeout)


Sender = UdpSender | TcpSender


def drain(senders: list[Sender]) -> None:
    """Wait until what they offered has arrived, or else for DRAIN_SECONDS."""
    deadline = time.monotonic() + DRAIN_SECONDS
    for sender in senders:
        sender.read()
        while sender.delivered < sender.offered and (left := deadline - time.monotonic()) > 0:
            sender.read(left)
