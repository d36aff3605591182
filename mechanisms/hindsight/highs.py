"""What the hindsight problems' linear and integer programs have in common."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..search.graph import Graph

Status = highspy.HighsModelStatus


class Incumbent(NamedTuple):
    """The best solution that branch and bound has found, and its bound on the objective."""

    solution: Floats
    bound: float


class Incidence(NamedTuple):
    """Which arcs leave each node, and which enter it: [node, arc]."""

    leaves: sparse.csr_array
    enters: sparse.csr_array


def new_solver() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def add_rows(highs: Any, matrix: Any, lower: Any, upper: Any) -> Ints:
    """Require `lower` ≤ `matrix` @ variables ≤ `upper`. Returns the new rows' numbers."""
    rows, first = sparse.csr_array(matrix), highs.getNumRow()
    count = rows.shape[0]
    limits = (np.zeros(count) + lower, np.zeros(count) + upper)
    highs.addRows(count, *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    return np.arange(first, first + count, dtype=np.int64)


def branch_and_bound(highs: Any, seconds: float) -> Incumbent | None:
    """None if no solution is found in this time."""
    highs.setOptionValue("time_limit", max(seconds, 1e-3))
    highs.run()
    found = highs.getSolution()
    if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit) or not found.value_valid:
        return None
    return Incumbent(np.array(found.col_value), highs.getInfo().mip_dual_bound)


def incidence(graph: Graph) -> Incidence:
    nodes = sparse.eye_array(len(graph.network.nodes), format="csr")
    return Incidence(nodes[:, graph.tail], nodes[:, graph.head])
