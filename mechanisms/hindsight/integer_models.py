"""The integer programs of `MostWelfare`: over given paths, or over every link."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..convex.queue_cost import queue_length
from .instance import Instance, Route
from .linear_program import Program


class PathModel:
    """A 0 or 1 for each of the given routes."""

    def __init__(self, instance: Instance, routes: Sequence[Route]) -> None:
        self.program = Program(instance)
        self.program.add_routes(routes)

    def amounts(self, routes: Sequence[Route]) -> Floats:
        taken = set(routes)
        return np.array([route in taken for route in self.program.routes], dtype=np.float64)

    def chosen(self, solution: Floats) -> list[Route]:
        return [self.program.routes[i] for i in np.flatnonzero(solution[self.program.columns])]


class LinkModel(PathModel):
    """A 0 or 1 for each request, and for each request on each arc, with flow conserved."""

    def __init__(self, instance: Instance) -> None:
        tail, head = instance.graph.tail, instance.graph.head
        size = len(instance.graph.network.nodes)
        valued = np.flatnonzero(instance.value)
        super().__init__(instance, [Route(number, ()) for number in valued.tolist()])
        program, admits = self.program, self.program.columns
        src, dst = instance.src[valued], instance.dst[valued]
        fits = instance.units[valued, None] <= instance.limit
        who, arcs = np.nonzero(fits & (head != src[:, None]) & (tail != dst[:, None]))
        hops = [
            Route(n, (arc,)) for n, arc in zip(valued[who].tolist(), arcs.tolist(), strict=True)
        ]
        uses = program.add_routes(hops, admit=False)
        each, width = np.arange(len(valued)), program.highs.getNumCol()

        def terms(factor: int | Ints, rows: Ints, columns: Ints, height: int) -> sparse.csr_array:
            entries = np.ones(len(rows)) * factor
            return sparse.csr_array((entries, (rows, columns)), (height, width))

        height = len(valued) * size
        balance = terms(1, who * size + tail[arcs], uses, height)
        balance -= terms(1, who * size + head[arcs], uses, height)
        balance -= terms(1, each * size + src, admits, height)
        balance += terms(1, each * size + dst, admits, height)
        program.add_rows(balance, 0, 0)
        length = terms(1, who, uses, len(valued))
        length -= terms(instance.max_hops[valued], each, admits, len(valued))
        program.add_rows(length, -np.inf, 0)

    def amounts(self, routes: Sequence[Route]) -> Floats:
        hops = [Route(number, (arc,)) for number, arcs in routes for arc in arcs]
        return super().amounts([*hops, *(Route(number, ()) for number, _ in routes)])

    def chosen(self, solution: Floats) -> list[Route]:
        instance = self.program.instance
        parts = super().chosen(solution)
        graphs = {number: nx.DiGraph() for number, arcs in parts if not arcs}
        for number, arcs in parts:
            for arc in arcs:
                graphs[number].add_edge(instance.graph.tail[arc], instance.graph.head[arc], arc=arc)
        routes = []
        for number, graph in graphs.items():
            # A flow may hold loops beside its path, which take room and gain nothing.
            nodes = nx.shortest_path(graph, instance.src[number], instance.dst[number])
            arcs = tuple(graph[a][b]["arc"] for a, b in nx.utils.pairwise(nodes))
            routes.append(Route(number, arcs))
        return routes


def charge_passers(program: Program, solution: Floats) -> bool:
    """Correct the queues of cells where this solution has requests that stay and others that pass.

    There the passing ones add f(all) − f(staying), which is not convex but grows with every
    request added. So any solution that puts all the same requests on the link costs as much.
    """
    instance, added = program.instance, False
    if instance.steps is None:
        return False
    users: dict[int, dict[int, list[int]]] = {}
    for (number, arcs), column in zip(program.routes, program.columns.tolist(), strict=True):
        for arc in arcs:
            users.setdefault(arc, {}).setdefault(number, []).append(column)
    for arc, columns in users.items():
        on_arc = np.array([n for n in columns if solution[columns[n]].any()], dtype=np.int64)
        for period, step in enumerate(instance.steps if instance.capacity[arc] < np.inf else ()):
            there = on_arc[(instance.start[on_arc] <= step) & (step < instance.end[on_arc])]
            stays, units = instance.stays[there], instance.units[there]
            if stays.all() or not stays.any():
                continue
            queues = queue_length(np.array([units.sum(), units[stays].sum()]) / instance.limit[arc])
            ruinous = 2 * instance.value.sum() / instance.weight[period]
            extra = ruinous if queues[0] == np.inf else min(queues[0] - queues[1], ruinous)
            queue = program.queue_column(arc, period)
            if solution[queue] < extra * (1 - 1e-7) - 1e-8:
                row = np.zeros((1, len(solution)))
                row[0, [column for number in there for column in columns[number]]] = extra
                row[0, queue] = -1
                program.add_rows(row, -np.inf, extra * (len(there) - 1))
                added = True
    return added
