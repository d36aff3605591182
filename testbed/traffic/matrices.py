"""Traffic matrices and series of them, and the requests that they stand for."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...mechanisms import Request
from ...mechanisms.arrays import Floats
from ...mechanisms.posted.columns import collector_paused, requests_from
from ...topologies import InputError, Network
from ...topologies.errors import located
from ...topologies.quantities import LEAST_RATE, RATE, TIME, check_range, check_unit, parse_duration
from ...topologies.text.files import MAX_BYTES
from ...topologies.text.sources import Source, parse_file_options, read_source, split_name
from ...topologies.text.timestamps import day_number_note
from .matrix_files import is_collection, is_matrix, read_collection, read_matrix_source
from .matrix_tables import Matrix
from .request_tables import has_request_header

OPTIONS = ("rate_unit", "interval", "order", "sheet", "dates")
MOST_RATES = 200_000_000
_USUAL_INTERVAL = 300.0
_DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class MatrixSeries:
    """`rates[t, i, j]` Mbit/s from `nodes[i]` to `nodes[j]`, for `interval` s from `times[t]`.

    `nodes` are those that the matrices cover, in the network's order. `times` start at 0, and the
    diagonals are 0.
    """

    nodes: tuple[str, ...]
    times: Floats
    rates: Floats
    interval: float


class _Timeline(NamedTuple):
    matrices: list[Matrix]
    times: list[float]
    interval: float


def open_traffic(
    path: str | os.PathLike[str], known: Sequence[str]
) -> tuple[Path | Source, Mapping[str, str]]:
    """A folder or an archive, or else a file's text; and the `known` options after its name."""
    file, written = split_name(path)
    options = parse_file_options(file, written, known)
    with located(str(file)):
        check_unit("rate_unit", options.get("rate_unit", "Mbit/s"), RATE)
        check_unit("time_unit", options.get("time_unit", "s"), TIME)
    if is_collection(file):
        return file, options
    # A wrong guess at the code page cannot pass, since each name must be a node's.
    return read_source(file, options, MAX_BYTES, _holds_traffic, any_code_page=True), options


def read_matrices(path: str | os.PathLike[str], network: Network) -> MatrixSeries:
    """Read a matrix or a series, from a file or from a folder or an archive of files.

    Options follow the name, as in `week.txt:rate_unit=kbit/s,interval=15min`. What is guessed or
    dropped is told in a warning. A lone matrix that states no interval holds for a day.
    """
    where, options = open_traffic(path, OPTIONS)
    notes: list[str] = []
    matrices, times, interval = _timeline(where, options, network, notes)
    covered = np.zeros(len(network.nodes), bool)
    for matrix in matrices:
        covered[matrix.src] = covered[matrix.dst] = True
    count, position = int(covered.sum()), covered.cumsum() - 1
    if len(matrices) * count**2 > MOST_RATES:
        file, _ = split_name(path)
        raise InputError(
            f"{file}: {len(matrices)} matrices of {count} nodes are more than the limit of "
            f"{MOST_RATES:,} rates"
        )
    rates = np.zeros((len(matrices), count, count))
    for square, matrix in zip(rates, matrices, strict=True):
        square[position[matrix.src], position[matrix.dst]] = matrix.rates
        np.fill_diagonal(square, 0)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    nodes = tuple(network.nodes[i].name for i in np.flatnonzero(covered))
    return MatrixSeries(nodes, np.array(times), rates, interval)


def matrix_requests(
    where: Path | Source, options: Mapping[str, str], network: Network, notes: list[str]
) -> list[Request]:
    """A request for each demand. Those of a series last until the next matrix is due."""
    matrices, times, interval = _timeline(where, options, network, notes)
    names = np.array([node.name for node in network.nodes], object)
    requests: list[Request] = []
    with collector_paused():
        for matrix, time in zip(matrices, times, strict=True):
            asked = (matrix.rates >= LEAST_RATE) & (matrix.src != matrix.dst)
            columns: dict[str, list[Any]] = {
                "src": names[matrix.src[asked]].tolist(),
                "dst": names[matrix.dst[asked]].tolist(),
                "rate": matrix.rates[asked].tolist(),
            }
            if len(matrices) > 1:
                count = len(columns["rate"])
                columns |= {"time": [time] * count, "duration": [interval] * count}
            with located(matrix.place):
                requests += requests_from(columns)
    lasting = f" that lasts {interval:g} s" * (len(matrices) > 1)
    what = f"a series of {len(matrices)} demand matrices" if lasting else "a demand matrix"
    notes.append(
        f"{_name(where)}: this is {what}, so each demand above 0 is one request{lasting}, "
        "at any price"
    )
    return requests


def _holds_traffic(text: str) -> bool:
    """Whether a sheet holds requests or a matrix."""
    return has_request_header(text) or is_matrix(Source(Path(), "", text))


def _name(where: Path | Source) -> str:
    return where.name if isinstance(where, Source) else str(where)


def _timeline(
    where: Path | Source, options: Mapping[str, str], network: Network, notes: list[str]
) -> _Timeline:
    if isinstance(where, Source):
        matrices = read_matrix_source(where, network)
        notes += where.notes
    else:
        matrices = read_collection(where, options, network, notes)
    name = _name(where)
    if not any(matrix.rates[matrix.src != matrix.dst].any() for matrix in matrices):
        raise InputError(f"{name}: holds no demand between two nodes")
    if looped := [m.place for m in matrices if m.rates[m.src == m.dst].any()]:
        more = f", here and in {len(looped) - 1} more matrices" * (len(looped) > 1)
        notes.append(f"{looped[0]}: traffic from a node to itself is dropped{more}")
    if isinstance(matrices[0].time, float):
        notes += day_number_note(matrices[0].place, matrices[0].time)
    matrices, times = _in_order(matrices)
    gap = min((b - a for a, b in pairwise(times)), default=None)
    interval = next((matrix.interval for matrix in matrices if matrix.interval), gap)
    with located(name):
        if "interval" in options:
            interval = parse_duration("interval", options["interval"])
        elif interval is None and len(matrices) > 1:
            interval = _USUAL_INTERVAL
            notes.append(
                f"{name}: no times are stated, so the {len(matrices)} matrices are taken to be "
                "5 minutes apart; :interval=15min after the name would set another"
            )
        interval = _DAY if interval is None else interval
        check_range("interval", interval, 1e-6, 1e9)
    interval = min(interval, gap or interval)
    return _Timeline(matrices, times or [i * interval for i in range(len(matrices))], interval)


def _in_order(matrices: list[Matrix]) -> tuple[list[Matrix], list[float]]:
    """By the times that they state, with those as seconds from the first; or with no times."""
    seconds: dict[float, Matrix] = {}
    for matrix in matrices:
        if type(matrix.time) is not type(matrices[0].time):
            raise InputError(f"{matrix.place}: all matrices must state their time alike, or none")
        if matrix.time is not None:
            time = matrix.time.timestamp() if isinstance(matrix.time, datetime) else matrix.time
            with located(matrix.place):
                check_range("time", time, -1e12, 1e12)
            if (other := seconds.setdefault(time, matrix)) is not matrix:
                raise InputError(f"{matrix.place}: has the same time as {other.place}")
    times = sorted(seconds)
    return [seconds[time] for time in times] or matrices, [time - times[0] for time in times]
