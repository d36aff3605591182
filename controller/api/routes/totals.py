"""The history of the totals."""

from typing import Any

from pydantic import BaseModel, Field

from ..calls import Call
from ..listing import query
from ..route_table import RouteTable

routes = RouteTable()


class SampleView(BaseModel):
    """The figures of flows are the tenant's, and those of links are the whole network's."""

    time: float
    flows: int
    up: int
    down: int
    rate: float = Field(description="Mbit/s of the flows that are up")
    revenue: float = Field(description="All charges so far")
    reserved: float = Field(description="Mbit/s, summed over each direction of each link")
    measured: float = Field(description="Mbit/s, summed in the same way")
    utilization: float = Field(description="The booked share of the fullest link")
    mean_price: float | None = Field(description="Per Mbit/s, of the links that are open")
    max_price: float | None


class TotalsView(BaseModel):
    samples: list[SampleView] = Field(description="Oldest first. The last is of this moment")


@routes.add(
    "GET",
    "/v1/totals",
    "Load, flows and revenue over the last day",
    answer=TotalsView,
    parameters=(query.TENANT, query.parameter("since", "Only later samples"), query.UNTIL),
)
def totals(call: Call) -> Any:
    engine, tenant, (since, until) = call.engine, query.tenant(call, "totals"), query.period(call)
    if tenant is not None and tenant not in engine.parts.accounts.limits:
        call.warnings.append("only a tenant with a token has totals of its own")
    samples = engine.call(engine.totals.history)
    while (count := engine.call(engine.totals.begin)) is None:
        pass
    samples = [one for one in samples if since < one.time < until]
    return {"samples": [s.to_dict(tenant) for s in [*samples, count.sample()] if s.time < until]}
