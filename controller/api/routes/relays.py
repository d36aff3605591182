"""The auction's routes: relays' reports, and their settlements. A relay's token opens no others."""

import math
from functools import partial
from typing import Any

from ....topologies.errors import quoted
from ...model.problems import Problem
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, MAX_PAGE, OFFSET, link, paged
from ..relay_schemas import RelaysView, RelayView, ReportBody, SettlementsView
from ..route_table import AFTER, Access, RouteTable

routes = RouteTable()
_for_relays = partial(
    routes.add, access=Access.RELAY, refusal="reports and settlements are for relays and operators"
)


def _permitted(call: Call, name: str | None = None) -> str | None:
    """The relay that the caller is to see: the one named, else its own, else None for all."""
    caller = call.caller
    if caller.operator:
        return name
    if name not in (None, caller.name):
        raise Problem(403, f"this token is for relay {quoted(caller.name)} alone")
    return caller.name


def _shown(call: Call, name: str | None) -> list[dict[str, Any]]:
    parts = call.engine.parts
    return call.engine.call(lambda: parts.reports.show(parts.store.reservations.loads, name))


@_for_relays(
    "GET",
    "/v1/relays",
    "List the auction's relays",
    answer=RelaysView,
    parameters=(query.NODE, LIMIT, OFFSET),
)
def relays(call: Call) -> Any:
    return paged(call, "relays", _shown(call, _permitted(call, call.query("node") or None)))


@_for_relays("GET", "/v1/relays/{name:path}", "Inspect a relay", answer=RelayView)
def relay(call: Call, name: str) -> Any:
    return _shown(call, _permitted(call, name))[0]


@_for_relays("PUT", "/v1/relays/{name:path}", "Report", body=ReportBody, answer=RelayView)
def report(call: Call, name: str) -> Any:
    name = _permitted(call, name) or name
    body: ReportBody = call.body()
    unlimited = body.capacity is None and "capacity" in body.model_fields_set
    capacity = math.inf if unlimited else body.capacity
    call.engine.call(lambda: call.engine.take_report(name, body.cost, capacity))
    return _shown(call, name)[0]


@_for_relays(
    "GET",
    "/v1/settlements",
    "Page through payouts",
    answer=SettlementsView,
    parameters=(query.NODE, LIMIT, AFTER),
)
def settlements(call: Call) -> Any:
    engine, name = call.engine, _permitted(call, query.node(call, past=True))
    after, limit = call.page_start("settlement"), query.whole(call, "limit", MAX_PAGE)
    read = engine.call(lambda: engine.parts.ledger.settlements(name, after))
    listed = read[:limit]
    more = listed and (len(listed) < len(read) or len(read) == MAX_PAGE)
    following = link(call, after=listed[-1]["id"]) if more else None
    return {"settlements": listed} | ({"next": following} if call.has_query() else {})
