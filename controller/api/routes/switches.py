"""Each switch's state, abilities and room."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from ...engine.parts import Parts
from ...rules.status import describe_switch
from ..calls import Call
from ..route_table import Access, RouteTable

routes = RouteTable()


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
    state: Literal["ready", "connecting", "silent", "unusable", "disconnected"]
    reason: str | None = Field(description="Why nothing can be booked through it")
    address: str | None
    abilities: AbilitiesView | None
    rules: RoomView | None = Field(description="In the table that holds flows' rules")
    meters: RoomView | None
    warnings: list[str]


class SwitchesView(BaseModel):
    switches: list[SwitchView]


@routes.add(
    "GET",
    "/v1/switches",
    "List each switch's state, abilities and room",
    answer=SwitchesView,
    access=Access.OPERATOR,
    refusal="switches are for operators",
)
def switches(call: Call) -> Any:
    return {"switches": call.engine.call(lambda: _describe_all(call.engine.parts))}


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
