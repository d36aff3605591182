"""Link capacity and delay, as `tc` commands.

A queue on a switch's own port holds up the switch's one sending socket, so a full link would
drop other links' packets. Each link is therefore two veth pairs whose inner ends mirror to each
other, and the queues are on those ends.
"""

import math
import shlex
from functools import cache

from ...controller.model.match import ICMPV6
from ...controller.network.frames import ARP, LLDP
from ...controller.network.neighbours import ADVERTISEMENT, SOLICITATION
from ...controller.rules.compiler import BURST_SECONDS
from ...controller.rules.lanes import RESERVED_DSCP, RESERVED_PCP
from .machine import run, succeeds

FULL_FRAME = 1514
_LEAST_RESERVED_QUEUE = 100_000  # Bytes.
_BEST_EFFORT_SECONDS = 0.05
_NO_LIMIT = 10_000_000  # Packets.
_MARKED = {  # By IP version.
    4: f"protocol ip u32 match ip dsfield {RESERVED_DSCP << 2:#x} 0xfc",
    6: f"protocol ipv6 u32 match ip6 priority {RESERVED_DSCP << 2:#x} 0xfc",
}
_UNSHAPED = (
    *(f"protocol {kind:#x} u32 match u32 0 0" for kind in (ARP, LLDP)),
    *(
        f"protocol ipv6 u32 match ip6 protocol {ICMPV6} 0xff match u8 {kind} 0xff at 40"
        for kind in (SOLICITATION, ADVERTISEMENT)
    ),
)
# The kernel keeps a VLAN tag beside the frame, where u32 cannot see it but classic BPF can.
_LABELLED = (
    "5",
    "32 0 0 4294963244",  # Load the tag's control field,
    "84 0 0 57344",  # keep its priority,
    f"21 0 1 {RESERVED_PCP << 13}",  # and if that is the reserved one,
    "6 0 0 4294967295",  # match,
    "6 0 0 0",  # or else do not.
)
_BFD = "protocol ip u32 match ip dst 169.254.1.0/32"  # Where Open vSwitch sends it.
_LAST = 0xF000  # The priority of the filters that come after those of single flows.


def inner_end(interface: str) -> str:
    return f"{interface}w"


def delay_works() -> bool:
    """Whether the kernel has netem."""
    works = succeeds("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "1ms")
    if works:
        run("tc", "qdisc", "del", "dev", "lo", "root")
    return works


@cache
def labels_work() -> bool:
    """Whether the kernel can tell reserved traffic by its label."""
    run("tc", "qdisc", "add", "dev", "lo", "root", "handle", "1:", "htb")
    works = succeeds("tc", *shlex.split(_label_filter("lo")))
    run("tc", "qdisc", "del", "dev", "lo", "root")
    return works


def _label_filter(device: str) -> str:
    return (
        f"filter add dev {device} parent 1: prio {_LAST - 1} protocol 802.1q "
        f'bpf bytecode "{",".join(_LABELLED)}" flowid 1:10'
    )


def joining(near: str, far: str) -> list[str]:
    """Pass what arrives on one inner end out of the other. `redirect` would keep the hold-up."""
    return [
        f"qdisc add dev {near} ingress",
        f"filter add dev {near} ingress protocol all u32 match u32 0 0 "
        f"action mirred egress mirror dev {far}",
    ]


def shaping(device: str, capacity: float, delay: float, headroom: float = 0) -> list[str]:
    """Limit what leaves `device` to `capacity` Mbit/s, reserved traffic first, after `delay` ms.

    Reserved traffic may pass the capacity by the share `headroom`, for TCP's acknowledgements.
    The reserved queue holds a full burst from every meter. Address resolution, link probes and BFD
    pass unshaped, since on a link that is scaled down they would take more than their true share.
    """
    # netem limits packets, not bytes, so it only delays them, ahead of queues that count bytes.
    netem = f"qdisc add dev {device} root handle 2: netem delay {delay}ms limit {_NO_LIMIT}"
    commands = [netem] if delay else []
    if capacity == math.inf:
        return commands
    bits = _bits(capacity)
    commands += [
        f"qdisc add dev {device} {'parent 2:1' if delay else 'root'} handle 1: htb default 20",
        f"class add dev {device} parent 1: classid 1:1 {_htb(bits, bits, bits)}",
        shared_class("add", device, capacity, headroom, 0),
        f"class add dev {device} parent 1:1 classid 1:20 {_htb(8, bits, bits, rank=1)}",
    ]
    filters = [f"{marked} flowid 1:10" for marked in _MARKED.values()]
    filters += [f"{unshaped} flowid 1:0" for unshaped in (*_UNSHAPED, _BFD)]
    commands += [
        f"filter add dev {device} parent 1: prio {rank} {terms}"
        for rank, terms in enumerate(filters, _LAST)
    ]
    commands += [_label_filter(device)] * labels_work()
    for leaf, depth in (
        ("1:10", _reserved_queue(bits)),
        ("1:20", max(bits / 8 * _BEST_EFFORT_SECONDS, 10 * FULL_FRAME)),
    ):
        commands.append(f"qdisc add dev {device} parent {leaf} {_queue(depth)}")
    return commands


def shared_class(verb: str, device: str, capacity: float, headroom: float, taken: float) -> str:
    """The class of reserved traffic, less the Mbit/s `taken` by flows with classes of their own.

    HTB serves a class's own rate whatever its parent has left, so the rates must add up.
    """
    bits = _bits(capacity)
    ceiling = round(bits * (1 + headroom))
    terms = _htb(max(ceiling - round(taken * 1e6), 8), ceiling, bits)
    return f"class {verb} dev {device} parent 1:1 classid 1:10 {terms}"


def own_class(
    device: str, capacity: float, slot: int, rate: float, burst: float, version: int, match: str
) -> list[str]:
    """A class that is sure of `rate` and may borrow more, for marked packets with a u32 `match`.

    `version` is their IP version. `slot`, from 1, tells it from the device's other such classes.
    Its queue holds `burst` bytes on top of the usual depth.
    """
    bits, name = _bits(capacity), _own_name(slot)
    queue = _queue(burst + _reserved_queue(_bits(rate)))
    return [
        f"class add dev {device} parent 1:1 classid {name} {_htb(_bits(rate), bits, _bits(rate))}",
        f"qdisc add dev {device} parent {name} {queue}",
        f"filter add dev {device} parent 1: prio {slot} {_MARKED[version]} {match} flowid {name}",
    ]


def without_own_class(device: str, slot: int) -> list[str]:
    return [
        f"filter del dev {device} parent 1: prio {slot}",
        f"class del dev {device} classid {_own_name(slot)}",
    ]


def _own_name(slot: int) -> str:
    return f"1:{0x100 + slot:x}"


def _bits(rate: float) -> int:
    return max(round(rate * 1e6), 8)


def _htb(rate: int, ceiling: int, usual: int, rank: int = 0) -> str:
    # Five milliseconds of credit at the `usual` rate, so that a late timer costs no throughput.
    burst = max(round(usual / 8 * 0.005), 2 * FULL_FRAME)
    return (
        f"htb rate {rate}bit ceil {ceiling}bit burst {burst} cburst {burst} "
        f"quantum {FULL_FRAME} prio {rank}"
    )


def _reserved_queue(bits: int) -> float:
    return max(bits / 8 * BURST_SECONDS, _LEAST_RESERVED_QUEUE)


def _queue(depth: float) -> str:
    return f"bfifo limit {min(depth, 2**32 - 1):.0f}"
