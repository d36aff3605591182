"""The exact optimum of the line and tree studies, without branching."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from ...mechanisms import Request
from ...topologies import Network


class Best(NamedTuple):
    value: float
    admitted: int


def equal_rate_optimum(network: Network, trace: Sequence[Request]) -> Best:
    """The best set of requests of one rate, each of which runs away from the root of a tree.

    The network's links must point away from that root, as those of `line` and `tree` do. A link
    holds a whole number of such requests, and directed paths in a tree make a totally unimodular
    matrix. So the linear program's vertices admit each request whole or not at all.
    """
    (rate,) = {request.rate for request in trace}
    above = {link.dst: (link.src, number) for number, link in enumerate(network.links)}
    links: list[int] = []
    starts = [0]
    for request in trace:
        node = request.dst
        while node != request.src:
            node, number = above[node]
            links.append(number)
        starts.append(len(links))
    uses = csc_array((np.ones(len(links)), links, starts), (len(network.links), len(trace)))
    room = [math.floor((link.capacity or 0) / rate + 1e-9) for link in network.links]
    values = np.array([request.value for request in trace], dtype=np.float64)
    chosen = linprog(-values, uses, room, bounds=(0, 1), method="highs-ds").x > 0.5
    return Best(math.fsum(values[chosen]), int(chosen.sum()))
