"""Requests that were turned down."""

from collections import Counter
from operator import attrgetter
from typing import Any, get_args

from pydantic import BaseModel, Field

from ....mechanisms.decision import Reason
from ...admission.refusal_log import Refusal
from ..calls import Call
from ..listing import query
from ..listing.pages import LIMIT, OFFSET, Paged, page
from ..route_table import AFTER, RouteTable
from ..schemas import BottleneckView, Unit

routes = RouteTable()

REASONS = (*get_args(Reason), "overlap", "limit")


class RefusalView(BaseModel):
    id: int
    time: float
    tenant: str
    src: str
    dst: str
    rate: float
    reason: str = Field(description="As in the answer, or `limit` if that had status 429")
    detail: str
    name: str | None = None
    value: float | None = None
    max_total: float | None = None
    start: float | None = None
    duration: float | None = None
    deadline: float | None = None
    volume: float | None = None
    reverse_rate: float | None = None
    fits: float | None = None
    bottleneck: BottleneckView | None = None
    asking: float | None = None
    unit: Unit | None = None
    earliest_finish: float | None = None
    least_delay: float | None = None


class RefusalsView(Paged):
    refusals: list[RefusalView]
    counts: dict[str, int] = Field(description="By reason, of those that pass the other filters")


@routes.add(
    "GET",
    "/v1/refusals",
    "List the latest refusals",
    answer=RefusalsView,
    parameters=(
        *(query.any_of("reason", REASONS), query.TENANT, query.NODE, query.SINCE, query.UNTIL),
        *(query.SEARCH, query.sorting(["id"]), LIMIT, OFFSET, AFTER),
    ),
)
def refusals(call: Call) -> Any:
    tenant, node = query.tenant(call, "refusals"), query.node(call, past=True)
    reasons, (since, until) = query.chosen(call, "reason", REASONS), query.period(call)
    words, (_, falling) = query.words(call), query.order(call, ["id"])
    covered = [
        one
        for one in call.engine.call(call.engine.parts.refusals.each)
        if tenant in (None, one.tenant)
        and node in (None, one.src, one.dst)
        and since <= one.time < until
        and (not words or all(map(_text(one).__contains__, words)))
    ]
    by_id = attrgetter("id")
    chosen = [one for one in covered if not reasons or one.reason in reasons]
    listed, members = page(call, sorted(chosen, key=by_id, reverse=falling), by_id, falling=falling)
    counts = Counter(one.reason for one in covered)
    return {"refusals": [one.to_dict() for one in listed], "counts": counts, **members}


def _text(one: Refusal) -> str:
    name = one.particulars.get("name", "")
    return " ".join((name, one.tenant, one.src, one.dst, one.reason, one.detail)).casefold()
