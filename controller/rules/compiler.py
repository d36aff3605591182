"""The rule compiler: from flows to what each switch should hold.

A kind of traffic says which frames are a flow's. `lanes` takes them all across in one way.
"""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from enum import IntEnum

from ...mechanisms import Request
from ...mechanisms.replanning.schedule import Route
from ..model.flow import Flow
from ..model.match import TCP, UDP, Match
from ..model.policy import Policy
from ..model.ports import Endpoint
from ..model.way_back import ACK_SHARE
from ..openflow.entries import Fields, Meter, Placed, route_cookie
from .failover import protected_rules
from .ip_match import ip_fields
from .lanes import Lane, Marking, marking
from .port_masks import port_masks, slot_runs

IP_LABEL = 4094  # IP flows share it, since their addresses and ports tell them apart.
PACKET_IN_METER, PROBE_METER, ARP_METER, FIRST_FLOW_METER = 1, 2, 3, 4

# A meter's bucket holds this much of its rate. With less,
# TCP cannot make up for a retransmission timeout (200 ms on Linux) after a run of drops.
BURST_SECONDS = 0.25
LEAST_BURST = 15_140  # Bytes: ten full frames, TCP's first window.

# A stated burst gets this much of the stated rate on top. A meter's clock ticks in milliseconds,
# and packets bunch up on their way to it, so an exact bucket would drop some that conform.
BUNCHING_SECONDS = 0.005


class Table(IntEnum):
    RESERVED = 0  # Forwards reserved traffic, and takes the reserved mark off everything else.
    SOURCE = 1  # Decides by a packet's origin whether it goes on, and who must see it.
    DELIVER = 2  # Forwards unreserved traffic by its destination MAC address.


class Priority(IntEnum):
    CIRCUIT = 1110
    CIRCUIT_BACK = 1100
    CABLE_PROBE = 1010
    PROBE = 1000
    NEIGHBOUR_BYPASS = 910
    FLOW = 900
    PORTLESS = 890
    ACK = 800
    PORTLESS_BACK = 790
    UNMARK = 700
    STRAY_PACKET = 530
    STRAY_LABEL = 520
    CABLE = 510
    CABLE_DROP = 500
    SEAL = 470
    LOOP_PROBE = 460
    BLOCKED = 450
    FALSE_LABEL_ARP = 445
    FALSE_LABEL = 440
    HOST_NEIGHBOUR = 430
    NEW_NEIGHBOUR = 420
    REFUSED = 400
    POLICY = 300
    HOST_ARP = 230
    NEEDS_LEARNING = 220
    HOST = 200
    OFF_TREE = 120
    RELAYED_ARP = 110
    SEALED_FLOOD = 105
    FLOOD = 100
    UNKNOWN_ARP = 50
    MISS = 0


# As plain numbers, which are quicker to hash: a rule's key is looked up many times.
_FLOW, _ACK = int(Priority.FLOW), int(Priority.ACK)

BACKWARD = frozenset({Priority.CIRCUIT_BACK, Priority.ACK, Priority.PORTLESS_BACK})  # Of lanes.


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


def has_way_back(request: Request, match: Match) -> bool:
    """Whether such a flow has lanes and meters from its destination to its source."""
    return request.reverse_rate is not None or has_acks(match)


def rate_back(route: Route) -> float:
    """What is booked for the way back, or else what acknowledgements may take unbooked."""
    return route.reverse_rate or route.rate * ACK_SHARE


# A kind of traffic gives the priority and the fields of each lane in one direction of a route.
# A split flow's route takes the packets with a port in `slots`; None stands for all.


def _frames(flow: Flow, slots: range | None, back: bool) -> list[tuple[int, Fields]]:
    """A circuit takes every frame of its port and VLAN."""
    return [(Priority.CIRCUIT_BACK if back else Priority.CIRCUIT, ())]


def _packets(flow: Flow, slots: range | None, back: bool) -> list[tuple[int, Fields]]:
    """Every hop of a split flow tests the same port bits, so a packet keeps to one route
    wherever routes meet, and cannot loop.
    """
    match, priority, by_src = flow.match, _FLOW, flow.match.src_port is None
    src, dst = match.ranges(flow.src.address, flow.dst.address)
    if back:
        src, dst, priority, by_src = dst, src, _ACK, not by_src
        match = _match_back(flow.request, match)
    if slots is None:
        return [(priority, ip_fields(src, dst, match))]
    src_port, dst_port = match.src_port, match.dst_port
    shares = [
        (protocol, mask, dst_port) if by_src else (protocol, src_port, mask)
        for protocol in (TCP, UDP)
        if match.protocol in (protocol, None)
        for mask in port_masks(slots)
    ]
    lanes = [(priority, ip_fields(src, dst, share)) for share in shares]
    if match.protocol is None and slots.start == 0:
        portless = Priority.PORTLESS_BACK if back else Priority.PORTLESS
        lanes.append((portless, ip_fields(src, dst, match)))
    return lanes


