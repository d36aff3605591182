"""The calendar: what is free and when, and maintenance windows."""

from typing import Any

from pydantic import BaseModel, Field

from ....mechanisms import Request
from ....topologies.model import node_or_link
from ...model.problems import Problem, bad_input
from ...upkeep.maintenance import Work
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, paged
from ..replies import json_reply
from ..route_table import Access, Parameter, RouteTable
from ..schemas import End, Input, Moment
from ..times import read_time

routes = RouteTable()

DEFAULT_SPAN = 86_400


class StepView(BaseModel):
    start: float
    end: float
    rate: float = Field(description="The most Mbit/s that would be admitted")
    price: float | None = Field(description="Per second, for that rate; null if the rate is 0")


class AvailabilityView(BaseModel):
    steps: list[StepView]


class MaintenanceBody(Input):
    link: list[End] | int | None = Field(None, description="Its two nodes, or its number")
    switch: End | None = None
    start: Moment = Field(None, description="By default, now")
    end: float | str
    note: str | None = Field(None, max_length=1000)
    dry_run: bool = Field(False, description="Only report what would happen to the flows")


class WindowView(BaseModel):
    id: int | None = Field(description="Null in a dry run")
    link: list[str] | None
    link_number: int | None = Field(description="As in /v1/links; it tells parallel links apart")
    switch: str | None
    start: float
    end: float
    note: str | None


class OutcomeView(WindowView):
    moved: list[int] = Field(description="The flows that go round it")
    stranded: list[int] = Field(description="The flows that cannot, and will be down meanwhile")


class WindowsView(Paged):
    maintenance: list[WindowView]


class ClockBody(Input):
    time: float = Field(ge=0, le=1e12)


@routes.add(
    "GET",
    "/v1/availability",
    "The greatest rate between two nodes over time, and its price",
    answer=AvailabilityView,
    parameters=(
        *(Parameter(name, "query", {"type": "string"}) for name in ("src", "dst", "start", "end")),
        query.parameter("avoid", "Nodes and links to keep off, such as s2;s3--s4", "string"),
        query.parameter("via", "Nodes to pass, in order, such as s2;s5", "string"),
        query.parameter("both_ways", "With a reverse_rate as high as the rate", "boolean"),
    ),
)
def availability(call: Call) -> Any:
    engine, src, dst = call.engine, call.query("src"), call.query("dst")
    if not src or not dst:
        raise Problem(422, f"{'dst' if src else 'src'} is missing")
    start, end = (read_time(name, call.query(name)) for name in ("start", "end"))
    start = max(start or 0, call.now())
    end = start + DEFAULT_SPAN if end is None else end
    avoid, via = ([*filter(None, (call.query(n) or "").split(";"))] for n in ("avoid", "via"))
    back = 1 if query.flag(call, "both_ways") else None
    with bad_input():
        like = Request(src, dst, 1, reverse_rate=back, avoid=[*map(node_or_link, avoid)], via=via)
    return {"steps": engine.call(lambda: engine.parts.quotes.availability(like, start, end))}


@routes.add(
    "GET",
    "/v1/maintenance",
    "List the maintenance windows",
    answer=WindowsView,
    parameters=(query.NODE, query.SINCE, query.UNTIL, LIMIT, OFFSET),
)
def windows(call: Call) -> Any:
    node, (since, until) = query.node(call), query.period(call)
    chosen = [
        window
        for window in call.engine.call(call.engine.parts.maintenance.show_all)
        if node in (None, window["switch"], *(window["link"] or ()))
        and window["start"] < until
        and since < window["end"]
    ]
    return paged(call, "maintenance", chosen)


@routes.add(
    "POST",
    "/v1/maintenance",
    "Take a link or a switch out for a time",
    body=MaintenanceBody,
    answer=OutcomeView,
    status=201,
    parameters=(query.parameter("dry_run", "As in the body", "boolean"),),
    access=Access.OPERATOR,
)
def add_window(call: Call) -> Any:
    body: MaintenanceBody = call.body()
    if (body.link is None) == (body.switch is None):
        raise Problem(422, "give either link or switch")
    start, end = read_time("start", body.start), read_time("end", body.end) or 0.0
    work = Work(body.link, body.switch, start, end, body.note)
    maintenance = call.engine.parts.maintenance
    if body.dry_run or call.query("dry_run") not in (None, "false", "0"):
        return json_reply(call.engine.call(lambda: maintenance.add(work, dry_run=True)))
    return json_reply(call.engine.call(lambda: maintenance.add(work)), 201)


@routes.add(
    "DELETE",
    "/v1/maintenance/{id:int}",
    "Cancel a maintenance window, or end it early",
    answer=WindowView,
    access=Access.OPERATOR,
)
def remove_window(call: Call, id: int) -> Any:
    return call.engine.call(lambda: call.engine.parts.maintenance.remove(id))


@routes.add(
    "PUT",
    "/v1/clock",
    "Move a replay on to a time in its trace",
    body=ClockBody,
    answer=ClockBody,
    access=Access.OPERATOR,
    documented=False,
)
def set_clock(call: Call) -> Any:
    parts = call.engine.parts
    if not parts.settings.replay:
        raise Problem(404, "only the testbed's replay of a trace has a clock to set")
    moment = call.body().time

    def advance() -> None:
        parts.reconciler.replay_until(moment)
        parts.reconciler.settle()

    call.engine.call(advance)
    return {"time": call.now()}
