"""Paths as the solvers hold them: positions in `network.arcs`, with a rate on each path."""

from collections.abc import Mapping

import numpy as np

from ...topologies import Network
from ..arrays import Floats
from ..decision import Path

Arcs = tuple[int, ...]
Flows = dict[Arcs, float]  # One demand's Mbit/s on each of its paths.


def path_along(network: Network, src: str, arcs: Arcs, rate: float) -> Path:
    return Path((src, *(network.arcs[arc].dst for arc in arcs)), arcs, rate)


def hop_limit(network: Network, *limits: int | None) -> int:
    """The least of the limits that are set, and at most the number of nodes."""
    return int(min([len(network.nodes), *filter(None, limits)]))


def arc_loads(flows: Mapping[Arcs, float], arcs: int) -> Floats:
    loads = np.zeros(arcs)
    for path, rate in flows.items():
        loads[list(path)] += rate
    return loads
