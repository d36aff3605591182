"""Poisson and token-bucket UDP between Mininet hosts, with its rate, loss and one-way delay.

One process sends and receives for every host. All hosts share a clock, and the kernel stamps
each arrival, so a delay does not include the time that a packet waits to be read.
"""

import heapq
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from ..isolation import socket_in
from ..ovs import SO_RCVBUFFORCE

HEADERS = 14 + 20 + 8
LEAST_FRAME = 64
QUIET_SECONDS = 0.3  # The queues are taken to be empty after this long without an arrival.

_SO_TIMESTAMPNS = 35
_STAMP = struct.Struct("=q?")  # When it was sent, in ns, and whether it counts.
_TIMESPEC = struct.Struct("@ll")
_READ_EVERY = 0.02
_CATCH_UP = 0.001  # A burst this late does not put the next one off, or the rate would fall short.


@dataclass(frozen=True)
class Stream:
    """`rate` Mbit/s of `frame`-byte frames, from the host with one pid to a port on another.

    UDP packets take turns among the `source_ports`, and TCP has a connection from each. Without
    any there is one, which the kernel picks, as it does for TCP from port 0. With a `burst`, in
    bytes, it empties a token bucket of that depth whenever the bucket is full.
    """

    sender: int
    receiver: int
    address: str
    port: int
    rate: float
    frame: int
    source_ports: Sequence[int] = ()
    burst: float | None = None

    @property
    def family(self) -> int:
        """With IPv6 there can be no `source_ports`."""
        return socket.AF_INET6 if ":" in self.address else socket.AF_INET


@dataclass
class Reception:
    """Of the packets sent after the warm-up: how many, and when each arrived and how late, in s."""

    sent: int = 0
    arrivals: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Run:
    """`seconds` is the time that sending really took, and `lag` the furthest it fell behind."""

    receptions: list[Reception]
    seconds: float
    lag: float


def send_udp(
    streams: Sequence[Stream],
    seconds: float,
    *,
    warm_up: float = 0.0,
    seed: int = 0,
    tick: Callable[[float], None] = lambda elapsed: None,
) -> Run:
    """Send every stream for `warm_up` and then `seconds`, calling `tick` a few times a second.

    A stream without a `burst` is a Poisson process conditioned on its count, that is, sorted
    uniform times. So it has a Poisson process's bursts, and yet offers exactly its rate.
    """
    poisson = _schedule(streams, warm_up, seconds, seed)
    receptions = [Reception() for _ in streams]
    with ExitStack() as stack:
        receivers = Receivers(stack, streams, receptions)
        senders = [sending(stack, stream) for stream in streams]
        start = time.monotonic()
        lag = next_read = next_tick = 0.0
        for due, owner in _with_bursts(*poisson, streams, warm_up, seconds, seed, start):
            while (now := time.monotonic() - start) < due or now >= next_read:
                if now < next_read:
                    time.sleep(min(due, next_read) - now)
                    continue
                receivers.read(0)
                if now >= next_tick:
                    next_tick = now + 0.25
                    tick(now)
                next_read = time.monotonic() - start + _READ_EVERY
            lag = max(lag, now - due)
            counts = due >= warm_up
            try:
                senders[owner](payload(streams[owner], counts=counts))
            except BlockingIOError:
                continue
            receptions[owner].sent += counts
        took = max(time.monotonic() - start - warm_up, seconds)
        while streams and receivers.read(QUIET_SECONDS):
            pass
    return Run(receptions, took, lag)


def payload(stream: Stream, *, counts: bool) -> bytes:
    """A packet's bytes, which say when it was sent and whether it is measured."""
    headers = HEADERS + 20 * (stream.family == socket.AF_INET6)
    return _STAMP.pack(time.time_ns(), counts).ljust(stream.frame - headers, b"\0")


