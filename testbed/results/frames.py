"""Results as pandas DataFrames. pandas is optional, and is imported only here and on demand."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ...mechanisms import Decision, Piece, Request
from ...mechanisms.decision import DELAY_FIELDS
from ...mechanisms.timeline import arrival_times
from .summaries import Row
from .totals import paid, value_won

if TYPE_CHECKING:
    from pandas import DataFrame

_ALWAYS = ("src", "dst", "rate", "value")
_OF_A_DECISION = ("asking", "note", *DELAY_FIELDS, "earliest_finish")
_MEASURED = ("protocol", "offered", "delivered", "loss", "delay_ms")
_OF_A_PATH = ("request", "start", "end", "rate", "hops", "nodes")
_TEXT = ("reason", "path")


def as_frame(data: Sequence[Row] | dict[str, list[Any]], columns: Any = None) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("DataFrames need pandas: pip install pandas") from None
    frame = pandas.DataFrame(data, columns=columns)
    # A column of nothing but None would have no type, and could not be summed or plotted.
    empty = [name for name in frame if name not in _TEXT and frame[name].isna().all()]
    return frame.astype(dict.fromkeys(empty, float))


def request_frame(
    requests: Sequence[Request], decisions: Sequence[Decision], measurements: Sequence[Any] | None
) -> "DataFrame":
    """A row for each request. Fields that no request or decision uses get no column."""
    pairs = list(zip(requests, decisions, strict=True))
    columns = _used(requests, [field.name for field in fields(Request)], _ALWAYS)
    columns |= {
        "admitted": [decision.admitted for decision in decisions],
        "reason": [decision.reason for decision in decisions],
        "payment": [decision.payment for decision in decisions],
        "paid": [paid(r, d) if d.admitted else 0.0 for r, d in pairs],
        "won": [value_won(r, d) if d.admitted else 0.0 for r, d in pairs],
        "path": [max(d.paths, key=lambda p: p.rate).nodes if d.paths else None for d in decisions],
    }
    if any(decision.schedule for decision in decisions):
        columns["booked_from"] = [d.schedule[0].start if d.schedule else None for d in decisions]
        columns["booked_until"] = [d.schedule[-1].end if d.schedule else None for d in decisions]
    if any(decision.backup for decision in decisions):
        columns["backup"] = [d.backup.nodes if d.backup else None for d in decisions]
    if any(decision.payouts for decision in decisions):
        columns["payouts"] = [dict(decision.payouts) for decision in decisions]
    columns |= _used(decisions, _OF_A_DECISION) | _used(measurements or (), _MEASURED)
    return as_frame(columns).rename_axis("request")


def _used(
    records: Sequence[Any], names: Sequence[str], always: Sequence[str] = ()
) -> dict[str, list[Any]]:
    columns = {name: [getattr(record, name) for record in records] for name in names}
    return {
        name: column
        for name, column in columns.items()
        if name in always or any(cell is not False and cell not in (None, ()) for cell in column)
    }


def path_frame(requests: Sequence[Request], decisions: Sequence[Decision]) -> "DataFrame":
    """A row for each path of each piece of each admitted request's schedule."""
    rows = []
    for number, time in enumerate(arrival_times(requests).tolist()):
        decision, stay = decisions[number], requests[number].duration or float("inf")
        for piece in decision.schedule or [Piece(time, time + stay, decision.paths)]:
            for path in piece.paths:
                cells = (number, piece.start, piece.end, path.rate, len(path.arcs), path.nodes)
                rows.append(dict(zip(_OF_A_PATH, cells, strict=True)))
    return as_frame(rows, _OF_A_PATH)
