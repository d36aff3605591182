"""The rule compiler: from flows to what each switch should hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from ...mechanisms import Request
from ..model.flow import Flow
from ..model.match import TCP, UDP, Match
from ..model.policy import Policy
from ..model.ports import Endpoint, Hop, Port
from ..openflow.entries import (
    Action,
    Fields,
    Meter,
    Placed,
    Rule,
    route_cookie,
)
from .ip_match import ip_fields
from .port_masks import port_masks, slot_runs

RESERVED_DSCP = 46  # Expedited forwarding.
PACKET_IN_METER, PROBE_METER, ARP_METER, FIRST_FLOW_METER = 1, 2, 3, 4

# A meter's bucket holds this much of its rate. With less,
# TCP cannot make up for a retransmission timeout (200 ms on Linux) after a run of drops.
BURST_SECONDS = 0.25
LEAST_BURST = 15_140  # Bytes: ten full frames, TCP's first window.

# A stated burst gets this much of the stated rate on top. A meter's clock ticks in milliseconds,
# and packets bunch up on their way to it, so an exact bucket would drop some that conform.
BUNCHING_SECONDS = 0.005

# A TCP flow's acknowledgements may take this share of its rate, unbooked, on the way back:
# one 66-byte frame for every full frame is 4.4%.
ACK_SHARE = 0.05


class Table(IntEnum):
    RESERVED = 0  # Forwards reserved traffic, and takes the reserved mark off everything else.
    SOURCE = 1  # Decides by a packet's origin whether it goes on, and who must see it.
    DELIVER = 2  # Forwards unreserved traffic by its destination MAC address.


class Priority(IntEnum):
    CABLE_PROBE = 1010
    PROBE = 1000
    NEIGHBOUR_BYPASS = 910
    FLOW = 900
    PORTLESS = 890
    ACK = 800
    UNMARK = 700
    CABLE = 510
    CABLE_DROP = 500
    LOOP_PROBE = 460
    BLOCKED = 450
    HOST_NEIGHBOUR = 430
    NEW_NEIGHBOUR = 420
    REFUSED = 400
    POLICY = 300
    HOST_ARP = 230
    NEEDS_LEARNING = 220
    HOST = 200
    OFF_TREE = 120
    RELAYED_ARP = 110
    FLOOD = 100
    UNKNOWN_ARP = 50
    MISS = 0


# As plain numbers, which are quicker to hash: a rule's key is looked up many times.
_RESERVED, _FLOW, _ACK = int(Table.RESERVED), int(Priority.FLOW), int(Priority.ACK)


def bucket_bytes(rate: float) -> float:
    """The depth of the meter for `rate` Mbit/s on the wire."""
    return max(rate * 1e6 / 8 * BURST_SECONDS, LEAST_BURST)


def stated_bucket(request: Request, scale: float) -> float | None:
    """The depth in bytes of the meter for a request's own `burst`; None if it states none.

    Only delay bounds put a price on a burst, so without them it cannot deepen the usual bucket.
    """
    if request.burst is None:
        return None
    rate = request.rate * scale
    depth = (
        max(request.burst, request.packet or LEAST_BURST / 10) + rate * 1e6 / 8 * BUNCHING_SECONDS
    )
    return depth if request.delay_bounded else min(depth, bucket_bytes(rate))


def has_acks(match: Match) -> bool:
    return match.protocol in (TCP, None)


def _share(src: str, dst: str, match: Match, by_src: bool, slots: range | None) -> list[Fields]:
    """The fields of each rule for the TCP and UDP packets with a port in `slots`; None for all."""
    src, dst = match.ranges(src, dst)
    if slots is None:
        return [ip_fields(src, dst, match)]
    src_port, dst_port = match.src_port, match.dst_port
    return [
        ip_fields(src, dst, (protocol, mask, dst_port) if by_src else (protocol, src_port, mask))
        for protocol in (TCP, UDP)
        if match.protocol in (protocol, None)
        for mask in port_masks(slots)
    ]


def rules_per_hop(match: Match, rates: Sequence[float]) -> list[int]:
    """How many rules `Pipeline.flow` puts on each switch of each route, given their rates."""
    if len(rates) == 1:
        return [1 + has_acks(match)]
    kinds = (2 if match.protocol is None else 1) + has_acks(match)
    counts = [kinds * len(list(port_masks(slots))) for slots in slot_runs(rates)]
    counts[0] += match.protocol is None
    return counts


@lru_cache(4096)
def _forwarding(
    first: bool, last: bool, queue: int, port: int, mac: str | None
) -> tuple[Action, ...]:
    """Mark at the first switch. At the last, unmark, and address the frame to the host's `mac`."""
    marking: list[Action] = [("dscp", 0 if last else RESERVED_DSCP)] if first or last else []
    if last and mac:
        marking.append(("eth_dst", mac))
    return (*marking, *([("queue", queue)] if queue else []), ("output", port))


