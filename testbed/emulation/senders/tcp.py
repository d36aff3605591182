"""Paced TCP between Mininet hosts, with the rate that is offered and the rate that arrives.

One process sends and receives for every host, and sleeps between its turns. iperf3 would not do:
some of its versions keep a core busy for each paced connection.
"""

import multiprocessing
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from ....topologies.errors import EmulationError
from ...forking import flush_output, portable
from ..isolation import socket_in
from ..shaping import FULL_FRAME
from .udp import Stream

MAX_CONNECTIONS = 128  # Of one stream.
SEGMENT = 1448  # A full frame's payload, with TCP timestamps on.
# Against its meter, TCP stalls for a timeout or two and then catches up from the bucket. So at any
# moment it may be half a second behind, and only a window this long shows its rate to within 5%.
POLICED_SECONDS = 15
_TURN_SECONDS = 0.01
_PAYLOAD = memoryview(bytes(2048 * SEGMENT))
_RESET_ON_CLOSE = struct.pack("@ii", 1, 0)


class Rates(NamedTuple):
    """Mbit/s, in whole frames."""

    offered: float
    delivered: float


@contextmanager
def sending_tcp(
    streams: Sequence[Stream], seconds: int, warm_up: int
) -> Iterator[Callable[[Callable[[float], None]], list[Rates]]]:
    """Start the connections of each stream, and yield a function that waits for their rates.

    Only what is sent and read after the warm-up counts. A connection that is never made offers
    and delivers nothing.
    """
    if not streams:
        yield lambda tick: []
        return
    context = multiprocessing.get_context("fork")
    answers, answering = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(streams, seconds, warm_up, answering))
    flush_output()
    process.start()
    answering.close()

    def answer() -> list[Rates]:
        try:
            rates: list[Rates] | BaseException = answers.recv()
        except EOFError:
            raise EmulationError("the process that sends TCP died") from None
        if isinstance(rates, BaseException):
            raise rates
        return rates

    def finish(tick: Callable[[float], None]) -> list[Rates]:
        while not answers.poll(0.25):
            tick(min(time.monotonic() - began, warm_up + seconds))
        return answer()

    try:
        answer()  # The first is empty, and says that the traffic has begun.
        began = time.monotonic()
        yield finish
    finally:
        process.kill()
        process.join()
        answers.close()


def _measure(streams: Sequence[Stream], seconds: int, warm_up: int, answering: Connection) -> None:
    try:
        Path("/proc/self/comm").write_text("tcp-traffic")
        with ExitStack() as stack:
            traffic = TcpTraffic(stack, streams)
            answering.send([])
            traffic.measure(warm_up)
            rates = traffic.measure(seconds)
        answering.send(rates)
    except Exception as error:
        answering.send(portable(error, "the process that sends TCP"))


@dataclass
class _Count:
    """A stream's bytes of payload in the present measurement."""

    sent: int = 0
    received: int = 0


@dataclass
class _Sender:
    """A connection that writes a segment every `gap` seconds, and catches up after a stall."""

    socket: socket.socket
    count: _Count
    gap: float
    due: float  # When its next byte is.

    def take_turn(self, now: float) -> None:
        if now >= self.due:
            segments = int((now - self.due) / self.gap) + 1
            with suppress(OSError):  # Its buffer is full, or the connection has broken.
                written = self.socket.send(_PAYLOAD[: segments * SEGMENT])
                self.count.sent += written
                self.due += written / SEGMENT * self.gap


class TcpTraffic:
    def __init__(
        self,
        stack: ExitStack,
        streams: Sequence[Stream],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stack = stack
        self._clock = clock
        self._poller = stack.enter_context(select.epoll())
        self._when_ready: dict[int, Callable[[], None]] = {}
        self._senders: list[_Sender] = []
        self._counts = [_Count() for _ in streams]
        self._buffer = bytearray(len(_PAYLOAD))
        for stream, count in zip(streams, self._counts, strict=True):
            listener = self._own(socket_in(stream.receiver, socket.SOCK_STREAM))
            listener.bind((stream.address, stream.port))
            listener.listen(MAX_CONNECTIONS)
            self._watch(listener, select.EPOLLIN, partial(self._accept, listener, count))
            self._connect(stream, count)

    def measure(self, seconds: float) -> list[Rates]:
        """Send for this long, and return each stream's rates meanwhile."""
        for count in self._counts:
            count.sent = count.received = 0
        start = turn = time.monotonic()
        while (now := time.monotonic()) < start + seconds:
            if now >= turn:
                turn = now + _TURN_SECONDS
                for sender in self._senders:
                    sender.take_turn(now)
            self._poll(min(turn, start + seconds) - now)
        unit = FULL_FRAME / SEGMENT * 8e-6 / (now - start)
        return [Rates(count.sent * unit, count.received * unit) for count in self._counts]

    @property
    def received(self) -> int:
        """Bytes of payload, of all the streams."""
        return sum(count.received for count in self._counts)

    def take_turn(self, timeout: float) -> None:
        """Write what is due by the clock, and wait so long for something to read."""
        for sender in self._senders:
            sender.take_turn(self._clock())
        self._poll(timeout)

    def _poll(self, timeout: float) -> None:
        for descriptor, _ in self._poller.poll(timeout):
            self._when_ready[descriptor]()

    def _own(self, end: socket.socket) -> socket.socket:
        self._stack.enter_context(end).setblocking(False)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # What is still unsent at the end must not spill into the next window.
        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        return end

    def _watch(self, end: socket.socket, event: int, then: Callable[[], None]) -> None:
        self._poller.register(end, event)
        self._when_ready[end.fileno()] = then

    def _connect(self, stream: Stream, count: _Count) -> None:
        """Connections share the rate equally, and take turns so that they do not burst at once."""
        ports = stream.source_ports or [0]
        gap = FULL_FRAME * 8e-6 / stream.rate
        for number, port in enumerate(ports):
            end = self._own(socket_in(stream.sender, socket.SOCK_STREAM))
            # Named, so that results do not follow the machine's default.
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            if port:
                end.bind(("", port))
            with suppress(BlockingIOError):
                end.connect((stream.address, stream.port))
            begin = partial(self._begin, end, count, gap * len(ports), gap * number)
            self._watch(end, select.EPOLLOUT, begin)

    def _begin(self, end: socket.socket, count: _Count, gap: float, wait: float) -> None:
        self._poller.unregister(end)
        if not end.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._senders.append(_Sender(end, count, gap, self._clock() + wait))

    def _accept(self, listener: socket.socket, count: _Count) -> None:
        with suppress(BlockingIOError, ConnectionError):
            end = self._own(listener.accept()[0])
            self._watch(end, select.EPOLLIN, partial(self._read, end, count))

    def _read(self, end: socket.socket, count: _Count) -> None:
        try:
            read = end.recv_into(self._buffer, 0, socket.MSG_TRUNC)  # Counts without copying.
        except BlockingIOError:
            return
        except OSError:
            read = 0
        count.received += read
        if not read:
            self._poller.unregister(end)
