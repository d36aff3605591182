"""Traffic matrices, and series of them."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...mechanisms.arrays import Floats
from ...topologies import InputError, Network
from ...topologies.text.files import read_text


@dataclass(frozen=True, eq=False)
class MatrixSeries:
    """`rates[t, i, j]` Mbit/s from `nodes[i]` to `nodes[j]`, for `interval` s from `times[t]`.

    `nodes` are the network's, in its order. `times` start at 0, and the diagonals are 0.
    """

    nodes: tuple[str, ...]
    times: Floats
    rates: Floats
    interval: float


def read_matrices(path: str | os.PathLike[str], network: Network) -> MatrixSeries:
    """Read a file with a matrix to a line, in which the nodes are sorted by name."""
    nodes = tuple(node.name for node in network.nodes)
    count = len(nodes)
    try:
        rows = np.loadtxt(read_text(Path(path)).split("\n"), ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if rows.shape[1] != count**2:
        raise InputError(f"{path}: a line has {rows.shape[1]} numbers, not {count} × {count}")
    rank = np.argsort(np.argsort(nodes))
    rates = rows.reshape(-1, count, count)[:, rank][:, :, rank] * (1 - np.eye(count))
    if network.name == "sndlib/abilene":
        rates *= 800 / 300 / 1e6
        warnings.warn(f"{path}: read in Abilene's unit, 100 bytes in 5 minutes", stacklevel=2)
    return MatrixSeries(nodes, np.linspace(0, 300 * (len(rates) - 1), len(rates)), rates, 300.0)
