"""A rate-guaranteed class for each flow with delay bounds, on every link of its path.

The bounds assume that each hop serves the flow at its reserved rate. OpenFlow cannot make queues,
so the testbed does what an operator's agent would: it reads the flows and sets up the links.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from ...controller.client import Document
from ...controller.model.match import PROTOCOLS
from ...topologies.addresses import version_of
from .machine import batch
from .rig import Rig
from .shaping import own_class, shared_class, without_own_class

Way = tuple[int, str]  # A link's number, and the node that sends over it.


class _Class(NamedTuple):
    rate: float
    burst: float
    version: int
    match: str


class FlowClasses:
    """The classes on a rig that was shaped with this `scale` and `headroom`."""

    def __init__(self, rig: Rig, scale: float, headroom: float = 0) -> None:
        self._rig = rig
        self._scale = scale
        self._headroom = headroom
        self._slots: dict[Way, dict[_Class, int]] = defaultdict(dict)

    def follow(self, flows: Iterable[Document]) -> None:
        """Bring the links in line with these flows, as the API lists them."""
        wanted: dict[Way, set[_Class]] = defaultdict(set)
        for flow in flows:
            for path in flow["paths"] if "delay_bound" in flow and "circuit" not in flow else ():
                own = _Class(path["rate"] * self._scale, flow.get("burst", 0), *_u32(flow))
                for way in zip(path["links"], path["nodes"], strict=False):
                    wanted[way].add(own)
        commands = [
            command for way in {*wanted, *self._slots} for command in self._mend(way, wanted[way])
        ]
        if commands:
            batch("tc", commands)

    def _mend(self, way: Way, wanted: set[_Class]) -> list[str]:
        link, slots = self._rig.network.links[way[0]], self._slots[way]
        capacity = (link.capacity or 0) * self._scale
        if wanted == slots.keys() or capacity == math.inf:  # Nothing waits on an unlimited link.
            return []
        device = self._rig.shaper(*way)
        taken = sum(own.rate for own in wanted)
        commands = [shared_class("change", device, capacity, self._headroom, taken)]
        for own in slots.keys() - wanted:
            commands += without_own_class(device, slots.pop(own))
        used = set(slots.values())
        free = (slot for slot in count(1) if slot not in used)
        for own, slot in zip(wanted - slots.keys(), free, strict=False):
            slots[own] = slot
            commands += own_class(device, capacity, slot, *own)
        return commands


def _u32(flow: Document) -> tuple[int, str]:
    """The IP version of a flow's packets, and their match."""
    match = flow["match"]
    src, dst = (match.get(f"{end}_net") or flow[f"{end}_address"] for end in ("src", "dst"))
    fields, version = [f"src {src}", f"dst {dst}"], version_of(src)
    if match["protocol"] in PROTOCOLS:
        fields.append(f"protocol {PROTOCOLS[match['protocol']]} 0xff")
    ports = {"sport": match["src_port"], "dport": match["dst_port"]}
    fields += [f"{name} {port} 0xffff" for name, port in ports.items() if port]
    header = "ip" if version == 4 else "ip6"
    return version, " ".join(f"match {header} {field}" for field in fields)
