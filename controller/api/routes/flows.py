"""Flows that have been booked: reading, changing and releasing them, and what they were charged."""

from typing import Any

from pydantic import Field

from ...admission.orders import Release
from ...model.problems import Problem
from ..calls import Call
from ..listing import query
from ..listing.live_flows import ORDERS, list_flows, shown
from ..listing.pages import LIMIT, OFFSET, Continued, Paged
from ..listing.past_flows import list_history, with_events
from ..listing.selection import FILTERS
from ..route_table import AFTER, RouteTable
from ..schemas import ChangeBody, FlowView, LiveFlowView, PastFlowView
from ..times import read_time

routes = RouteTable()


class FlowsView(Paged):
    flows: list[LiveFlowView]
    counts: dict[str, int] | None = Field(
        None, description="By state, `at_risk` and `trouble`, of those that pass the other filters"
    )


class HistoryView(Continued):
    flows: list[PastFlowView]


@routes.add(
    "GET",
    "/v1/flows",
    "List the live flows",
    answer=FlowsView,
    parameters=(
        *FILTERS,
        query.parameter("at_risk", "Only those with a later piece that has no path", "boolean"),
        query.parameter("trouble", "Only those down, at risk or without their backup", "boolean"),
        *(query.sorting(ORDERS), LIMIT, OFFSET, AFTER),
    ),
)
def flows(call: Call) -> Any:
    return list_flows(call)


@routes.add("GET", "/v1/flows/{id:int}", "Inspect a live flow", answer=LiveFlowView)
def inspect(call: Call, id: int) -> Any:
    parts = call.engine.parts
    flow, at_risk = call.engine.call(
        lambda: (parts.amendments.find(call.caller, id), parts.store.reservations.at_risk())
    )
    return shown(call, [flow], at_risk)[0]


@routes.add("POST", "/v1/flows/{id:int}/commit", "Make a hold firm", answer=FlowView)
def commit(call: Call, id: int) -> Any:
    amendments = call.engine.parts.amendments
    return call.engine.call(lambda: amendments.commit(call.caller, id)).to_dict(call.now())


@routes.add(
    "PATCH", "/v1/flows/{id:int}", "Change a flow's terms", body=ChangeBody, answer=FlowView
)
def change(call: Call, id: int) -> Any:
    amendments, terms = call.engine.parts.amendments, call.body().model_dump(exclude_unset=True)
    if not terms:
        raise Problem(422, f"give at least one of {', '.join(ChangeBody.model_fields)}")
    terms |= {name: read_time(name, terms[name]) for name in ("start", "deadline") if name in terms}
    return call.engine.call(lambda: amendments.change(call.caller, id, terms)).to_dict(call.now())


@routes.add("DELETE", "/v1/flows/{id:int}", "Release a flow", answer=FlowView)
def release(call: Call, id: int) -> Any:
    return call.engine.release(Release(call.caller, id)).to_dict(call.now())


@routes.add(
    "GET",
    "/v1/history",
    "Page through all flows, live and ended",
    answer=HistoryView,
    parameters=(*FILTERS, query.sorting(["id"]), LIMIT, AFTER),
)
def history(call: Call) -> Any:
    return list_history(call)


@routes.add("GET", "/v1/history/{id:int}", "One flow with its events", answer=PastFlowView)
def past_flow(call: Call, id: int) -> Any:
    flow = call.engine.call(lambda: call.engine.parts.ledger.flow(id))
    if flow is None or not call.caller.sees(flow):
        raise Problem(404, f"there is no flow {id}")
    return with_events(call, [flow])[0]
