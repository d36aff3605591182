"""Tenants' accounts and invoices. Sums of money are text with six decimals, so they are exact."""

import math
from typing import Any, Literal

from pydantic import BaseModel, Field

from ....topologies.errors import quoted
from ...billing.invoices import invoices as make_invoices
from ...ledger.reading import read_entries
from ...model.flow import Flow
from ...model.limits import Limits
from ...model.money import MILLIONTHS, Entry, as_text
from ...model.problems import Problem
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, paged
from ..listing.query import NODE, SINCE, TENANT, UNTIL
from ..revenue import Revenue
from ..route_table import RouteTable
from ..schemas import RevenueView
from ..times import read_time

routes = RouteTable()


class AccountView(BaseModel):
    tenant: str
    budget: str | None
    budget_period: str | float | None = Field(description="Null: for all time")
    period_start: float | None
    period_end: float | None
    charged: str = Field(description="In the present period")
    committed: str = Field(description="What live flows will still cost")
    left: str | None
    max_rate: float | None
    peak_rate: float = Field(description="The most Mbit/s that are booked at once, from now on")
    flows: int
    holds: int


class LineView(BaseModel):
    flow: int
    kind: Literal["usage", "once", "fee"]
    src: str
    dst: str
    rate: float
    start: float
    end: float
    seconds: float
    amount: str


class InvoiceView(BaseModel):
    tenant: str
    lines: list[LineView]
    total: str


class InvoicesView(Paged):
    since: float
    until: float
    invoices: list[InvoiceView]


@routes.add(
    "GET", "/v1/account", "A tenant's budget and limits", answer=AccountView, parameters=(TENANT,)
)
def account(call: Call) -> Any:
    parts, tenant = call.engine.parts, query.tenant(call, "account") or call.caller.name

    def statement() -> Any:
        if tenant != call.caller.name:
            _check_known(call, tenant)
        usage = parts.store.reservations.usage[tenant]
        return parts.accounts.statement(tenant, usage, call.now())

    return call.engine.call(statement)


def _check_known(call: Call, tenant: str) -> None:
    """A misspelt name must not pass for a tenant that owes nothing."""
    parts = call.engine.parts
    if tenant not in parts.accounts.limits and not parts.ledger.has_tenant(tenant):
        raise Problem(404, f"there is no tenant {quoted(tenant)}")


@routes.add(
    "GET",
    "/v1/invoices",
    "What tenants were charged in a period; by default, this month",
    answer=InvoicesView,
    parameters=(TENANT, SINCE, UNTIL, LIMIT, OFFSET),
)
def invoices(call: Call) -> Any:
    tenant = query.tenant(call, "account")
    since, until = (read_time(name, call.query(name)) for name in ("since", "until"))
    if since is None:
        since = Limits(period="month").period_at(call.now())[0] if until is None else 0.0
    until = math.nextafter(max(call.now(), since), math.inf) if until is None else until
    if until < since:
        raise Problem(422, "until is before since")
    entries, flows = _charges(call, tenant, since, until)
    made = make_invoices(entries, flows.__getitem__, since, until)
    if tenant is not None and not made:
        made = [{"tenant": tenant, "lines": [], "total": as_text(0)}]
    return {"since": since, "until": until} | paged(call, "invoices", made)


@routes.add(
    "GET",
    "/v1/revenue",
    "Total what flows have been charged",
    answer=RevenueView,
    parameters=(TENANT, NODE, SINCE, UNTIL),
)
def revenue(call: Call) -> Any:
    tenant, node = query.tenant(call, "revenue"), query.node(call, past=True)
    since, until = query.period(call)
    if node is None and (since, until) == (-math.inf, math.inf):
        if tenant not in (None, call.caller.name):
            call.engine.call(lambda: _check_known(call, tenant))
        return {"revenue": call.site.shared(Revenue).total(tenant, call.now())}
    entries, flows = _charges(call, tenant, since, until)
    ends = {id: (None, flow.request.src, flow.request.dst) for id, flow in flows.items()}
    amounts = (entry.share(since, until) for entry in entries if node in ends[entry.flow])
    return {"revenue": sum(amounts) / MILLIONTHS}


def _charges(
    call: Call, tenant: str | None, since: float, until: float
) -> tuple[list[Entry], dict[int, Flow]]:
    """The entries that touch a period, with what live flows have run up, and their flows by id."""
    engine = call.engine

    def snapshot() -> tuple[int, dict[int, Flow], float]:
        if tenant not in (None, call.caller.name):
            _check_known(call, tenant)
        if not engine.parts.ledger.commit():
            raise Problem(507, f"{engine.parts.ledger.unwritable}, so an invoice could be wrong")
        book = engine.parts.store.reservations
        live = book.flows_of(tenant)
        return engine.parts.ledger.last_entry(), dict(live), call.now()

    last, flows, now = engine.call(snapshot)
    entries: list[Entry] = [entry for flow in flows.values() for entry in flow.unbilled(now)]
    # On a connection of its own, so that a long month holds up no booking.
    stored, ended = read_entries(engine.parts.ledger.location, tenant, since, until, last)
    return [*stored, *entries], ended | flows