@dataclass(frozen=True)
class Pipeline:
    """`queue` is the switches' queue for reserved traffic, and 0 sets none.

    `mac_for` gives the MAC address to put on a flow's frames as they leave for a host, if any. A
    sender in another subnet addresses them to its router, which the flow's path leaves out.
    """

    best_effort: bool = True
    queue: int = 1
    scale: float = 1.0
    policies: Sequence[Policy] = ()
    mac_for: Callable[[Endpoint], str | None] = lambda end: None

    def flow(self, flow: Flow) -> list[Placed]:
        """Each route's meter and rules on every hop, and the same for its acknowledgements.

        Every hop of a split flow tests the same port bits, so a packet keeps to one route
        wherever routes meet, and cannot loop. A connection's acknowledgements retrace its route.
        """
        placed: list[Placed] = []
        if flow.state != "up":
            return placed
        src, dst, match, routes = flow.src, flow.dst, flow.match, flow.routes
        by_src, depth = match.src_port is None, stated_bucket(flow.request, self.scale)
        runs = slot_runs([route.rate for route in routes]) if len(routes) > 1 else [None]
        for number, route in enumerate(routes):
            cookie, meter, slots = route_cookie(flow.id, number), flow.meters[number], runs[number]
            placed.append((src.port.dpid, self._meter(meter, route.rate, depth)))
            way = (cookie, meter, src.port, route.hops, dst)
            for fields in _share(src.address, dst.address, match, by_src, slots):
                placed += self._chain(_FLOW, fields, *way, flow.idle)
            if slots and number == 0 and match.protocol is None:
                fields = ip_fields(*match.ranges(src.address, dst.address), match)
                placed += self._chain(Priority.PORTLESS, fields, *way, flow.idle)
            if flow.ack_meters:
                meter, back = flow.ack_meters[number], match.reverse()._replace(protocol=TCP)
                placed.append((dst.port.dpid, self._meter(meter, route.rate * ACK_SHARE)))
                hops = tuple(hop.reverse() for hop in route.hops[::-1])
                way = (cookie, meter, dst.port, hops, src)
                for fields in _share(dst.address, src.address, back, not by_src, slots):
                    placed += self._chain(_ACK, fields, *way, 0)
        return placed

    def _meter(self, id: int, rate: float, depth: float | None = None) -> Meter:
        kbits = min(math.ceil(round(rate * self.scale * 1000, 6)) or 1, 2**32 - 1)
        burst = math.ceil((depth or bucket_bytes(kbits / 1000)) * 8 / 1000)
        return Meter(id, kbits, min(burst, 2**32 - 1))

    def _chain(
        self,
        priority: int,
        fields: Fields,
        cookie: int,
        meter: int,
        entry: Port,
        hops: Sequence[Hop],
        exit: Endpoint,
        idle: int,
    ) -> list[Placed]:
        """Meter and mark at the first switch, follow the mark, and unmark at the last.

        Later hops match the mark, so unmetered packets with the same addresses cannot join.
        """
        departures = [hop.out for hop in hops] + [exit.port]
        mac = self.mac_for(exit)
        actions = _forwarding(True, not hops, self.queue, departures[0].number, mac)
        match = (("in_port", entry.number), *fields)
        placed: list[Placed] = [
            (entry.dpid, Rule(_RESERVED, priority, match, actions, None, meter, cookie, idle))
        ]
        marked = (fields[0], ("ip_dscp", RESERVED_DSCP), *fields[1:])
        for step, (_, (dpid, port)) in enumerate(hops, 1):
            actions = _forwarding(
                False, step == len(hops), self.queue, departures[step].number, mac
            )
            match = (("in_port", port), *marked)
            placed.append((dpid, Rule(_RESERVED, priority, match, actions, None, None, cookie)))
        return placed
