"""The linear or integer program of an Instance, grown piece by piece in HiGHS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats, Ints
from ..convex.queue_cost import queue_length
from .highs import Incumbent, Status, add_rows, branch_and_bound, new_solver
from .instance import Instance, Route

_FIRST_TANGENTS = (0.0, 0.4, 0.65, 0.8, 0.9)


class Relaxed(NamedTuple):
    """A fractional solution, with each cell's toll and each request's surplus."""

    solution: Floats
    tolls: Floats
    surplus: Floats


class Program:
    """A variable for each route: how much of its request takes it.

    A cell is an arc in a period. It gets a row only once it is `watch`ed, as most never fill.
    Where queues cost, it also gets a load and a queue variable, with tangents to f between them.
    So the program never undervalues a solution made of its routes.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.routes: list[Route] = []
        self.columns: Ints = np.zeros(0, np.int64)
        self._owners: Ints = np.zeros(0, np.int64)
        self._fills = sparse.csr_array((0, len(instance.capacity)))  # [route, arc] utilization
        self._scale = float(instance.value.max()) / 100 or 1.0
        self.highs = new_solver()
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        count = len(instance.rate)
        self.add_rows(sparse.csr_array((count, 0)), -np.inf, 1)
        cells = (len(instance.capacity), len(instance.weight))
        self._row = np.full(cells, -1)
        self._load = np.full(cells, -1)  # The load's column; the queue's is the next.
        self._steepest = np.zeros(cells)
        self._latest = np.zeros(cells)
        self._costed = instance.least_tolls > 0
        self.watch(self._costed)
        for point in _FIRST_TANGENTS:
            self._add_tangents(self._costed, np.full(cells, point))

    def add_rows(self, matrix: Any, lower: Any, upper: Any) -> Ints:
        return add_rows(self.highs, matrix, lower, upper)

    def _add_columns(self, matrix: Any, gains: Floats, upper: Any) -> Ints:
        columns, first = sparse.csc_array(matrix), self.highs.getNumCol()
        count = len(gains)
        self.highs.addCols(
            *(count, gains / self._scale, np.zeros(count), np.zeros(count) + upper),
            *(columns.nnz, columns.indptr[:-1], columns.indices, columns.data),
        )
        return np.arange(first, first + count, dtype=np.int64)

    def add_routes(self, routes: Sequence[Route], *, admit: bool = True) -> Ints:
        """Add variables, and return their columns. Without `admit` they only take up room."""
        instance, count = self.instance, len(routes)
        owners, fills = instance.fills(routes)
        fills.data = np.minimum(fills.data, 1e9)  # HiGHS refuses much larger entries.
        crossed = fills.tocoo()
        fill, which, arcs = crossed.data, crossed.row, crossed.col
        stay = instance.share[owners[which]].tocoo()
        rows = self._row[arcs[stay.row], stay.col]
        seen = rows >= 0
        shape = (self.highs.getNumRow(), count)
        entries = (fill[stay.row] * stay.data)[seen], (rows[seen], which[stay.row][seen])
        matrix = sparse.csc_array(entries, shape)
        if admit:
            matrix += sparse.csc_array((np.ones(count), (owners, np.arange(count))), shape)
        columns = self._add_columns(matrix, instance.value[owners] * admit, np.inf if admit else 1)
        self.routes += routes
        self.columns = np.append(self.columns, columns)
        self._owners = np.append(self._owners, owners)
        self._fills = sparse.vstack([self._fills, fills], format="csr")
        return columns

    def watch(self, cells: Flags) -> bool:
        """Give these cells their rows. Returns whether any was new."""
        arcs, periods = np.nonzero(cells & (self._row < 0))
        if not len(arcs):
            return False
        by_arc, stays = self._fills.T.tocsr(), self.instance.share[self._owners]
        blocks = []
        for arc in np.unique(arcs):
            users = by_arc[[arc]]
            block = stays[users.indices][:, periods[arcs == arc]].tocoo()
            where = (block.col, self.columns[users.indices[block.row]])
            shape = (block.shape[1], self.highs.getNumCol())
            blocks.append(sparse.csr_array((block.data * users.data[block.row], where), shape))
        costed = self._costed[arcs, periods]
        rows = self.add_rows(sparse.vstack(blocks), -np.inf, ~costed)
        self._row[arcs, periods] = rows
        count = int(costed.sum())
        links = (-np.ones(count), (rows[costed], 2 * np.arange(count)))
        gains = np.column_stack([np.zeros(count), -self.instance.weight[periods[costed]]])
        columns = self._add_columns(
            sparse.csc_array(links, (self.highs.getNumRow(), 2 * count)),
            gains.ravel(),
            np.tile([1, np.inf], count),
        )
        self._load[arcs[costed], periods[costed]] = columns[::2]
        return True

    def _add_tangents(self, cells: Flags, points: Floats) -> None:
        """queue ≥ f(p) + f′(p)·(load − p), divided by √f′(p) to keep the numbers near 1."""
        point, loads = points[cells], self._load[cells]
        self._steepest[cells] = np.maximum(self._steepest[cells], point)
        rows = np.tile(np.arange(len(point)), 2)
        entries = np.append(1 / (1 - point), point - 1), (rows, np.append(loads, loads + 1))
        matrix = sparse.csr_array(entries, (len(point), self.highs.getNumCol()))
        self.add_rows(matrix, -np.inf, point**2 / (1 - point))

    def queue_column(self, arc: int, period: int) -> int:
        return int(self._load[arc, period]) + 1

    def tighten(self, solution: Floats) -> bool:
        """Add the rows that this solution shows to be missing. Returns whether there were any."""
        used = self.instance.utilization(self.routes, solution[self.columns])
        over = np.where(self._row < 0, used, 0)
        # Neighbouring periods hold much the same requests, so a peak's row often serves for all.
        beside = np.pad(over, ((0, 0), (1, 1)))
        peaks = (over > 1 + 1e-9) & (over >= beside[:, :-2]) & (over > beside[:, 2:])
        points = np.minimum(used, np.minimum(1 - (1 - self._steepest) / 4, 1 - 1e-7))
        tangent = queue_length(points) + (used - points) / (1 - points) ** 2
        assumed = solution[np.where(self._costed, self._load + 1, 0)]
        low = self._costed & (tangent - assumed > 1e-8 * tangent + 2e-9 / (1 - points))
        # A tangent that the solver's tolerance let it ignore would be ignored again.
        low &= points != self._latest
        self._latest[low] = points[low]
        self._add_tangents(low, points)
        return self.watch(peaks) or bool(low.any())

    def relax(self, seconds: float) -> Relaxed | None:
        """Solve it fractionally."""
        if seconds <= 0:
            return None  # HiGHS looks at its limit only if there is a step to take.
        self.highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        # The limit of a linear program counts the time of all the solves before it.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        self.highs.run()
        if self.highs.getModelStatus() != Status.kOptimal:
            return None
        found = self.highs.getSolution()
        duals = np.maximum(found.row_dual, 0) * self._scale
        tolls = np.where(self._row >= 0, duals[self._row], 0)
        return Relaxed(np.maximum(found.col_value, 0), tolls, duals[: len(self.instance.rate)])

    def branch(self, seconds: float, start: Floats) -> Incumbent | None:
        """Solve it in whole numbers from these amounts."""
        highs, count = self.highs, len(self.columns)
        highs.changeColsIntegrality(count, self.columns, np.ones(count, np.uint8))
        highs.setOptionValue("mip_rel_gap", 1e-7)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        highs.setSolution(count, self.columns, start)
        if (found := branch_and_bound(highs, seconds)) is None:
            return None
        solution, bound = found
        solution[self.columns] = solution[self.columns].round()
        return Incumbent(solution, bound * self._scale)
