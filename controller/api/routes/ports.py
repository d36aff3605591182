"""The ports that hosts and circuits can use: their VLANs, capacities and bookings."""

import math
from typing import Any, Literal

from pydantic import BaseModel, Field

from ....topologies.vlans import describe_vlans, vlan_name
from ...bookings.access_ports import vlan_span
from ...engine.parts import Parts
from ...model.callers import Caller
from ...model.numbers import finite_or_null
from ...model.ports import LOCAL
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, paged
from ..route_table import RouteTable

routes = RouteTable()


class HeldView(BaseModel):
    vlan: int | Literal["untagged"]
    flow: int | None = Field(description="null: another tenant's")
    start: float
    end: float | None


class AccessPortView(BaseModel):
    node: str
    port: int
    name: str | None
    vlans: str = Field(description="Those that the caller may use, such as untagged,100-199")
    capacity: float | None = Field(description="Mbit/s each way; null: not limited")
    reserved_in: float = Field(description="Mbit/s booked now into the network")
    reserved_out: float
    up: bool
    circuits: list[HeldView] = Field(description="Present and future")


class AccessPortsView(Paged):
    ports: list[AccessPortView]


@routes.add(
    "GET",
    "/v1/ports",
    "List the ports that circuits can end on",
    answer=AccessPortsView,
    parameters=(query.NODE, LIMIT, OFFSET),
)
def ports(call: Call) -> Any:
    node = query.node(call)
    every = call.engine.call(lambda: _describe_all(call.engine.parts, call.caller))
    return paged(call, "ports", [port for port in every if node in (None, port["node"])])


def _describe_all(parts: Parts, caller: Caller) -> list[dict[str, Any]]:
    """A tenant sees the ports of its token."""
    topology, found = parts.network.topology, parts.network.discovery
    book = parts.store.reservations
    reserved = book.ports.reserved(parts.store.tick(), book.flows.values())
    known = {*topology.ports, *book.ports.circuits}
    known.update(port for dpid in topology.names for port in found.ports.at(dpid))
    listed = []
    for port in sorted(known - topology.trunks):
        granted = caller.vlans_on(*topology.port_names(port))
        if not granted or port.number == LOCAL or found.is_trunk(port):
            continue
        stated = topology.ports.get(port)
        holders = book.ports.holders(port, -math.inf, math.inf, hosts=False)
        circuits = [
            {
                "vlan": vlan_name(vlan),
                "flow": flow.id if caller.sees(flow) else None,
                "start": vlan_span(flow)[0],
                "end": finite_or_null(vlan_span(flow)[1]),
            }
            for vlan in sorted(holders.keys() & granted)
            for flow in sorted(holders[vlan], key=lambda flow: flow.begins)
        ]
        listed.append(
            {
                "node": topology.names[port.dpid],
                "port": port.number,
                "name": stated and stated.name,
                "vlans": describe_vlans(granted & stated.vlan_ids if stated else granted),
                "capacity": book.ports.capacities.get(port),
                "reserved_in": reserved.get((port, "in"), 0.0),
                "reserved_out": reserved.get((port, "out"), 0.0),
                "up": found.ports.is_up(port),
                "circuits": circuits,
            }
        )
    return listed
