"""Prices for each link and slot of a repeating day, at which sampled demand fills the links."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..search.over_time import add_flows, cheapest_trees, keep_cheapest
from ..search.trees import GraphArrays

_ROUNDS, _FEW_ROUNDS = 16, 4  # Few serve for a sample that is smaller than the network.
_STEP = 0.3  # The first round's, in the logarithm of a price, where demand is twice the room.
_MOST_EXCESS = 4
_DRAWS = 2500  # Requests in a round.
_SEARCHED = 30_000  # Where draws × nodes would pass this, a round draws a quarter of the kinds.
_CHANCES = 4000  # Random numbers for a round.
_BLUR = 0.12  # A sample is not the whole distribution, so each value is blurred by this share.
_JITTER = 1.0  # And each start by this many slots.


class Draws(NamedTuple):
    """Kinds of request, sorted by `src`. Times are in slots, and `start` is NaN for any time.

    `volume` is the Mbit/s × slots that the kind will ask for, and `value` is per Mbit.
    """

    src: Ints
    dst: Ints
    hops: Ints
    start: Floats
    length: Floats
    slack: Floats
    value: Floats
    volume: Floats


class Cleared(NamedTuple):
    """For each [arc, slot]: its price, the Mbit/s that it carries, and their mean gain per Mbit."""

    price: Floats
    flow: Floats
    surplus: Floats


class Supply(NamedTuple):
    """An arc is meant to carry room − give · √flow · ln((price + surplus) / price).

    Chance may yet fill a link that the mean demand does not. An arc without room is closed.
    """

    room: Floats
    give: float
    typical: float  # Value per Mbit per hop.
    mean_rate: float


def clear(
    graph: GraphArrays, draws: Draws, level: Floats, supply: Supply, start: Floats, seed: int
) -> Cleared:
    """Stochastic subgradient steps on the logarithm of the prices, averaged."""
    chance = np.random.default_rng(seed)
    prices, mean = start.copy(), Cleared(*np.zeros((3, *start.shape)))
    room, closed = np.maximum(supply.room, 1e-9)[:, None], supply.room[:, None] <= 0
    gain, padding = np.zeros(start.shape), supply.mean_rate / 4
    affordable = max(_SEARCHED / len(graph[0]), len(draws.src) / 4)
    unit = draws.volume.sum() / min(_DRAWS if len(level) > 1 else _DRAWS / 4, affordable)
    for done in range(_ROUNDS if len(draws.src) >= len(start) else _FEW_ROUNDS):
        offered = np.where(closed, np.inf, prices)
        carried, gained = _respond(graph, draws, level, offered, unit, chance.random(_CHANCES))
        for average, latest in ((mean.price, prices), (mean.flow, carried), (gain, gained)):
            average += (latest - average) * 2 / (done + 2)
        mean.surplus[:] = (gain + padding * supply.typical / 2) / (mean.flow + padding)
        margin = supply.give * np.sqrt(mean.flow) * np.log1p(mean.surplus / prices)
        # A link is wanted by all of a pair's demand or by none, so its excess swings widely. Only
        # steps that are proportional to it leave the mean excess at 0.
        excess = np.minimum((carried + margin) / room - 1, _MOST_EXCESS) * ~closed
        # The added term lets a low price rise quickly.
        prices += np.expm1(excess * _STEP / (1 + done / 6)) * (prices + mean.surplus / 10)
        np.maximum(prices, supply.typical * 0.005, out=prices)
    return mean


@compiled
def _respond(
    graph: GraphArrays, draws: Draws, level: Floats, prices: Floats, unit: float, chances: Floats
) -> tuple[Floats, Floats]:
    """The flow and the gain on each [arc, slot], from random requests of `unit` volume each."""
    flow, gain = np.zeros(prices.shape), np.zeros(prices.shape)
    slots = prices.shape[1]
    held, noisy = np.zeros(slots + 1), np.zeros(slots + 1)
    due, i, drawn = chances[0] * unit, 0, 0
    while i < len(draws.src) and unit > 0:
        source = draws.src[i]
        if draws.volume[i] <= due:  # No search is made for a source that is not drawn.
            due, i = due - draws.volume[i], i + 1
            continue
        cost, via = cheapest_trees(graph, prices, source)
        wanted, gained = np.zeros(cost.shape), np.zeros(cost.shape)
        while i < len(draws.src) and draws.src[i] == source:
            due -= draws.volume[i]
            dst, length = draws.dst[i], min(draws.length[i], slots)
            while due < 0:
                drawn = (drawn + 3) % (len(chances) - slots - 3)
                due += unit * (0.5 + chances[drawn])
                begin, volume = draws.start[i] + _JITTER * (2 * chances[drawn + 1] - 1), unit
                if math.isnan(begin):
                    begin = chances[drawn + 1] * slots
                    volume *= level[int(begin)]
                first = math.floor(begin)
                begin -= first
                end = begin + min(length + draws.slack[i], slots)
                span = min(math.ceil(end), slots + 1)
                for k in range(span):
                    held[k] = min(k + 1, end) - max(k, begin)
                if draws.slack[i] > 0:
                    for k in range(span):
                        noisy[k] = cost[dst, (first + k) % slots] * (
                            1 + 0.4 * chances[drawn + k + 2]
                        )
                    keep_cheapest(held, noisy, 0, span, length)
                price = 0.0
                for k in range(span):
                    if held[k] > 0:
                        price += held[k] / length * cost[dst, (first + k) % slots]
                volume /= 1 + (price / draws.value[i]) ** (1 / _BLUR)
                surplus = max(draws.value[i] - price, 0.0) / draws.hops[i]
                for k in range(span):
                    wanted[dst, (first + k) % slots] += volume * held[k] / length
                    gained[dst, (first + k) % slots] += volume * held[k] / length * surplus
            i += 1
        add_flows(graph[2], via, wanted, flow)
        add_flows(graph[2], via, gained, gain)
    return flow, gain
