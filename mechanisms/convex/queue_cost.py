"""The cost of a link that queues, and its convex conjugate."""

import numpy as np

from ..arrays import Floats


def queue_length(utilization: Floats) -> Floats:
    """f(ρ) = ρ/(1 − ρ), the mean number of packets at an M/M/1 link; infinite on a full one."""
    with np.errstate(divide="ignore"):
        return utilization / np.maximum(1 - utilization, 0)


def best_surplus(y: Floats) -> Floats:
    """f*(y), the most that y·ρ − f(ρ) can be."""
    surplus: Floats = (np.sqrt(np.maximum(y, 1)) - 1) ** 2
    return surplus
