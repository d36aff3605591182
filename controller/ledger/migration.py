"""What format 2 adds to a ledger of format 1."""

from collections.abc import Iterator
from itertools import pairwise

from ..model.flow import Flow
from ..model.money import Entry, millionths
from .backend import Snapshot
from .records import decode_flow
from .tables import FLOWS


def entries_of_version_1(db: Snapshot) -> Iterator[Entry]:
    """Format 1 kept only each flow's total. Its events say when that was run up."""
    for *_, record in db.rows(FLOWS):
        if (flow := decode_flow(record)).spent:
            query = "SELECT time, event FROM events WHERE flow = ? ORDER BY rowid"
            yield from _entries(flow, db.query(query, (flow.id,)))


def _entries(flow: Flow, events: list[tuple[float, str]]) -> Iterator[Entry]:
    total = millionths(flow.spent)
    if flow.request.duration is None:
        yield Entry(flow.id, flow.tenant, "once", flow.created, flow.created, total)
        return
    spans = [
        (start, max(start, min(end, flow.expires or end)))
        for (start, event), (end, _) in pairwise(events)
        if event in ("admitted", "up", "moved")
    ]
    *earlier, last = spans or [(flow.created, flow.since)]
    for start, end in earlier:
        amount = millionths(flow.payment * (end - start))
        total -= amount
        yield Entry(flow.id, flow.tenant, "usage", start, end, amount)
    yield Entry(flow.id, flow.tenant, "usage", *last, total)
