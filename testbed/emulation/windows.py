"""Measuring: which requests send together, and what one such window shows."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...controller.openflow.entries import flow_and_route
from ...controller.rules.compiler import Priority, Table, bucket_bytes
from ...controller.rules.port_masks import SLOTS, slot_of, slot_runs
from ...mechanisms import Decision, Path, Request
from ...mechanisms.timeline import Event, timeline
from ..results.result import Measurement, Timing
from .ovs import dump_rules
from .rig import Rig
from .scaling import frame_size
from .senders.tcp import MAX_CONNECTIONS, sending_tcp
from .senders.udp import LEAST_FRAME, Reception, Stream, send_udp
from .shaping import FULL_FRAME

MAX_WARM_UP = 10  # Seconds.
_SOURCE_PORTS = range(22_016, 32_768)  # Above the receivers', and below those that Linux picks.


class Source(NamedTuple):
    """Traffic of `rate` Mbit/s, in the scenario's units, for a reservation of `reserved`.

    `paths` are the rates of the reservation's paths. `burst` and `packet` are the request's.
    """

    src: str
    dst: str
    protocol: str
    port: int
    rate: float
    reserved: float
    hops: int
    paths: tuple[float, ...] = ()
    burst: float | None = None
    packet: float | None = None

    def frame(self, scale: float, seconds: float) -> int:
        if self.protocol == "tcp":
            return FULL_FRAME
        if stated := self.packet or self.burst:
            return int(min(max(stated, LEAST_FRAME), FULL_FRAME))
        return frame_size((self.reserved or self.rate) * scale, seconds, metered=self.reserved > 0)

    def draining(self, scale: float) -> float:
        """The seconds in which a sender above its rate empties its meter's bucket."""
        if not 0 < self.reserved < self.rate:
            return 0
        depth = max(bucket_bytes(self.reserved * scale), self.burst or 0)
        return depth * 8e-6 / ((self.rate - self.reserved) * scale)

    def work(self, scale: float, seconds: float) -> float:
        """Packets × switches a second. TCP's acknowledgements are packets too."""
        passing = min(self.rate, self.reserved or self.rate)
        megabits = self.rate + passing * self.hops
        if self.protocol == "tcp":
            megabits = 1.5 * passing * (self.hops + 1) if self.reserved else 0
        return megabits * scale * 1e6 / 8 / self.frame(scale, seconds)


def stream_of(source: Source, rig: Rig, scale: float, seconds: float) -> Stream:
    """Its traffic on the wire, from ports that load all its paths."""
    pids = rig.hosts[source.src].pid, rig.hosts[source.dst].pid
    rate, frame = source.rate * scale, source.frame(scale, seconds)
    burst = source.packet if source.burst is None else source.burst
    ports = range(0)
    if len(source.paths) > 1 and source.protocol == "udp":
        ports = _SOURCE_PORTS[: 2 * SLOTS]
    elif len(source.paths) > 1:
        ports = fewest_ports(_SOURCE_PORTS[:MAX_CONNECTIONS], source.paths)
    return Stream(*pids, rig.address(source.dst), source.port, rate, frame, ports, burst)


def warm_up(sources: Sequence[Source], scale: float) -> int:
    """The seconds of traffic that are not measured: TCP gathers speed, and full buckets empty."""
    longest = max(source.draining(scale) for source in sources)
    return min(math.ceil(longest + 0.25), MAX_WARM_UP)


def fewest_ports(ports: range, rates: Sequence[float]) -> range:
    """The first so many ports whose equal traffic misplaces at most 1%, or else the least."""
    runs = slot_runs(rates)
    taken = [0] * len(rates)
    misplaced = []
    for count, slot in enumerate(map(slot_of, ports), 1):
        taken = [so_far + (slot in run) for so_far, run in zip(taken, runs, strict=True)]
        over = (max(n / count - rate / sum(rates), 0) for n, rate in zip(taken, rates, strict=True))
        misplaced.append(max(sum(over), 0.01))
    return ports[: misplaced.index(min(misplaced)) + 1]


def with_windows(
    requests: Sequence[Request], admitted: Callable[[int], bool]
) -> Iterator[Event | list[int]]:
    """The trace's events, with a list of requests wherever those should send together.

    A window comes just before a flow would leave unmeasured, and at the end. It has every live
    flow, and the requests refused since the window before.
    """
    live: dict[int, None] = {}
    unmeasured: set[int] = set()
    for event in timeline(requests):
        if not event.arrives:
            if event.number not in live:
                continue
            if event.number in unmeasured:
                yield sorted(unmeasured.union(live))
                unmeasured.clear()
            del live[event.number]
        yield event
        if event.arrives:
            unmeasured.add(event.number)
            if admitted(event.number):
                live[event.number] = None
    if unmeasured:
        yield sorted(unmeasured.union(live))


