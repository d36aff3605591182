"""The convex solver beside AequilibraE, to a relative gap of 1e-6 on Sioux Falls.

The network and its demands are those that AequilibraE ships. Both sides are held to the usual
gap of traffic assignment, worked out here from their link flows: the share of the total travel
time that cheapest paths would save. Neither stops by that rule, so an untimed run finds the first
iteration at which each meets it, and the timed runs stop there. Set-up is not timed.
"""

import logging
import os
import sqlite3
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pricepath.mechanisms.arrays import Floats, Ints
from pricepath.mechanisms.convex.curves import CurveOptions, Curves
from pricepath.mechanisms.convex.solver import Demand, least_cost_flow
from pricepath.mechanisms.search.graph import Graph
from pricepath.topologies import Link, Network, Node
from pricepath.topologies.model import Price

from .ratios import Ratio, Unfair, race

GAP = 1e-6
OPTIMUM = 4_231_335.287  # As Transportation Networks for Research publishes it.
ROUNDS = 3
# AequilibraE's quickest here: its other algorithms need far more iterations, and threads only cost.
ALGORITHM, CORES = "bfw", 1
_MOST_ITERATIONS = 3000


class Roads(NamedTuple):
    """A link takes `free` · (1 + `b` · (flow / `capacity`)^`power`). Nodes count from 0."""

    tail: Ints
    head: Ints
    capacity: Floats
    free: Floats
    b: Floats
    power: Floats
    trips: Floats

    def objective(self, flows: Floats) -> float:
        rise = self.b * (flows / self.capacity) ** self.power
        return float(flows @ (self.free * (1 + rise / (self.power + 1))))

    def gap(self, flows: Floats) -> float:
        times = self.free * (1 + self.b * (flows / self.capacity) ** self.power)
        least = dijkstra(sparse.csr_array((times, (self.tail, self.head)), self.trips.shape))
        return float(1 - (self.trips * least).sum() / (flows @ times))


def sioux_falls() -> Roads:
    import h5py

    shipped = files("aequilibrae") / "reference_files" / "sioux_falls.zip"
    with TemporaryDirectory() as folder, zipfile.ZipFile(Path(str(shipped))) as archive:
        with closing(sqlite3.connect(archive.extract("project_database.sqlite", folder))) as links:
            columns = "a_node - 1, b_node - 1, capacity_ab, free_flow_time, b, power"
            rows = links.execute(f"SELECT {columns} FROM links ORDER BY link_id").fetchall()
        with h5py.File(archive.extract("matrices/demand.omx", folder)) as matrices:
            trips = np.array(matrices["data/matrix"], dtype=np.float64)
    tail, head, capacity, free, b, power = np.array(rows, dtype=np.float64).T.copy()
    return Roads(tail.astype(np.int64), head.astype(np.int64), capacity, free, b, power, trips)


def ours(roads: Roads) -> Callable[[int], Floats]:
    """A function from a number of rounds to the link flows after them."""
    links = [
        Link(str(a), str(z), np.inf, directed=True, price=Price(free, free * b / most**n, n))
        for a, z, most, free, b, n in zip(*roads[:6], strict=True)
    ]
    network = Network(links, [Node(str(node)) for node in range(len(roads.trips))])
    graph, curves = Graph(network), Curves.of(network, CurveOptions())
    demands = [Demand(a, z, roads.trips[a, z]) for a, z in np.argwhere(roads.trips).tolist()]
    return lambda rounds: least_cost_flow(graph, curves, demands, gap=0, rounds=rounds).loads[0]


def rounds_needed(roads: Roads, solve: Callable[[int], Floats]) -> int:
    for rounds in range(100):
        if roads.gap(solve(rounds)) <= GAP:
            return rounds
    raise Unfair("pricepath does not reach the gap in 100 rounds")


