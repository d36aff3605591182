"""Flows that have been booked: reading, changing and releasing them, and what they were charged."""

from collections.abc import Callable
from typing import Any

from ...admission.orders import Release
from ...delivery.flows import Traffic
from ...model.flow import Flow
from ...model.problems import Problem
from ..calls import Call
from ..revenue import Revenue
from ..route_table import AFTER, RouteTable
from ..schemas import ChangeBody, FlowsView, FlowView, HistoryView, LiveFlowView, RevenueView
from ..times import read_time

routes = RouteTable()


@routes.add("GET", "/v1/flows", "List the live flows", answer=FlowsView)
def flows(call: Call) -> Any:
    def every() -> list[Flow]:
        live = sorted(call.engine.parts.register.reservations.flows.items())
        return [flow for _, flow in live if call.caller.sees(flow)]

    return {"flows": _watched(call, every)}


@routes.add("GET", "/v1/flows/{id:int}", "Inspect a live flow", answer=LiveFlowView)
def inspect(call: Call, id: int) -> Any:
    return _watched(call, lambda: [call.engine.parts.amendments.find(call.caller, id)])[0]


def _watched(call: Call, choose: Callable[[], list[Flow]]) -> list[dict[str, Any]]:
    """The flows that `choose` gives on the engine's task, with what is known of each now."""
    engine = call.engine

    def read() -> tuple[list[tuple[Flow, Traffic]], set[int]]:
        traffic = engine.monitor.delivery.flows.traffic
        return [(flow, traffic(flow)) for flow in choose()], engine.parts.timetable.at_risk()

    (live, risky), now = engine.call(read), call.now()
    return [
        flow.to_dict(now) | traffic._asdict() | {"at_risk": flow.id in risky}
        for flow, traffic in live
    ]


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


@routes.add("GET", "/v1/history", "Page through all flows", answer=HistoryView, parameters=(AFTER,))
def history(call: Call) -> Any:
    engine, after = call.engine, call.page_start("flow")
    tenant = None if call.caller.operator else call.caller.name
    return {"flows": engine.call(lambda: engine.parts.ledger.history(tenant, after, call.now()))}


@routes.add("GET", "/v1/revenue", "Total what flows have been charged", answer=RevenueView)
def revenue(call: Call) -> Any:
    return {"revenue": call.site.shared(Revenue).total(call.caller, call.now())}
