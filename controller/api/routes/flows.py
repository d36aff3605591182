"""Flows that have been booked: reading and releasing them, and what they were charged."""

from typing import Any

from ...bookings.orders import Release
from ...delivery.flows import Traffic
from ...model.flow import Flow
from ..calls import Call
from ..revenue import Revenue
from ..route_table import AFTER, RouteTable
from ..schemas import FlowsView, FlowView, HistoryView, LiveFlowView, RevenueView

routes = RouteTable()


@routes.add("GET", "/v1/flows", "List the live flows", answer=FlowsView)
def flows(call: Call) -> Any:
    engine = call.engine

    def read() -> list[tuple[Flow, Traffic]]:
        live = sorted(engine.parts.register.reservations.flows.items())
        return [_watched(call, flow) for _, flow in live if call.caller.sees(flow)]

    live, now = engine.call(read), call.now()
    return {"flows": [flow.to_dict(now) | traffic._asdict() for flow, traffic in live]}


@routes.add("GET", "/v1/flows/{id:int}", "Inspect a live flow", answer=LiveFlowView)
def inspect(call: Call, id: int) -> Any:
    engine = call.engine
    flow, traffic = engine.call(
        lambda: _watched(call, engine.parts.admission.find(call.caller, id))
    )
    return flow.to_dict(call.now()) | traffic._asdict()


def _watched(call: Call, flow: Flow) -> tuple[Flow, Traffic]:
    return flow, call.engine.monitor.delivery.flows.traffic(flow)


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
