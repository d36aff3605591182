"""Where a flow's packets are counted, and reading those counters out of switches' answers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..model.flow import Flow
from ..model.ports import Hop, Port
from ..openflow.entries import route_cookie
from ..openflow.tallies import Count, Tallies
from ..rules.compiler import BACKWARD, bucket_bytes, rate_back, stated_bucket
from .gauge import Gauge, Reading


@dataclass(frozen=True)
class Track:
    """One direction of one route: the flow's own packets, or with `acks` those that come back.

    With no hops, one rule both takes the packets in and lets them out, so only the meter can say
    how many left.
    """

    cookie: int
    meter: int
    entry: Port
    hops: tuple[Hop, ...]
    acks: bool
    gauge: Gauge

    def switches(self) -> list[int]:
        """Those to ask: the two ends, and during a stall all, to find where the packets stop."""
        later = self.hops if self.gauge.stall else self.hops[-1:]
        return [self.entry.dpid, *(hop.into.dpid for hop in later)]

    def lacking(self, answers: Mapping[int, Tallies]) -> Iterator[int]:
        """The switches at its ends that have answered without its rule."""
        for port in (self.entry, self.hops[-1].into) if self.hops else ():
            if not answers[port.dpid].refused and not self._counts(answers[port.dpid], port):
                yield port.dpid

    def read(self, answers: Mapping[int, Tallies], asked: float, answered: float) -> None:
        """Give the gauge its reading. Both ends must be among the `answers`."""
        entered = left = None
        between: tuple[int | None, ...] = ()
        if self.hops:
            entered, left = (self._sum(answers, port) for port in (self.entry, self.hops[-1].into))
            if self.gauge.stall:
                counts = (self._sum(answers, hop.into) for hop in self.hops[:-1])
                between = tuple(count and count.packets for count in counts)
        elif meter := answers[self.entry.dpid].meters.get(self.meter):
            entered, left = meter
        if entered is None or left is None:
            self.gauge.forget()
        else:
            self.gauge.take(Reading(asked, answered, entered, left, between))

    def lossy_hops(self) -> set[Hop]:
        """In the flow's own direction, which is the one that a path is chosen in."""
        hops = (self.hops[number] for number in self.gauge.lossy_hops(len(self.hops)))
        return {hop.reverse() if self.acks else hop for hop in hops}

    def _counts(self, answer: Tallies, port: Port) -> list[Count | None]:
        return [
            rule.counted
            for rule in answer.rules.get(self.cookie, ())
            if rule.in_port == port.number and (rule.priority in BACKWARD) == self.acks
        ]

    def _sum(self, answers: Mapping[int, Tallies], port: Port) -> Count | None:
        if (answer := answers.get(port.dpid)) is None:
            return None
        counts = self._counts(answer, port)
        known = [count for count in counts if count is not None]
        if len(known) < len(counts) or (answer.refused and not counts):
            return None
        return Count(sum(count.packets for count in known), sum(count.bytes for count in known))


def tracks_of(flow: Flow, scale: float, *, fresh: bool) -> Iterator[Track]:
    """`scale` is as in Settings, and `fresh` as in Gauge."""
    for number, route in enumerate(flow.routes):
        cookie, delay = route_cookie(flow.id, number), sum(route.delays) / 1000
        rate = route.rate * scale
        depth = stated_bucket(flow.request, scale) or bucket_bytes(rate)
        gauge = Gauge(rate * 1e6 / 8, depth, delay, fresh=fresh)
        yield Track(cookie, flow.meters[number], flow.src.port, route.hops, False, gauge)
        if flow.ack_meters and route.hops:
            back = tuple(hop.reverse() for hop in route.hops[::-1])
            rate = rate_back(route) * scale
            gauge = Gauge(rate * 1e6 / 8, bucket_bytes(rate), delay)
            yield Track(cookie, flow.ack_meters[number], flow.dst.port, back, True, gauge)
