"""Link prices at which a sample of demand just fills the room that there is."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..search.trees import GraphArrays, cheapest_tree


@compiled
def clearing_prices(
    graph: GraphArrays,
    demand: tuple[Ints, Ints, Floats, Floats],
    supply: tuple[Floats, Floats],
    start: Floats,
    typical: float,
    blur: float,
    rounds: int,
) -> tuple[Floats, Floats]:
    """The capacity duals of the fractional problem, smoothed; and each arc's flow at them.

    `demand` is (src, dst, Mbit/s, log of value per Mbit/s), sorted by src and then dst. A sample is
    not the whole distribution, so each value is blurred by a factor of about e^`blur`. `supply` is
    (room, give): an arc is meant to carry room + give · ln(price / `typical`), because chance may
    yet fill a link that the mean demand does not. An arc without room is closed.

    Subgradient steps on the logarithm of the prices, averaged. A round is one Dijkstra's search
    for each source. It holds no lock of the interpreter's.
    """
    first, out, tail, head = graph
    src, dst, volume, log_density = demand
    room, give = supply
    size = len(first) - 1
    prices = start.copy()
    mean_price, mean_flow = np.zeros(len(room)), np.zeros(len(room))
    counted = 0
    for done in range(rounds):
        flow = np.zeros(len(room))
        i = 0
        while i < len(src):
            source = src[i]
            cost, via, settled = cheapest_tree(first, out, head, prices, room, source)
            wanted = np.zeros(size)
            log_cost = np.log(cost + 1e-300)
            while i < len(src) and src[i] == source:
                if via[dst[i]] >= 0:
                    short = (log_cost[dst[i]] - log_density[i]) / blur
                    wanted[dst[i]] += volume[i] / (1 + math.exp(min(short, 50.0)))
                i += 1
            for node in settled[:0:-1]:
                flow[via[node]] += wanted[node]
                wanted[tail[via[node]]] += wanted[node]
        if done >= rounds // 3:
            counted += 1
            mean_price += (prices - mean_price) / counted
            mean_flow += (flow - mean_flow) / counted
        step = 0.6 / math.sqrt(1 + done)
        for arc in range(len(room)):
            if 0 < room[arc] < np.inf:
                excess = flow[arc] - room[arc] - give[arc] * math.log(prices[arc] / typical)
                move = step * min(max(excess / (room[arc] + give[arc]), -2.0), 2.0)
                prices[arc] = max(prices[arc] * math.exp(move), typical * 1e-3)
    return mean_price, mean_flow