@dataclass
class Sums:
    """One source's totals over its windows. Rates are on the wire, and add up window by window."""

    windows: int = 0
    offered: float = 0.0
    delivered: float = 0.0
    sent: int = 0
    received: int = 0
    delay: float = 0.0
    delays: list[float] = field(default_factory=list)  # Each packet's, from a token bucket.
    # By the number of the path, and the node.
    counted: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))

    def count(self, packets: Reception) -> None:
        self.sent += packets.sent
        self.received += len(packets.delays)
        self.delay += sum(packets.delays)

    def measurement(self, protocol: str, scale: float, paths: Sequence[Path] = ()) -> Measurement:
        unit = scale * self.windows
        switches: dict[str, float] = defaultdict(float)
        for (_, node), rate in self.counted.items():
            switches[node] += rate / unit
        return Measurement(
            protocol=protocol,
            offered=self.offered / unit,
            delivered=self.delivered / unit,
            loss=1 - self.received / self.sent if self.sent else None,
            delay_ms=1000 * self.delay / self.received if self.received else None,
            path_rates=tuple(
                min(self.counted.get((number, node), 0.0) for node in path.nodes) / unit
                for number, path in enumerate(paths)
            ),
            switches=dict(switches),
        )

    def beside_bounds(self, decision: Decision, scale: float, link_delay: bool) -> Timing | None:
        """None unless the decision bounds the queueing of UDP packets.

        Sizes are not scaled, so on slower links the same burst queues for longer.
        """
        if not (decision.delay_bound and decision.jitter_bound and self.sent):
            return None
        jitter = decision.jitter_bound / scale
        bound = jitter + link_delay * (decision.delay_bound - decision.jitter_bound)
        delays, any_came = 1000 * np.array(self.delays), bool(self.delays)
        return Timing(
            delay_bound_ms=bound,
            jitter_bound_ms=jitter,
            p99_delay_ms=float(np.quantile(delays, 0.99)) if any_came else None,
            max_delay_ms=float(delays.max()) if any_came else None,
            jitter_ms=float(np.ptp(delays)) if any_came else None,
            within=int((delays <= bound).sum()) / self.sent,
            queueing_only=not link_delay,
        )


class Gauge:
    """Runs windows on a rig. `sums` is by the sources' port.

    `lag` is the furthest that senders fell behind, and `starved` the greatest share of a window
    in which the switches waited for a processor.
    """

    def __init__(self, rig: Rig, scale: float, seconds: int, seed: int) -> None:
        self.sums: dict[int, Sums] = defaultdict(Sums)
        self.windows = 0
        self.lag = self.starved = 0.0
        self._rig = rig
        self._scale = scale
        self._seconds = seconds
        self._seed = seed
        self._bytes: Counter[tuple[int, str]] = Counter()
        self._ports_used: Counter[str] = Counter()

    def measure(
        self, sources: Sequence[Source], ports: dict[int, int], tick: Callable[[float], None]
    ) -> None:
        """Let the sources send together. `ports` gives the source of each live flow's id."""
        tcp = [self._stream(source) for source in sources if source.protocol == "tcp"]
        udp = [self._stream(source) for source in sources if source.protocol == "udp"]
        lead = warm_up(sources, self._scale)
        with sending_tcp(tcp, self._seconds, lead) as finish:
            waited = self._rig.ovs.waited()
            seed = abs(self._seed) + self.windows
            run = send_udp(udp, self._seconds, warm_up=lead, seed=seed, tick=tick)
            for stream, (offered, delivered) in zip(tcp, finish(tick), strict=True):
                self._add(stream, offered, delivered)
            starved = (self._rig.ovs.waited() - waited) / (lead + self._seconds)
        for stream, got in zip(udp, run.receptions, strict=True):
            megabits = stream.frame * 8e-6 / run.seconds
            sums = self._add(stream, got.sent * megabits, len(got.delays) * megabits)
            sums.count(got)
            sums.delays += got.delays if stream.burst is not None else ()
        self.windows += 1
        self.lag, self.starved = max(self.lag, run.lag), max(self.starved, starved)
        self._read_rules(ports, lead + run.seconds)

    def _stream(self, source: Source) -> Stream:
        stream = stream_of(source, self._rig, self._scale, self._seconds)
        if len(source.paths) < 2 or source.protocol == "udp":
            return stream
        # TCP's ports are fresh in each window, as closed ones linger.
        first = self._ports_used[source.src] % (len(_SOURCE_PORTS) - MAX_CONNECTIONS)
        ports = fewest_ports(_SOURCE_PORTS[first : first + MAX_CONNECTIONS], source.paths)
        self._ports_used[source.src] += len(ports)
        return replace(stream, source_ports=ports)

    def _add(self, stream: Stream, offered: float, delivered: float) -> Sums:
        sums = self.sums[stream.port]
        sums.windows += 1
        sums.offered += offered
        sums.delivered += delivered
        return sums

    def _read_rules(self, ports: dict[int, int], seconds: float) -> None:
        self._rig.ovs.refresh_counters()
        totals: Counter[tuple[int, str]] = Counter()
        for node, rules in self._rig.on_each_switch(dump_rules).items():
            for rule in rules:
                if (rule.table, rule.priority) == (Table.RESERVED, Priority.FLOW):
                    totals[rule.cookie, node] += rule.bytes
        for (cookie, node), count in (totals - self._bytes).items():
            id, route = flow_and_route(cookie)
            self.sums[ports[id]].counted[route, node] += count * 8e-6 / seconds
        self._bytes = totals
