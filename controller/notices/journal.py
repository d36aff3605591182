"""The ledger's events in one numbered order: each flow's, and those of the network.

A number is never given twice, so a reader can go on from its last after a restart or a takeover.
"""

import json
from typing import Any, Literal, get_args

from ..ledger.store import Ledger
from ..runtime.clock import Clock

Kind = Literal["flow", "link", "switch", "maintenance", "controller"]
KINDS: tuple[str, ...] = get_args(Kind)
OTHER_EVENTS = ("connected", "disconnected", "added", "removed", "reloaded", "reload_failed")
PAGE = 500
NO_FLOW = 0  # In place of a flow's id. Such an event's detail is a JSON object.

Document = dict[str, Any]
Row = tuple[Any, ...]


class Journal:
    """Only the engine's task may use it. `notes` counts the events that it has staged."""

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self._ledger = ledger
        self._clock = clock
        self.notes = 0

    def note(self, kind: Kind, event: str, detail: str, **subject: object) -> None:
        """Stage an event that is not a flow's."""
        self.notes += 1
        content = json.dumps({"kind": kind, "detail": detail, **subject})
        self._ledger.stage_event(NO_FLOW, self._clock.now(), event, content)

    def newest(self) -> int:
        return int(self._ledger.query("SELECT coalesce(max(rowid), 0) FROM events")[0][0])

    def rows(self, after: int, flow: int | None = None) -> list[Row]:
        """The next page of committed events, for `document` to decode away from the engine."""
        only, values = ("", [after]) if flow is None else ("AND e.flow = ?", [after, flow])
        return self._ledger.query(
            "SELECT e.rowid, e.time, e.event, e.detail, e.flow, f.tenant, f.record "
            "FROM events AS e LEFT JOIN flows AS f ON f.id = e.flow "
            f"WHERE e.rowid > ? {only} ORDER BY e.rowid LIMIT {PAGE}",
            values,
        )


def document(row: Row) -> Document:
    id, time, event, detail, flow, tenant, record = row
    if flow == NO_FLOW:
        return {"id": id, "time": time, "event": event, **json.loads(detail)}
    request = json.loads(record)["request"]
    return {
        "id": id,
        "time": time,
        "event": event,
        "kind": "flow",
        "detail": detail,
        "flow": flow,
        "tenant": tenant,
        "src": request["src"],
        "dst": request["dst"],
    }