def _match_back(request: Request, match: Match) -> Match:
    back = match.reverse()
    return back._replace(protocol=TCP) if request.reverse_rate is None else back


def rules_per_hop(request: Request, match: Match, rates: Sequence[float]) -> list[int]:
    """How many rules `Pipeline.flow` puts on each switch of each route, given their rates."""
    if len(rates) == 1:
        return [1 + has_way_back(request, match)]
    matches = [match, _match_back(request, match)][: 1 + has_way_back(request, match)]
    portless = sum(one.protocol is None for one in matches)
    counts = [(len(matches) + portless) * len([*port_masks(slots)]) for slots in slot_runs(rates)]
    counts[0] += portless
    return counts


@dataclass(frozen=True)
class Pipeline:
    """`queue` is the switches' queue for reserved traffic, and 0 sets none. `marking` is as in
    Settings.

    `mac_for` gives the MAC address to put on a flow's frames as they leave for a host, if any. A
    sender in another subnet addresses them to its router, which the flow's path leaves out.
    `reads_tags` has the dpids of the switches that are known to match VLAN tags.
    """

    best_effort: bool = True
    queue: int = 1
    scale: float = 1.0
    policies: Sequence[Policy] = ()
    marking: str = "auto"
    mac_for: Callable[[Endpoint], str | None] = lambda end: None
    reads_tags: Container[int] = ()

    def flow(self, flow: Flow) -> list[Placed]:
        """Each route's meters, and its lanes' rules on every hop."""
        placed: list[Placed] = []
        if flow.state != "up":
            return placed
        depth = stated_bucket(flow.request, self.scale)
        for number, route in enumerate(flow.routes):
            placed.append((flow.src.port.dpid, self._meter(flow.meters[number], route.rate, depth)))
            if flow.ack_meters:
                meter = self._meter(flow.ack_meters[number], rate_back(route))
                placed.append((flow.dst.port.dpid, meter))
        for lane in self.lanes(flow):
            if (backup := flow.routes[0].backup) and backup.hops:
                placed += protected_rules(lane, backup.hops)
            else:
                placed += lane.rules()
        return placed

    def lanes(self, flow: Flow) -> list[Lane]:
        """Of a flow that is up. What comes back retraces the route of what it answers."""
        src, dst, routes, queue = flow.src, flow.dst, flow.routes, self.queue
        kind = _frames if flow.circuit else _packets
        runs = slot_runs([route.rate for route in routes]) if len(routes) > 1 else [None]
        onward, back = flow.labels or (0, 0)
        lanes = []
        for number, route in enumerate(routes):
            cookie, marks = route_cookie(flow.id, number), self._marking(flow, onward, src, dst)
            way = (cookie, flow.meters[number], src.port, route.hops, dst.port)
            for priority, fields in kind(flow, runs[number], False):
                lanes.append(Lane(priority, *way, fields, marks, queue, flow.idle))
            if flow.ack_meters:
                hops = tuple([hop.reverse() for hop in route.hops[::-1]])
                way = (cookie, flow.ack_meters[number], dst.port, hops, src.port)
                marks = self._marking(flow, back, dst, src)
                for priority, fields in kind(flow, runs[number], True):
                    lanes.append(Lane(priority, *way, fields, marks, queue, 0, True))
        return lanes

    def downstream(self, flow: Flow) -> list[Placed]:
        """The rules past each lane's first switch. They deliver packets, and let no more in."""
        return [placed for lane in self.lanes(flow) for placed in lane.rules()[1:]]

    def _marking(self, flow: Flow, label: int, entry: Endpoint, exit: Endpoint) -> Marking:
        # Unless the first switch looks at the tag, a host could send a label of its own through.
        reads = label or entry.vlan or exit.vlan or entry.port.dpid in self.reads_tags
        mac = None if flow.circuit else self.mac_for(exit)
        return marking(label, entry.vlan if reads else None, exit.vlan, mac)

    def _meter(self, id: int, rate: float, depth: float | None = None) -> Meter:
        kbits = min(math.ceil(round(rate * self.scale * 1000, 6)) or 1, 2**32 - 1)
        burst = math.ceil((depth or bucket_bytes(kbits / 1000)) * 8 / 1000)
        return Meter(id, kbits, min(burst, 2**32 - 1))
