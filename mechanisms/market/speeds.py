"""A transfer's speed in each cell of its schedule."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import brief, compiled


@compiled
def _next_step(rates: Floats, costs: Floats, cell: int, speed: int) -> tuple[float, int]:
    """The least cost of more rate, per Mbit, and the highest speed that has it."""
    least, best = np.inf, speed
    for goal in range(speed + 1, len(rates)):
        more = rates[goal, cell] - rates[speed, cell]
        if more > 0:
            slope = max(costs[goal, cell] - costs[speed, cell], 0.0) / more
            if slope <= least * (1 + 1e-9):
                least, best = slope, goal
    return least, best


@brief
def speeds_for(volume: float, edges: Floats, rates: Floats, costs: Floats) -> tuple[Floats, Ints]:
    """Buy the cheapest steps up in speed, and of equal ones the earliest, until the volume fits.

    `rates` and `costs` are by [speed, cell], from speed 0. The last step may be needed for only the
    first part of its cell, so this returns the edges and the speeds of two parts for each cell.
    """
    count = len(edges) - 1
    times, speeds = np.zeros(2 * count + 1), np.zeros(2 * count, np.int64)
    slopes, goals = np.zeros(count), np.zeros(count, np.int64)
    times[0], left = edges[0], volume
    for cell in range(count):
        times[2 * cell + 1] = times[2 * cell + 2] = edges[cell + 1]
        slopes[cell], goals[cell] = _next_step(rates, costs, cell, speeds[2 * cell])
    while left > 1e-12 * volume:
        best, bar = 0, slopes[0] * (1 - 1e-9)
        for cell in range(count):
            if slopes[cell] < bar:
                best, bar = cell, slopes[cell] * (1 - 1e-9)
        if slopes[best] == np.inf:
            return times[:1], speeds[:0]
        more = rates[goals[best], best] - rates[speeds[2 * best], best]
        speeds[2 * best] = goals[best]
        enough = edges[best] + left / more
        short = (enough - edges[best]) * more < left - 1e-12 * volume
        if enough < edges[best + 1]:
            times[2 * best + 1] = np.nextafter(enough, np.inf) if short else enough
            break
        speeds[2 * best + 1] = goals[best]
        left -= more * (edges[best + 1] - edges[best])
        slopes[best], goals[best] = _next_step(rates, costs, best, goals[best])
    return times, speeds
