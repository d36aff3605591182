"""What flows hold of the ports at their ends, over time: VLANs, and Mbit/s in and out."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

from ...mechanisms import Request
from ...mechanisms.loads import UNITS_PER_MBIT
from ...mechanisms.replanning.schedule import Stretch, Stretches, joined
from ...topologies.quantities import LEAST_RATE
from ..billing.timeline import Load, Timeline
from ..model.flow import Flow
from ..model.ports import Endpoint, Port
from ..model.refusals import vlan_taken
from ..network.topology import Topology
from ..rules.compiler import IP_LABEL

MAX_CIRCUITS = (IP_LABEL - 2) // 2  # Each has two labels, from 2 on.

Side = tuple[Port, Literal["in", "out"]]  # Into the network, or out of it.
Ports = tuple[Endpoint, Endpoint]


class PortRoom(NamedTuple):
    """From `start` until `end`, a port has `free` Mbit/s, which allows a request `rate`.

    With no `side`, it is something else than a port that allows no more.
    """

    start: float
    end: float
    rate: float
    side: Side | None = None
    free: float = 0.0


class AccessPorts:
    """A flow that is down keeps what it holds here, so that nothing bars its return.

    `ending_at` gives the live flows with an end at the switch with a dpid.
    """

    def __init__(self, topology: Topology, ending_at: Callable[[int], list[Flow]]) -> None:
        self.capacities = {
            port: stated.capacity
            for port, stated in topology.ports.items()
            if stated.capacity is not None and stated.capacity < math.inf
        }
        self.circuits: dict[Port, dict[int, Flow]] = {}  # Then by id.
        self._topology = topology
        self._ending_at = ending_at
        self._labels: set[int] = set()
        self._loads: dict[Side, Timeline] = defaultdict(Timeline)
        self._held: dict[int, dict[Side, list[Load]]] = {}  # By a flow's id.

    def take(self, flow: Flow, now: float) -> None:
        if flow.circuit:
            self._labels.update(flow.labels)
            for end in (flow.src, flow.dst):
                self.circuits.setdefault(end.port, {})[flow.id] = flow
        if flow.src.port in self.capacities or flow.dst.port in self.capacities:
            # Flows that have begun share one step, which keeps the steps few.
            spans = [
                (s.start if s.start > now else -math.inf, s.end, s.rate) for s in flow.schedule
            ]
            self._held[flow.id] = {
                side: [(start, end, _units(rate * share)) for start, end, rate in spans]
                for side, share in self._shares((flow.src, flow.dst), flow.request).items()
            }
            self._add(self._held[flow.id], 1)

    def free(self, flow: Flow) -> None:
        if flow.circuit:
            self._labels.difference_update(flow.labels)
            for port in {flow.src.port, flow.dst.port}:
                del self.circuits[port][flow.id]
                if not self.circuits[port]:
                    del self.circuits[port]
        if flow.id in self._held:
            self._add(self._held.pop(flow.id), -1)

    def spare_labels(self, id: int) -> tuple[int, ...]:
        """For a new circuit; none if all are in use.

        They go round with the ids, so that one which is freed is not soon used again, and a late
        frame of the circuit that had it finds no rule.
        """
        for step in range(MAX_CIRCUITS):
            if (label := 2 + 2 * ((id + step) % MAX_CIRCUITS)) not in self._labels:
                return label, label + 1
        return ()

    def holders(
        self, port: Port, start: float, end: float, *, hosts: bool
    ) -> dict[int, list[Flow]]:
        """By VLAN, the circuits on a port at such a time, and with `hosts` the other flows too."""
        flows = self._ending_at(port.dpid) if hosts else self.circuits.get(port, {}).values()
        holders = defaultdict(list)
        for flow in flows:
            since, until = vlan_span(flow)
            if since < end and start < until:
                for own in (own for own in (flow.src, flow.dst) if own.port == port):
                    holders[own.vlan].append(flow)
        return holders

    def check_vlans(self, flow: Flow, sees: Callable[[Flow], bool]) -> None:
        """Refuse a new flow, or new terms, if an end's VLAN is taken. Only hosts can share one."""
        for own in (flow.src, flow.dst):
            if flow.circuit or own.port in self.circuits:
                self.check_vlan(own, vlan_span(flow), sees, hosts=flow.circuit, besides=flow.id)

    def check_vlan(
        self,
        own: Endpoint,
        span: tuple[float, float],
        sees: Callable[[Flow], bool],
        *,
        hosts: bool,
        besides: int = 0,
    ) -> None:
        for other in self.holders(own.port, *span, hosts=hosts).get(own.vlan, ()):
            if other.id != besides:
                port = self._topology.port_name(own.port)
                raise vlan_taken(port, own.vlan, other, vlan_span(other), visible=sees(other))

    def may_limit(self, ends: Ports, request: Request) -> bool:
        """False if the ports have room for the request at all times."""
        return bool(self.capacities) and any(
            self._loads[side].peak(-math.inf, math.inf) + _units(request.rate * share)
            > _units(self.capacities[side[0]])
            for side, share in self._shares(ends, request).items()
        )

    def room(self, ends: Ports, request: Request, id: int | None = None) -> Iterator[PortRoom]:
        """Steps in time for each side that the request crosses. A flow may reuse its own room."""
        for side, share in self._shares(ends, request).items():
            own = self._held.get(id or 0, {}).get(side, ())
            for start, end, units in self._loads[side].left(_units(self.capacities[side[0]]), own):
                free = units / UNITS_PER_MBIT
                yield PortRoom(start, end, free / share, side, free)

    def allowed(self, flow: Flow, stretch: Stretch, quota: Iterable[PortRoom]) -> Stretches:
        """A stretch without routes, slowed down or left out where ports or `quota` are short."""
        steps = [*self.room((flow.src, flow.dst), flow.request, flow.id), *quota]
        short = [one for one in steps if one.rate < stretch.rate]
        edges = {t for one in short for t in one[:2] if stretch.start < t < stretch.end}
        parts = []
        for start, end in pairwise([stretch.start, *sorted(edges), stretch.end]):
            rates = (one.rate for one in short if one.start <= start < one.end)
            if (rate := min(rates, default=stretch.rate)) >= LEAST_RATE:
                parts.append(Stretch(start, end, rate))
        return joined(parts)

    def reserved(self, now: float, flows: Iterable[Flow]) -> dict[Side, float]:
        """The Mbit/s that these flows have booked now, on ports with a capacity or without."""
        loads: Counter[Side] = Counter()
        for flow in flows:
            for stretch in (one for one in flow.schedule if one.start <= now < one.end):
                for side, share in _shares((flow.src, flow.dst), flow.request).items():
                    loads[side] += _units(stretch.rate * share)
        return {side: units / UNITS_PER_MBIT for side, units in loads.items()}

    def _shares(self, ends: Ports, request: Request) -> dict[Side, float]:
        shares = _shares(ends, request).items()
        return {side: share for side, share in shares if side[0] in self.capacities}

    def _add(self, held: dict[Side, list[Load]], sign: int) -> None:
        for side, loads in held.items():
            for start, end, units in loads:
                self._loads[side].add(start, end, sign * units)


def vlan_span(flow: Flow) -> tuple[float, float]:
    """When it needs its ends' VLANs. A transfer may be planned anew for any time that it allows."""
    request = flow.request
    if request.volume is not None and request.deadline is not None:
        return request.start or flow.created, request.deadline
    return min(flow.begins, flow.schedule[0].start), flow.claims_until


def _shares(ends: Ports, request: Request) -> dict[Side, float]:
    """What crosses each side for each Mbit/s of a flow's rate. Its way back keeps in proportion."""
    src, dst = ends[0].port, ends[1].port
    shares: dict[Side, float] = {(src, "in"): 1.0, (dst, "out"): 1.0}
    back: tuple[Side, Side] = (dst, "in"), (src, "out")
    for side in back if request.reverse_rate else ():
        shares[side] = shares.get(side, 0.0) + (request.reverse_rate or 0) / request.rate
    return shares


def _units(rate: float) -> int:
    return round(rate * UNITS_PER_MBIT)
