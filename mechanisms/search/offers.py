"""One request's path and price, compiled. A single decision and a whole replay both come here."""

import numpy as np

from ..arrays import Flags, Floats, Indices, Ints
from ..compiling import brief, compiled, lean
from ..loads import UNITS_PER_MBIT
from .kernels import HEAD, TAIL, cheapest_short_path, search, weight

_CLOSED = 1e300  # No arc is taken at this price or above, so no sum overflows.


@brief
def route(
    layout: Indices,
    size: int,
    prices: Floats,
    usable: Flags,
    limit: Ints,
    booked: Ints,
    units: int,
    src: int,
    dst: int,
    salt: int,
    max_hops: int,
) -> tuple[Ints, float]:
    """The arcs of the cheapest path with room for `units`, or none; and the sum of their prices.

    The sum is NaN if any arc's price is negative or NaN.
    """
    count = len(prices)
    weights = np.empty(count)
    sound = _weigh(prices, usable, limit, booked, units, weights)
    path = search(layout, size, weights, booked, UNITS_PER_MBIT, src, dst, salt)
    if len(path) > max_hops:
        allowed, loads = np.empty(count, np.bool_), np.empty(count)
        for arc in range(count):
            allowed[arc], loads[arc] = weights[arc] < np.inf, booked[arc] / UNITS_PER_MBIT
        tail, head = layout[TAIL, :count], layout[HEAD, :count]
        path = cheapest_short_path(
            size, tail, head, prices, allowed, loads, src, dst, salt, max_hops
        )
    return path, exact_sum(prices, path) if sound else np.nan


@lean
def _weigh(
    prices: Floats, usable: Flags, limit: Ints, booked: Ints, units: int, weights: Floats
) -> bool:
    """Write the `weights` for a search, and return whether every price is 0 or more."""
    sound = 0
    for arc in range(len(prices)):
        price = prices[arc]
        fits = usable[arc] & (limit[arc] - booked[arc] >= units) & (price < _CLOSED)
        weights[arc] = weight(price, fits)
        sound += price >= 0
    return sound == len(prices)


@compiled
def exact_sum(terms: Floats, chosen: Ints) -> float:
    """`math.fsum(terms[chosen])`, which Numba lacks: Shewchuk's sum, rounded once."""
    parts, count = np.empty(len(chosen)), 0
    for index in chosen:
        high, kept = terms[index], 0
        for i in range(count):
            total = high + parts[i]
            share = total - high
            low = (high - (total - share)) + (parts[i] - share)
            parts[kept], high = low, total
            kept += low != 0
        parts[kept], count = high, kept + 1
    high = low = 0.0
    while count and low == 0:
        count -= 1
        total = high + parts[count]
        high, low = total, parts[count] - (total - high)
    # What looked like a tie between two floats is none if a smaller part leans the same way.
    if count and (low < 0) == (parts[count - 1] < 0) and (high + 2 * low) - high == 2 * low:
        high += 2 * low
    return float(high)
