"""Port counters: each link's rate, and links that pass probes but nothing else."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from ..model.ports import Hop, Port
from ..openflow.tallies import UNKNOWN

ROUNDS = 4  # For which a link must be fed, and pass nothing but one probe a round.
LEAST_BYTES = 3000  # Sent in each of them; far more than a probe.
LEAST_SECONDS = 0.25  # Answers that queued up together say nothing of a rate.
FRESH_SECONDS = 2.0


class Sample(NamedTuple):
    time: float
    sent: int | None  # Bytes.
    received: int | None  # Packets.


class PortCounters:
    def __init__(self) -> None:
        self._samples: dict[Port, deque[Sample]] = {}

    def take(self, port: Port, time: float, sent: int | None, received: int | None) -> bool:
        """Note a port's counters; whether it has received anything since the last time."""
        samples = self._samples.setdefault(port, deque(maxlen=ROUNDS + 2))
        if samples and time - samples[-1].time < LEAST_SECONDS:
            return False
        samples.append(Sample(time, *(None if n == UNKNOWN else n for n in (sent, received))))
        return any(step > 0 for step in _steps([sample.received for sample in samples][-2:]))

    def forget(self, dpid: int) -> None:
        self._samples = {port: seen for port, seen in self._samples.items() if port.dpid != dpid}

    def rate(self, port: Port) -> float:
        """Mbit/s sent in the last round; 0 if that is unknown."""
        samples = list(self._samples.get(port, ()))[-2:]
        if not (sent := _steps([sample.sent for sample in samples])):
            return 0.0
        return max(sent[0], 0) * 8e-6 / (samples[1].time - samples[0].time)

    def swallowing_since(self, hop: Hop, now: float) -> float | None:
        """Since when the hop has taken traffic in and let none out; None if it has not.

        The far end must be counting the probes, or its counter may only be slow. The answer takes
        in the round before those that passed nothing, since the loss began somewhere within it.
        """
        near, far = (list(self._samples.get(port, ()))[-ROUNDS - 1 :] for port in hop)
        if min(len(near), len(far)) <= ROUNDS:
            return None
        sent, received = _steps([s.sent for s in near]), _steps([s.received for s in far])
        fresh = now - min(near[-1].time, far[-1].time) < FRESH_SECONDS
        fed = min(sent, default=0) >= LEAST_BYTES
        counting = sum(step > 0 for step in received) >= ROUNDS - 1 and min(received) >= 0
        swallows = fresh and fed and counting and sum(received) <= ROUNDS + 1
        return self._samples[hop.out][0].time if swallows else None


def _steps(counts: list[int | None]) -> list[int]:
    """Each count less the one before; none at all if any is unknown."""
    known = [count for count in counts if count is not None]
    return [b - a for a, b in pairwise(known)] if len(known) == len(counts) else []
