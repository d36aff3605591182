"""Playing a calendar on real packets, in compressed time.

The trace's clock moves in ticks. At each, the controller decides what has arrived and brings the
switches up to that moment. Then every flow with room at that moment sends for the tick's length.
The packets' clock stands still while the controller works, so a slow machine loses none by it.
"""

import math
import time
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from ...mechanisms import Decision, Request
from .rig import Rig
from .senders.clocked import Sender, TcpSender, UdpSender, drain
from .windows import Source, Sums, stream_of

TICK_SECONDS = 0.1
MOST_SECONDS = 600  # A longer calendar is compressed further.
_TURN_SECONDS = 0.002
_REFUSED_TICKS = 2  # A refused request sends for so long, to show what gets through.

Moment = tuple[float, list[Source]]  # A time in the trace, and what sends in its tick.


def moments(
    requests: Sequence[Request],
    decisions: Sequence[Decision],
    seconds: float,
    stay: float,
    source: Callable[[int, Decision], Source],
    cuts: Sequence[float] = (),
) -> tuple[list[Moment], float]:
    """The ticks that play a trace so that a `stay` takes `seconds`, and the trace's time in each.

    A request that falls between two ticks gets one of its own, so that each is measured. Flows
    with no end are played until the last of the `cuts`, at which links go or come back.
    """
    wished = [request.start or request.time or 0.0 for request in requests]
    pieces = [piece for decision in decisions for piece in decision.schedule]
    edges = [*wished, *(t for p in pieces for t in (p.start, p.end) if t < math.inf)]
    first, last = min(edges), max(edges)
    if last == first or any(piece.end == math.inf for piece in pieces):
        last = max([last, *cuts])
        last += max((last - first) / 10, 1)
    whole = min(seconds * max((last - first) / stay, 1), max(MOST_SECONDS, seconds))
    ticks, step = np.linspace(first, last, round(whole / TICK_SECONDS), False, retstep=True)
    times = ticks.tolist()
    for decision, start in zip(decisions, wished, strict=True):
        spans = [(piece.start, piece.end) for piece in decision.schedule] or [(start, math.inf)]
        if not any(np.diff(np.searchsorted(times, span)).item() for span in spans):
            insort(times, spans[0][0])
    sources: list[list[Source]] = [[] for _ in times]
    for number, decision in enumerate(decisions):
        for piece in decision.schedule:
            sends = source(number, Decision(piece.paths))
            for tick in range(*np.searchsorted(times, (piece.start, piece.end))):
                sources[tick].append(sends)
        if not decision.admitted:
            for sending in sources[bisect_left(times, wished[number]) :][:_REFUSED_TICKS]:
                sending.append(source(number, decision))
    return [moment for moment in zip(times, sources, strict=True) if moment[1]], float(step)


class Player:
    """`sums` are by the sources' port, and `lag` is the furthest that the senders fell behind."""

    def __init__(self, rig: Rig, scale: float, seconds: int) -> None:
        self.sums: dict[int, Sums] = defaultdict(Sums)
        self.lag = 0.0
        self._stream = partial(stream_of, rig=rig, scale=scale, seconds=seconds)
        self._time = 0.0
        self._running: dict[Source, tuple[Sender, ExitStack]] = {}

    def keep_only(self, sources: Sequence[Source]) -> None:
        """Stop every other source. Call it before their rules go."""
        over = {source: self._running.pop(source) for source in self._running.keys() - {*sources}}
        drain([sender for source, (sender, _) in over.items() if source.rate <= source.reserved])
        for source, (sender, stack) in over.items():
            sender.read()
            sums, megabits = self.sums[source.port], 8e-6 / TICK_SECONDS
            sums.offered += sender.offered * megabits
            sums.delivered += sender.delivered * megabits
            sums.count(sender.reception)
            stack.close()

    def play(self, sources: Sequence[Source]) -> None:
        """Let them send for one tick, which counts as a window."""
        for source in sources:
            self.sums[source.port].windows += 1
            if source not in self._running:
                kind, stack = TcpSender if source.protocol == "tcp" else UdpSender, ExitStack()
                self._running[source] = kind(stack, self._stream(source), lambda: self._time), stack
        senders = [sender for sender, _ in self._running.values()]
        end, last = self._time + TICK_SECONDS, time.monotonic()
        while self._time < end:
            time.sleep(max(last + _TURN_SECONDS - time.monotonic(), 0))
            passed, last = time.monotonic() - last, time.monotonic()
            self.lag = max(self.lag, passed - _TURN_SECONDS)
            # After a stall the clock does not catch up, or the burst would overflow a queue.
            self._time = min(self._time + min(passed, 5 * _TURN_SECONDS), end)
            for sender in senders:
                sender.take_turn()
        for sender in senders:
            sender.read()