def sending(stack: ExitStack, stream: Stream) -> Callable[[bytes], int]:
    """What sends one payload. A raw socket stands in for a socket on each of many ports."""
    how = (socket.SOCK_RAW, socket.IPPROTO_RAW) if stream.source_ports else (socket.SOCK_DGRAM, 0)
    sender = stack.enter_context(socket_in(stream.sender, *how, stream.family))
    sender.setblocking(False)
    target = (stream.address, stream.port)
    if not stream.source_ports:
        return lambda payload: sender.sendto(payload, target)
    # The kernel fills in the length, the checksum and the source address.
    ip = struct.pack("!B7xBB6x4s", 0x45, 64, socket.IPPROTO_UDP, socket.inet_aton(stream.address))
    length = stream.frame - HEADERS + 8
    headers = cycle(ip + struct.pack("!4H", p, stream.port, length, 0) for p in stream.source_ports)
    return lambda payload: sender.sendto(next(headers) + payload, target)


def _schedule(
    streams: Sequence[Stream], warm_up: float, seconds: float, seed: int
) -> tuple[list[float], list[int]]:
    draw = np.random.default_rng(seed)
    per_second = np.array([stream.rate * 1e6 / 8 / stream.frame for stream in streams])
    times, owners = [], []
    for begin, length, least in ((0, warm_up, 0), (warm_up, seconds, 1)):
        counts = np.maximum(np.rint(per_second * length), least).astype(np.int64)
        counts[[stream.burst is not None for stream in streams]] = 0
        times.append(np.sort(draw.uniform(begin, begin + length, counts.sum())))
        owners.append(draw.permutation(np.repeat(np.arange(len(streams)), counts)))
    return np.concatenate(times).tolist(), np.concatenate(owners).tolist()


def _with_bursts(
    times: list[float],
    owners: list[int],
    streams: Sequence[Stream],
    warm_up: float,
    seconds: float,
    seed: int,
    start: float,
) -> Iterator[tuple[float, int]]:
    """When each packet is due, and whose it is: those scheduled, and the token buckets' among them.

    A burst is timed from when the one before really left, so a held-up sender still conforms.
    The last is cut short so that a stream offers its rate, but at least one whole burst counts.
    """
    draw = np.random.default_rng(seed)
    waiting = []
    for owner, stream in enumerate(streams):
        if stream.burst is not None:
            frames = max(int(stream.burst // stream.frame), 1)
            gap = stream.frame * 8e-6 / stream.rate
            left = max(round(seconds / gap), frames)
            spare = seconds - (left - 1) // frames * frames * gap
            counted = warm_up + draw.uniform(0, min(spare, frames * gap) / 2)
            waiting.append((counted % (frames * gap), owner, frames, gap, left))
    heapq.heapify(waiting)
    for due, scheduled in zip([*times, warm_up + seconds], [*owners, None], strict=True):
        while waiting and waiting[0][0] < due:
            begins, owner, frames, gap, left = waiting[0]
            full = begins
            for sent in range(min(frames, left)):
                yield begins, owner
                full = max(full, time.monotonic() - start - sent * gap - _CATCH_UP)
                left -= begins >= warm_up
            heapq.heapreplace(waiting, (full + frames * gap, owner, frames, gap, left))
        if scheduled is not None:
            yield due, scheduled


class Receivers:
    def __init__(
        self, stack: ExitStack, streams: Sequence[Stream], receptions: Sequence[Reception]
    ) -> None:
        self._poller = stack.enter_context(select.epoll())
        self._sockets = {}
        for stream, reception in zip(streams, receptions, strict=True):
            receiver = stack.enter_context(socket_in(stream.receiver, family=stream.family))
            receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 * 2**20)
            receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            receiver.setblocking(False)
            receiver.bind((stream.address, stream.port))
            self._poller.register(receiver, select.EPOLLIN)
            self._sockets[receiver.fileno()] = receiver, reception

    def read(self, timeout: float) -> bool:
        """Take in what has arrived, waiting up to `timeout` for the first of it."""
        ready = self._poller.poll(timeout)
        for descriptor, _ in ready:
            receiver, reception = self._sockets[descriptor]
            while True:
                try:
                    data, extras, _, _ = receiver.recvmsg(_STAMP.size, 64)
                except BlockingIOError:
                    break
                sent, counts = _STAMP.unpack(data)
                if counts:
                    whole, nanoseconds = _TIMESPEC.unpack(extras[0][2])
                    reception.arrivals.append(whole + nanoseconds / 1e9)
                    reception.delays.append((whole * 10**9 + nanoseconds - sent) / 1e9)
        return bool(ready)
