"""Requests from a pandas DataFrame, read by the same rules as a table in a file."""

import sys
import warnings
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, cast

from ...mechanisms import Request
from ...topologies import InputError, Network
from ...topologies.errors import located, quoted
from ...topologies.text.columns import Block, listed
from ...topologies.text.sources import Source
from .request_tables import COLUMNS, RequestReader
from .request_times import MOMENTS

if TYPE_CHECKING:
    from pandas import DataFrame

Trace: TypeAlias = "Iterable[Request] | DataFrame"

_NAME = "DataFrame"
_WHOLE = ("src", "dst", "tenant", "max_hops", "avoid", "via")


def is_frame(given: object) -> TypeGuard["DataFrame"]:
    """It never imports pandas: whoever holds a DataFrame has done that."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame)


def as_trace(requests: Trace, network: Network) -> list[Request]:
    if is_frame(requests):
        return frame_requests(requests, network)
    return list(cast(Iterable[Request], requests))


def frame_requests(frame: "DataFrame", network: Network) -> list[Request]:
    """An index counts as a column if it is named after a field. Errors give a row's label."""
    if not is_frame(frame):
        raise InputError(f"{quoted(frame)} is neither a file's name nor a DataFrame")
    fields = [name for name in frame.index.names if COLUMNS.meanings([str(name)])]
    if levels := [name for name in fields if name not in frame.columns]:
        frame = frame.reset_index(levels)
    ignored: dict[str, str] = {}
    with located(_NAME):
        layout = COLUMNS.layout([str(heading).strip() for heading in frame.columns], ignored)
        if missing := [name for name in COLUMNS.required if name not in layout]:
            raise InputError(f"there is no {' or '.join(missing)} column")
    columns: dict[str, Any] = {
        name: _cells(frame.iloc[:, column.position], name) for name, column in layout.items()
    }
    COLUMNS.apply_unit_columns(columns, layout, ignored)
    # Whether a date has its day or its month first is settled by looking at all of them.
    text = "\n".join(
        c for name in (*MOMENTS, "date") for c in columns.get(name, ()) if isinstance(c, str)
    )
    source = Source(Path(_NAME), _NAME, text)
    units = {name: column.unit for name, column in layout.items()}
    block = Block(_NAME, frame.index.tolist(), columns, units, "row")
    reader = RequestReader(source, network)
    requests = reader.read([block] if len(frame) else [], json=False)
    if ignored := ignored | reader.ignored:
        source.notes.append(f"{_NAME}: ignored, as no field of a request: {listed(ignored)}")
    for note in source.notes:
        warnings.warn(note, stacklevel=4)
    return requests


def _cells(column: Any, name: str) -> list[Any]:
    """Plain Python values, with None for every kind of missing one."""
    cells = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype.kind in "iuf" and name not in _WHOLE:
        return list(cells)
    return [_plain(cell, name) for cell in cells]


def _plain(cell: Any, name: str) -> Any:
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()!r} s"
    if hasattr(cell, "item"):
        cell = cell.item()
    if isinstance(cell, bool):
        return str(cell)  # Or it would pass for 0 or 1.
    # One missing cell, or a trip through `values`, turns a column of whole numbers into floats.
    if name in _WHOLE and isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell
