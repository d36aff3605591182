"""Fitting a scenario's rates to what this machine can forward."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from ...controller.rules.compiler import bucket_bytes
from .isolation import socket_in
from .ovs import ofctl
from .rig import HOST_PORT, Rig
from .senders.udp import HEADERS, LEAST_FRAME
from .shaping import FULL_FRAME

# The share of the measured peak that a run may use. The rest is for the traffic generator, the
# controller, and the switch daemon's higher cost for each packet when it is not saturated.
USABLE_SHARE = 0.4
_TRIAL_SECONDS = 0.3

# A Poisson stream at its meter's rate loses about 1 / (2 · frames in the bucket) of its packets.
_FRAMES_IN_BUCKET = 50
_LEAST_PACKETS = 100


def forwarding_peak(rig: Rig) -> float:
    """Packets × switches a second, while every host floods a neighbour. It needs empty tables.

    One host alone would not do: the userspace datapath takes a small batch from each port in
    turn, so one port shows how long a turn takes, and not how much the machine can forward.
    """
    onward = {link.src: (link.src_port, link.dst) for link in rig.network.links}
    rig.fill_arp_caches((src, dst) for src, (_, dst) in onward.items())
    rules = {switch.name: [f"priority=1,actions={HOST_PORT}"] for switch in rig.switches.values()}
    for node, (port, _) in onward.items():
        rules[rig.switches[node].name].append(f"in_port={HOST_PORT},actions={port}")
    rig.on_each_switch(lambda bridge: ofctl("add-flows", bridge, "-", lines=rules[bridge]))
    counters = [
        Path(f"/sys/class/net/{switch.name}-eth{HOST_PORT}/statistics/tx_packets")
        for switch in rig.switches.values()
    ]
    packet = bytes(FULL_FRAME - HEADERS)
    with ExitStack() as stack:
        floods = [
            (stack.enter_context(socket_in(rig.hosts[src].pid)), (rig.address(dst), 9))
            for src, (_, dst) in onward.items()
        ]
        start = time.monotonic()
        while time.monotonic() - start < _TRIAL_SECONDS:
            for sender, target in floods:
                sender.sendto(packet, target)
        forwarded = sum(int(counter.read_text()) for counter in counters)
        took = time.monotonic() - start
    rig.on_each_switch(lambda bridge: ofctl("del-flows", bridge))
    return 2 * forwarded / took


def frame_size(rate: float, seconds: float, *, metered: bool) -> int:
    """The largest frame that leaves a stream of `rate` Mbit/s enough packets to be measured by."""
    volume = rate * 1e6 / 8 * seconds
    if LEAST_FRAME <= volume < LEAST_FRAME * _LEAST_PACKETS:
        return round(volume / (volume // LEAST_FRAME))  # So few frames must add up to its rate.
    size = min(volume / _LEAST_PACKETS, FULL_FRAME)
    if metered:
        size = min(size, bucket_bytes(rate) / _FRAMES_IN_BUCKET)
    return max(int(size), LEAST_FRAME)


def least_measurable(seconds: float) -> float:
    """The Mbit/s below which even the smallest frames are too few."""
    return _LEAST_PACKETS * LEAST_FRAME * 8e-6 / seconds


def choose_scale(work: Callable[[float], float], peak: float, slowest: float) -> float:
    """The largest of 1, 0.5, 0.2, 0.1, … at which the packets × switches a second fit.

    It goes above 1 only to lift the `slowest` flow to a tenth of a Mbit/s.
    """
    steps = [float(f"{digit}e{power}") for power in range(5, -13, -1) for digit in (5, 2, 1)]
    wanted = min(step for step in steps if step >= 1 and step * slowest >= 0.0999)
    fitting = (step for step in steps if step <= wanted and work(step) <= peak * USABLE_SHARE)
    return next(fitting, steps[-1])
