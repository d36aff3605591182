"""A page of the flows in the ledger, read in slices so that a long search holds up no booking."""

from functools import partial
from typing import Any

from ...ledger.reading import events_of
from ...ledger.records import decode_flow
from ...ledger.store import Ledger
from ...model.flow import Flow
from ..calls import Call
from . import query
from .pages import MAX_PAGE, link
from .selection import Selection

SLICE = 1000
MAX_SEARCHED = 50_000  # For one page, which may therefore be short and still have a next.


def list_history(call: Call) -> dict[str, Any]:
    selection, (_, falling) = Selection.read(call, past=True), query.order(call, ["id"])
    asked = query.whole(call, "limit", MAX_PAGE)
    limit, after = MAX_PAGE if asked is None else asked, call.page_start("flow")
    engine, found = call.engine, list[Flow]()
    ledger, last = engine.parts.ledger, engine.parts.store.last_id
    if falling:
        ids = range(min(after - 1, last) if call.query("after") else last, 0, -1)
    else:
        ids = range(after + 1, last + 1)
    searched = 0
    while ids and len(found) < limit and searched < MAX_SEARCHED:
        part = ids[:SLICE]
        records = engine.call(partial(_records, ledger, selection, *sorted((part[0], part[-1]))))
        searched += len(records)
        for flow in map(decode_flow, reversed(records) if falling else records):
            if selection.covers(flow):
                found.append(flow)
            if len(found) == limit:
                part = part[: part.index(flow.id) + 1]
                break
        after, ids = part[-1], ids[len(part) :]
    following = link(call, after=after) if ids and limit else None
    return {"flows": with_events(call, found)} | ({"next": following} if call.has_query() else {})


def with_events(call: Call, flows: list[Flow]) -> list[dict[str, Any]]:
    ids, engine = [flow.id for flow in flows], call.engine
    events = engine.call(lambda: events_of(engine.parts.ledger, ids))
    now = call.now()
    return [flow.to_dict(now) | {"events": events[flow.id]} for flow in flows]


def _records(ledger: Ledger, selection: Selection, first: int, last: int) -> list[str]:
    statement = "SELECT record FROM flows WHERE id >= ? AND id <= ?"
    values: list[object] = [first, last]
    if selection.tenant is not None:
        statement += " AND tenant = ?"
        values.append(selection.tenant)
    if selection.states:
        statement += f" AND state IN ({', '.join('?' * len(selection.states))})"
        values += selection.states
    return [record for (record,) in ledger.query(f"{statement} ORDER BY id", values)]
