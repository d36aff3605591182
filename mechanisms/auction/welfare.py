"""The most welfare that a trace allows when relays have costs and capacities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from ...topologies import InputError, Network
from ..hindsight.highs import incidence
from ..optimum import Hindsight, Kind, Optimum, Runs, Timer
from ..request import Request
from ..search.graph import Graph
from ..search.paths import hop_limit
from ..timeline import Event, timeline

_MOST_ENTRIES = 1_000_000  # Past this, HiGHS overruns its time limit.


@dataclass(frozen=True)
class MostRelayWelfare(Hindsight):
    """Admitted value less the relays' costs, as a flow for each request over every arc.

    An exact solution admits each request whole, and may `split` it unless it limits its hops.
    """

    network: Network
    split: bool

    def solve(
        self, requests: Sequence[Request], kind: Kind, seconds_left: Timer, known: Runs = ()
    ) -> Optimum:
        network, graph = self.network, Graph(self.network)
        nodes, arcs = len(network.nodes), len(network.arcs)
        worth = sum((request.value or 0) * request.weight for request in requests)
        if not (arcs and worth):
            return Optimum("welfare", kind, 0.0, 0.0)
        peaks = _peaks(requests, _MOST_ENTRIES // arcs)
        leaves, enters = incidence(graph)
        costs = np.array([node.cost or 0 for node in network.nodes])
        # A request's variables are its share on each arc, and then the share that is admitted.
        gains, whole, balances, lengths, uses = [], [], [], [], []
        for request in requests:
            ends = np.zeros((nodes, 1))
            ends[[network.index(request.src), network.index(request.dst)], 0] = -1, 1
            relayed = request.rate * sparse.csr_array(enters * (ends == 0))
            gains.append(request.weight * np.append(-(costs @ relayed), request.value or 0))
            whole += [not self.split or request.max_hops is not None] * arcs + [True]
            balances.append(sparse.hstack([leaves - enters, ends]))
            lengths.append([[1] * arcs + [-hop_limit(network, request.max_hops)]])
            loads = sparse.vstack([request.rate * sparse.eye_array(arcs), relayed])
            uses.append(sparse.hstack([loads, np.zeros((arcs + nodes, 1))]))
        limits = [arc.capacity for arc in network.arcs]
        limits += [node.capacity or np.inf for node in network.nodes]
        held = sparse.kron(peaks, sparse.eye_array(arcs + nodes), "csr") @ sparse.block_diag(uses)
        gain = np.concatenate(gains)
        scale = gain.max() / 100
        found = milp(
            -gain / scale,
            integrality=np.array(whole) & (kind == "exact"),
            bounds=(0, 1),
            constraints=[
                LinearConstraint(sparse.block_diag(balances), 0, 0),
                LinearConstraint(sparse.block_diag(list(map(sparse.csr_array, lengths))), ub=0),
                LinearConstraint(held, ub=np.tile(limits, peaks.shape[0])),
            ],
            options={"time_limit": max(seconds_left(), 1e-3), "mip_rel_gap": 1e-7},
        )
        value = max(0.0, float(-(found.fun or 0) * scale))
        bound = worth if found.mip_dual_bound is None else -found.mip_dual_bound * scale
        return Optimum("welfare", kind, value, value if found.success else min(bound, worth))


def _peaks(requests: Sequence[Request], most: int) -> sparse.csr_array:
    """Which requests are present at each moment when the load has just stopped rising."""
    present: set[int] = set()
    peaks, rising, entries = [], False, 0
    for _, number, arrives in [*timeline(requests), Event(0, -1, arrives=False)]:
        if rising and not arrives:
            peaks.append(list(present))
            if (entries := entries + len(present)) > most:
                raise InputError(
                    f"{len(requests)} requests are too many for the auction's hindsight optimum "
                    "on this network; use a shorter trace"
                )
        (present.add if arrives else present.discard)(number)
        rising = arrives
    rows = np.repeat(np.arange(len(peaks)), list(map(len, peaks)))
    shape = len(peaks), len(requests)
    return sparse.csr_array((np.ones(entries), (rows, np.concatenate(peaks))), shape)