def assignment(roads: Roads, iterations: int) -> Any:
    """AequilibraE's, ready to execute once: in memory, with no skims and no project."""
    import pandas as pd
    from aequilibrae import matrix, paths

    zones = np.arange(1, len(roads.trips) + 1)
    graph = paths.Graph()
    graph.network = pd.DataFrame(
        {"link_id": np.arange(1, len(roads.tail) + 1), "direction": 1}
        | {"a_node": roads.tail + 1, "b_node": roads.head + 1}
        | {name: getattr(roads, name) for name in ("capacity", "free", "b", "power")}
    )
    graph.prepare_graph(zones)
    graph.set_graph("free")
    graph.set_blocked_centroid_flows(False)
    demand = matrix.AequilibraeMatrix()
    demand.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    demand.index[:], demand.matrices[:, :, 0] = zones, roads.trips
    demand.computational_view(["trips"])
    made = paths.TrafficAssignment()
    made.set_classes([paths.TrafficClass("car", graph, demand)])
    made.set_vdf("BPR")
    made.set_vdf_parameters({"alpha": "b", "beta": "power"})
    made.set_capacity_field("capacity")
    made.set_time_field("free")
    made.set_cores(CORES)
    made.max_iter, made.rgap_target = iterations, 1e-300
    made.set_algorithm(ALGORITHM)
    return made


def iterations_needed(roads: Roads) -> int:
    """AequilibraE's own gap sets the new flows against the old times, so ours stands in."""
    watched = assignment(roads, _MOST_ITERATIONS)
    solver = watched.assignment
    solver.check_convergence = lambda: roads.gap(solver.fw_total_flow) <= GAP
    watched.execute(log_specification=False)
    return int(solver.iter)


def check(roads: Roads, flows: dict[str, Floats]) -> None:
    for name, own in flows.items():
        gap, objective = roads.gap(own), roads.objective(own)
        if not 0 <= gap <= GAP or abs(objective / OPTIMUM - 1) > 2 * GAP:
            raise Unfair(f"{name} ends at a gap of {gap:.2g} and an objective of {objective:,.3f}")
    one, other = flows.values()
    if not np.allclose(one, other, rtol=2e-3):
        raise Unfair(f"the flows on a link differ by {np.abs(one / other - 1).max():.2%}")


def _alone() -> Ratio:
    """Our half, on a ring of five towns. AequilibraE is too large to install for the tests."""
    towns = np.arange(5)
    tail, head = np.tile(towns, 2), np.concatenate((np.roll(towns, 1), np.roll(towns, -1)))
    terms = np.full(10, 2.0), np.linspace(1, 2, 10), np.full(10, 0.15), np.full(10, 4.0)
    roads = Roads(tail, head, *terms, trips=2 - 2 * np.eye(5))
    solve = ours(roads)
    rounds = rounds_needed(roads, solve)
    seconds = race(lambda: solve(rounds), lambda: solve(0), rounds=1)
    what = f"a ring to a gap of 1e-6: {rounds} rounds, beside none"
    return Ratio(what, seconds[0] * 1e3, seconds[1] * 1e3, "ms")


def measure(tiny: bool = False) -> Iterator[Ratio]:
    if tiny:
        yield _alone()
        return
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"  # Read when AequilibraE is imported.
    roads = sioux_falls()
    logging.getLogger("aequilibrae").disabled = True
    solve = ours(roads)
    rounds = rounds_needed(roads, solve)
    iterations = iterations_needed(roads)
    theirs = [assignment(roads, iterations) for _ in range(ROUNDS)]
    unused = iter(theirs)
    seconds = race(
        lambda: solve(rounds), lambda: next(unused).execute(log_specification=False), rounds=ROUNDS
    )
    found = theirs[-1].results().sort_index()["trips_tot"].to_numpy()
    check(roads, {"pricepath": solve(rounds), "AequilibraE": found})
    what = f"Sioux Falls to a gap of 1e-6: {rounds} rounds, beside {iterations} of AequilibraE"
    yield Ratio(what, seconds[0] * 1e3, seconds[1] * 1e3, "ms", at_most=1)
