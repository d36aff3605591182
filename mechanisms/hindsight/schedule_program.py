"""The linear program of a small trace of bookings, windows and transfers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .highs import Status, add_rows, incidence, new_solver
from .schedules import TRANSFER, Schedules

_MOST_ENTRIES = 60_000


class Solved(NamedTuple):
    """The `welfare` can be had if `loose` is empty.

    `loose` has the moments inside intervals at which chosen stays start or end, where the program
    saw only the interval's mean load. `prices[arc, interval]` are per Mbit.
    """

    welfare: float
    prices: Floats
    loose: Floats


def is_small(problem: Schedules, edges: Floats) -> bool:
    asked = problem.bookings
    flows = len(np.unique(asked.src)) * len(problem.capacity) * len(edges)
    spans = np.searchsorted(edges, asked.end) - np.searchsorted(edges, asked.start)
    return bool(flows + spans.sum() <= _MOST_ENTRIES)


def solve_program(problem: Schedules, edges: Floats, seconds_left: float) -> Solved | None:
    """Variables: a flow for each [source, arc, interval], then the shares of requests' options."""
    asked, lengths = problem.bookings, np.diff(edges)
    sources, source_of = np.unique(asked.src, return_inverse=True)
    leaving, entering = incidence(problem.graph)
    nodes, count = leaving.shape[0], len(lengths)
    rate_unit, worth_unit = asked.rate.mean(), asked.worth.mean()
    flows = len(sources) * len(problem.capacity) * count
    worth = [0.0] * flows
    demand, limits, volumes = _Rows(), _Rows(), _Rows()
    stays: dict[int, tuple[float, float]] = {}
    for i, (dst, start, end, length) in enumerate(
        zip(asked.dst, asked.start, asked.end, asked.length, strict=True)
    ):
        row, rate = (source_of[i] * nodes + dst) * count, asked.rate[i] / rate_unit
        options = [len(worth)]
        if asked.kind[i] == TRANSFER:
            worth.append(asked.worth[i] / worth_unit)
            volume = [(options[0], -1.0)]
            for k in range(*np.searchsorted(edges, [start, end])):
                demand.put(row + k, len(worth), rate)
                limits.add([(len(worth), 1.0), (options[0], -1.0)], 0)
                volume.append((len(worth), lengths[k] / length))
                worth.append(0.0)
            volumes.add(volume, 0)
        else:
            starts = np.unique(np.clip([edges, edges - length], start, max(end - length, start)))
            options = list(range(len(worth), len(worth) + len(starts)))
            worth += [asked.worth[i] / worth_unit] * len(starts)
            for option, begin in zip(options, starts, strict=True):
                stays[option] = (begin, begin + length)
                shares = np.diff(np.clip(edges, *stays[option])) / lengths
                for k in np.flatnonzero(shares).tolist():
                    demand.put(row + k, option, rate * shares[k])
        limits.add([(option, 1.0) for option in options], 1)

    def wide(matrix: sparse.sparray) -> sparse.sparray:
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], len(worth) - flows))])

    highs = new_solver()
    highs.addVars(len(worth), np.zeros(len(worth)), np.full(len(worth), np.inf))
    highs.changeColsCost(len(worth), np.arange(len(worth), dtype=np.int32), -np.array(worth))
    totals = sparse.kron(np.ones((1, len(sources))), sparse.eye_array(flows // len(sources)))
    room = add_rows(highs, wide(totals), -np.inf, np.repeat(problem.capacity / rate_unit, count))
    kept = sparse.kron(entering - leaving, sparse.eye_array(count))
    balance = wide(sparse.kron(sparse.eye_array(len(sources)), kept))
    is_source = np.repeat((sources[:, None] == np.arange(nodes)).ravel(), count)
    add_rows(highs, balance - demand.matrix(balance.shape), np.where(is_source, -np.inf, 0), 0)
    for rows, lower in ((limits, -np.inf), (volumes, 0)):
        add_rows(highs, rows.matrix((len(rows.upper), len(worth))), lower, np.array(rows.upper))
    highs.setOptionValue("time_limit", max(seconds_left, 1e-3))
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return None
    solution = highs.getSolution()
    shares = np.array(solution.col_value)
    tolls = np.maximum(-np.array(solution.row_dual)[room], 0).reshape(-1, count)
    ends = np.array([stay for option, stay in stays.items() if shares[option] > 1e-9]).ravel()
    on_edge = np.isclose(ends[:, None], edges, rtol=1e-12, atol=1e-9).any(axis=1)
    prices = tolls * worth_unit / rate_unit / lengths
    return Solved(float(shares @ worth * worth_unit), prices, ends[~on_edge].round(9))


class _Rows:
    """A sparse matrix as it is built, and the upper limits of the rows that were added whole."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, int, float]] = []
        self.upper: list[float] = []

    def put(self, row: int, column: int, entry: float) -> None:
        self._entries.append((row, column, entry))

    def add(self, terms: Iterable[tuple[int, float]], upper: float) -> None:
        self._entries += [(len(self.upper), *term) for term in terms]
        self.upper.append(upper)

    def matrix(self, shape: tuple[int, int]) -> sparse.csr_array:
        rows, columns, entries = np.array(self._entries).reshape(-1, 3).T
        return sparse.csr_array((entries, (rows.astype(int), columns.astype(int))), shape)
