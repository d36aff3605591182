"""100 and 500 switches, with 500 flows on real packets."""

import time
from collections.abc import Iterator
from dataclasses import replace

from pricepath.testbed import emulate, generate_requests
from pricepath.topologies import load_network

from .ratios import Ratio, Unfair

SECONDS = 20


def carry(description: str, flows: int, seconds: int = SECONDS) -> Ratio:
    """The worst flow's delivered rate beside its reserved one, with every request admitted."""
    network = load_network(description, capacity=100)
    trace = [replace(one, value=None) for one in generate_requests(network, flows, load=0.1)]
    start = time.monotonic()
    result = emulate(network, trace, seconds=seconds)
    assert result.measurements and result.emulation
    if result.admitted < flows:
        raise Unfair(f"only {result.admitted} of {flows} flows were admitted")
    pairs = [(got.delivered, one.rate) for got, one in zip(result.measurements, trace, strict=True)]
    what = (
        f"{len(network.nodes)} switches, {flows:,} flows: the worst flow, beside its reservation "
        f"(scale {result.emulation.scale:g}, {result.emulation.machine_drops} machine drops, "
        f"{time.monotonic() - start:.0f} s in all)"
    )
    return Ratio(what, *min(pairs, key=lambda pair: pair[0] / pair[1]), "Mbit/s", at_least=0.95)


def measure(tiny: bool = False) -> Iterator[Ratio]:
    if tiny:
        yield carry("ring:3", 2, 1)
        return
    yield carry("geometric:100", 500)
    yield carry("gabriel/500/0", 500)
