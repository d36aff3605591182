"""Each link's price by the time and by the room that is left, and the kernels that read it.

A curve is a broken line, so its integral is exact, and the parts of a request add up to the whole.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiling import brief, compiled, inlined

PRICE, DEMAND, MARGIN = range(3)


class Curves(NamedTuple):
    """`knots[slot, arc, PRICE | DEMAND | MARGIN, knot]`, by rising price.

    From `leads[k]` seconds ahead, a knot's price is reached when the room left is `to_come[k]` of
    its demand plus `unsure[k]` of its margin. The present is counted in whole `tick`s.

    Slots last `slot` seconds and repeat, but for the last. It has the mean price of the others, and
    serves for what lies more than `foreseen` slots after a stay's start.
    """

    knots: Floats
    slot: float
    foreseen: int
    tick: float
    leads: Floats
    to_come: Floats
    unsure: Floats


class Place(NamedTuple):
    """Which curves hold, and `until` when."""

    slot: int
    to_come: float
    unsure: float
    until: float


@compiled
def place(curves: Curves, now: float, start: float, moment: float) -> Place:
    """For a moment of a stay from `start`."""
    slots, per_slot = len(curves.knots) - 1, round(curves.slot / curves.tick)
    ticks, present = ticks_until(moment, curves.tick), ticks_until(now, curves.tick)
    slot = ticks // per_slot
    if slot >= ticks_until(start, curves.tick) // per_slot + curves.foreseen:
        return Place(slots, 1.0, 1.0, np.inf)
    step, change = 0, (slot + 1) * per_slot
    for k in range(1, len(curves.leads)):
        edge = present + round(curves.leads[k] / curves.tick)
        step, change = (k, change) if edge <= ticks else (step, min(change, edge))
    return Place(slot % slots, curves.to_come[step], curves.unsure[step], change * curves.tick)


@compiled
def ticks_until(moment: float, tick: float) -> int:
    """The greatest n with n · tick ≤ moment, as the product is rounded."""
    ticks = math.floor(moment / tick)
    return ticks + ((ticks + 1) * tick <= moment) - (ticks * tick > moment)


@inlined
def cost(knots: Floats, at: Place, arc: int, room: float, rate: float) -> float:
    """Per second, of taking `rate` out of `room`."""
    upper, price, total, left = np.inf, knots[at.slot, arc, PRICE, 0], 0.0, rate
    for k in range(knots.shape[3]):
        lower = (
            at.to_come * knots[at.slot, arc, DEMAND, k] + at.unsure * knots[at.slot, arc, MARGIN, k]
        )
        next_price = knots[at.slot, arc, PRICE, k]
        if lower < room:
            taken = min(left, room - lower)
            short = (room - taken / 2 - lower) / (upper - lower)
            total += taken * (next_price - (next_price - price) * short)
            room, left = lower, left - taken
            if left <= 0:
                break
        upper, price = lower, next_price
    return float(total + price * left)


@brief
def prices_at(knots: Floats, at: Place, free: Floats, rate: float) -> Floats:
    """Each arc's mean price per Mbit/s of `rate` more."""
    prices = np.zeros(len(free))
    for arc in range(len(free)):
        prices[arc] = cost(knots, at, arc, free[arc], rate) / rate
    return prices


@compiled
def mean_prices(knots: Floats) -> Floats:
    """Over the slots, with all demand to come, at the room that the last slot has for margins."""
    slots, arcs, _, count = knots.shape
    means = np.zeros((arcs, count))
    for slot in range(slots - 1):
        for arc in range(arcs):
            for k in range(count):
                price = cost(
                    knots, Place(slot, 1.0, 1.0, 0.0), arc, knots[-1, arc, MARGIN, k], 1e-9
                )
                means[arc, k] += price * 1e9 / (slots - 1)
    return means
