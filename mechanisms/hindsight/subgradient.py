"""A quick, close bound for traces with departures, on which the simplex method is slow."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .instance import Instance, Route


class Estimate(NamedTuple):
    """A valid `bound`, and a fractional solution: its `value`, and the amount on each route."""

    bound: float
    value: float
    amounts: dict[Route, float]


def descend(instance: Instance, rounds: int, go_on: Callable[[], bool], whole: bool) -> Estimate:
    """Subgradient descent on the Lagrangian bound, with multiplicative steps.

    Each round every request takes its cheapest path if that pays, and each cell's toll moves
    with its excess demand. The average of the rounds' choices nears the fractional optimum.
    """
    costed = instance.weight > 0
    limited = np.isfinite(instance.capacity)[:, None]
    floor = instance.least_tolls
    bound, _, routes = instance.respond(floor, whole)
    # Start from the toll at which the average request on its shortest path breaks even.
    used = instance.utilization(routes, np.ones(len(routes)))
    lengths = np.where(costed, instance.weight, instance.weight.mean() or 1.0)
    above = limited * lengths * instance.value.sum() / max((used * lengths).sum(), 1e-300) / 2
    least = above * 1e-4
    average = above.copy()

    def supply(extra: Floats) -> Floats:
        """The utilization at which each cell's marginal cost reaches its toll."""
        return 1 - np.sqrt(floor / np.maximum(floor + extra, 1e-300))

    votes: Counter[Route] = Counter()
    cast = 0
    for count in range(1, rounds + 1):
        if not go_on():
            break
        response = instance.respond(floor + above, whole)
        taken = response.gaining
        excess = instance.utilization(taken, np.ones(len(taken))) - supply(above)
        step = 0.6 / np.sqrt(1 + count / 8)
        above = np.maximum(above * np.exp(step * np.clip(excess, -1, 3)), least)
        average += (above - average) * 4 / (count + 4)
        votes.update(dict.fromkeys(taken, count**2))
        cast += count**2
        bound = min(bound, response.bound)
    bound = min(bound, instance.respond(floor + average, whole).bound)
    amounts = {route: vote / cast for route, vote in votes.items()}
    room = np.maximum(supply(2 * average), 0.5)
    value = instance.welfare(list(amounts), np.array([*amounts.values()]), room)
    return Estimate(bound, value, amounts)
