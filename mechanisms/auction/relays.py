"""The relays of an auction: their priors, their reports, and what each is worth to the buyer."""

import math

import numpy as np

from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.model import check_capacity
from ...topologies.quantities import check_range
from ..arrays import Floats, Ints
from ..loads import to_units
from .priors import Prior, read_prior

# A virtual cost this far above its prior's median would drown other relays' in rounding.
_FARTHEST = 1e10


class Relays:
    """Arrays in the order of `network.nodes`. A node that has no cost is not `paid`.

    `weight` is what a route is chosen by: the virtual cost if `virtual`, else the cost itself.
    No relay is paid more than `reserve` for a Mbit/s, and one that costs more is left out.
    """

    def __init__(self, network: Network, reserve: float | None, *, virtual: bool) -> None:
        size = len(network.nodes)
        self.paid = np.zeros(size, dtype=np.bool_)
        self.cost: Floats = np.zeros(size)
        self.weight: Floats = np.zeros(size)
        self.capacity: Floats = np.array([node.capacity or math.inf for node in network.nodes])
        self._limit = np.array([to_units(most) for most in self.capacity.tolist()], dtype=np.int64)
        self._network = network
        self._reserve = math.inf if reserve is None else reserve
        self._virtual = virtual
        self._priors: dict[int, Prior] = {}
        read: dict[str, Prior] = {}  # Relays often share a prior, and SciPy's are slow to check.
        for number, node in enumerate(network.nodes):
            if node.prior is not None:
                if (key := repr(node.prior)) not in read:
                    with located(f"relay {quoted(node.name)}: prior"):
                        read[key] = read_prior(node.prior)
                        if virtual:
                            read[key].check_regular()
                self._priors[number] = read[key]
            if node.cost is not None:
                self.report(node.name, node.cost, self.capacity.item(number))

    def check(self, name: str, cost: float, capacity: float) -> float:
        """The weight that this report would give the relay; an InputError if it is not allowed."""
        prior = self._priors.get(self._network.index(name))
        with located(f"relay {quoted(name)}"):
            check_range("cost", cost, 0, 1e18)
            check_capacity(capacity or None)
            if prior and not prior.bottom <= cost <= prior.top:
                span = f"{prior.bottom:g} to {prior.top:g}"
                raise InputError(f"a cost of {cost:.12g} is outside its prior, {span}")
            if not self._virtual:
                return cost
            if prior is None:
                raise InputError(
                    "it has a cost but no prior; give it one in the network file, such as "
                    "{uniform: [0, 10]}, or use vcg"
                )
            weight = prior.virtual_cost(cost)
            if not weight <= _FARTHEST * prior.median:
                raise InputError(
                    f"a cost of {cost:g} is outside its prior: it has no density there"
                )
        return weight

    def report(self, name: str, cost: float, capacity: float) -> None:
        """Take a relay's cost for each Mbit/s, and its capacity: 0 withdraws it."""
        weight, relay = self.check(name, cost, capacity), self._network.index(name)
        self.paid[relay], self.weight[relay] = True, weight
        self.cost[relay], self.capacity[relay] = cost, capacity
        self._limit[relay] = to_units(capacity)

    def withdraw(self, name: str) -> None:
        """Sell nothing more of a relay, until it reports again."""
        relay = self._network.index(name)
        self.capacity[relay] = self._limit[relay] = 0

    def room(self, held: Ints) -> Ints:
        """What each node offers beyond what it has `held` for live flows, in booked units."""
        return np.where(self.cost > self._reserve, 0, np.maximum(self._limit - held, 0))

    def cutoff(self, relay: int, weight: float) -> float:
        """The price of traffic that the relay keeps until its weight has risen to `weight`.

        Traffic that it can never lose is priced at its prior's top, which may be infinite.
        """
        prior = self._priors.get(relay)
        if weight == math.inf:
            cost = prior.top if prior else math.inf
        else:
            cost = prior.cost_at(weight) if prior and self._virtual else weight
        return max(min(cost, self._reserve), self.cost.item(relay))
