"""The traces on which pricepath and the baselines are compared, and the check that they agree."""

import math
import random
from collections.abc import Iterable

from pricepath.mechanisms import Decision, Request
from pricepath.testbed import generate_requests
from pricepath.topologies import Network

from .baselines.searches import Answer, Arcs
from .ratios import Unfair


def arcs_of(network: Network) -> Arcs:
    return [(arc.src, arc.dst, arc.capacity) for arc in network.arcs]


def trace_without_ties(network: Network, count: int, duration: float | None) -> list[Request]:
    """Generated traffic, after one small lasting request of a random rate on every arc.

    Each library settles ties in its own way, and on an empty network all paths tie.
    """
    draw = random.Random(0)
    opening = [
        Request(arc.src, arc.dst, arc.capacity * draw.uniform(0.001, 0.01)) for arc in network.arcs
    ]
    return opening + generate_requests(network, count - len(opening), duration=duration)


def answer_of(decision: Decision) -> Answer:
    nodes = [node for path in decision.paths for node in path.nodes]
    return Answer(decision.reason, decision.asking or decision.payment, nodes)


def check_alike(ours: Iterable[Answer], theirs: Iterable[Answer]) -> None:
    for number, (one, other) in enumerate(zip(ours, theirs, strict=True), 1):
        same = (one.reason, one.nodes) == (other.reason, other.nodes)
        # pricepath books rates to nine decimals, and the baselines do not round them.
        if not (same and math.isclose(one.price, other.price, rel_tol=1e-6)):
            raise Unfair(f"request {number} got {one} from pricepath, but {other}")
