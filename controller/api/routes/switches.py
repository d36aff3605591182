"""Each switch's state, abilities and room."""

from typing import Any, Literal, get_args

from pydantic import BaseModel, Field

from ...engine.parts import Parts
from ...rules.status import describe_switch
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, paged
from ..route_table import Access, RouteTable

routes = RouteTable()

SwitchState = Literal["ready", "connecting", "silent", "unusable", "disconnected"]
_STATES = get_args(SwitchState)


class RoomView(BaseModel):
    used: int
    limit: int | None = Field(description="As it says, or as a rejection showed; null: unknown")
    free: int | None


class AbilitiesView(BaseModel):
    description: str | None
    tables: int | None
    meters: list[str] = Field(description="Of `kbps`, `packets`, `burst` and `counters`")
    groups: dict[str, int] = Field(description="The most groups of each type")
    queues: dict[str, list[int]] = Field(description="The queues' ids, by port")
    counters: list[str]
    refused: dict[str, str] = Field(
        description="Its error for each request that it does not answer"
    )


class SwitchView(BaseModel):
    name: str
    dpid: str = Field(description="16 hexadecimal digits")
    state: SwitchState
    reason: str | None = Field(description="Why nothing can be booked through it")
    address: str | None
    abilities: AbilitiesView | None
    rules: RoomView | None = Field(description="In the table that holds flows' rules")
    meters: RoomView | None
    warnings: list[str]


class SwitchesView(Paged):
    switches: list[SwitchView]


@routes.add(
    "GET",
    "/v1/switches",
    "List each switch's state, abilities and room",
    answer=SwitchesView,
    parameters=(query.any_of("state", _STATES), query.NODE, LIMIT, OFFSET),
    access=Access.OPERATOR,
    refusal="switches are for operators",
)
def switches(call: Call) -> Any:
    node, states = query.node(call), query.chosen(call, "state", _STATES) or _STATES
    every = call.engine.call(lambda: _describe_all(call.engine.parts))
    chosen = [one for one in every if node in (None, one["name"]) and one["state"] in states]
    return paged(call, "switches", chosen)


def _describe_all(parts: Parts) -> list[dict[str, Any]]:
    topology = parts.network.topology
    cabled: dict[int, list[int]] = {dpid: [] for dpid in topology.names}
    for hop in topology.arcs:
        cabled[hop.out.dpid].append(hop.out.number)
    return [
        {"name": name, "dpid": f"{dpid:016x}"}
        | describe_switch(parts.switches, dpid, parts.settings.queue, cabled[dpid])
        for dpid, name in topology.names.items()
    ]
