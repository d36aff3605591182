"""Flows that have been booked: reading and releasing them, and what they were charged."""

from typing import Any

from ...bookings.orders import Release
from ..calls import Call
from ..revenue import Revenue
from ..route_table import AFTER, RouteTable
from ..schemas import FlowsView, FlowView, HistoryView, RevenueView

routes = RouteTable()


@routes.add("GET", "/v1/flows", "List the live flows", answer=FlowsView)
def flows(call: Call) -> Any:
    engine, now = call.engine, call.now()
    live = engine.call(lambda: sorted(engine.parts.register.reservations.flows.items()))
    return {"flows": [flow.to_dict(now) for _, flow in live if call.caller.sees(flow)]}


@routes.add("GET", "/v1/flows/{id:int}", "Inspect a live flow", answer=FlowView)
def inspect(call: Call, id: int) -> Any:
    engine = call.engine
    return engine.call(lambda: engine.parts.admission.find(call.caller, id)).to_dict(call.now())


@routes.add("DELETE", "/v1/flows/{id:int}", "Release a flow", answer=FlowView)
def release(call: Call, id: int) -> Any:
    return call.engine.release(Release(call.caller, id)).to_dict(call.now())


@routes.add("GET", "/v1/history", "Page through all flows", answer=HistoryView, parameters=(AFTER,))
def history(call: Call) -> Any:
    engine, after = call.engine, call.page_start("flow")
    tenant = None if call.caller.operator else call.caller.name
    return {"flows": engine.call(lambda: engine.parts.ledger.history(tenant, after, call.now()))}


@routes.add("GET", "/v1/revenue", "Total what flows have been charged", answer=RevenueView)
def revenue(call: Call) -> Any:
    return {"revenue": call.site.shared(Revenue).total(call.caller, call.now())}
