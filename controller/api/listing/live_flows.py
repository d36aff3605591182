"""A page of the live flows. The engine only hands over a snapshot; sorting is done beside it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from ....mechanisms.replanning.lifecycle import TRANSITIONS
from ...model.flow import Flow
from ..calls import Call
from . import query
from .pages import page
from .selection import Selection

_STATE_RANKS = {"down": 0, "up": 1, "pending": 2, "scheduled": 3}


@dataclass(frozen=True)
class _Snapshot:
    flows: list[Flow]
    at_risk: set[int]
    measured: dict[int, float]
    now: float

    def trouble(self, flow: Flow) -> int:
        """Below 0 for a flow that needs attention; the lower, the worse."""
        exposed = flow.request.protect and not flow.protected
        return -2 if flow.state == "down" else -(exposed or flow.id in self.at_risk)


ORDERS: dict[str, Callable[[Flow, _Snapshot], Any]] = {
    "id": lambda flow, _: flow.id,
    "trouble": lambda flow, seen: seen.trouble(flow),
    "state": lambda flow, _: _STATE_RANKS[flow.state],
    "name": lambda flow, _: (flow.name or "").casefold(),
    "tenant": lambda flow, _: flow.tenant.casefold(),
    "src": lambda flow, _: flow.request.src.casefold(),
    "dst": lambda flow, _: flow.request.dst.casefold(),
    "rate": lambda flow, _: flow.request.rate,
    "measured": lambda flow, seen: seen.measured.get(flow.id, 0.0),
    "payment": lambda flow, _: flow.payment,
    "charge": lambda flow, seen: flow.charge(seen.now),
    "begins": lambda flow, _: flow.begins,
    "expires": lambda flow, _: math.inf if flow.expires is None else flow.expires,
}


def list_flows(call: Call) -> dict[str, Any]:
    selection, (key, falling) = Selection.read(call), query.order(call, ORDERS)
    at_risk, trouble = query.flag(call, "at_risk"), query.flag(call, "trouble")
    if ended := sorted(selection.states - TRANSITIONS.keys()):
        call.warnings.append(f"a flow that is {ended[0]} has ended, and is in /v1/history")
    seen = call.engine.call(lambda: _snapshot(call, selection.tenant, measured=key == "measured"))
    covered = list(filter(selection.covers, seen.flows))
    flows = [
        flow
        for flow in covered
        if (not selection.states or flow.state in selection.states)
        and (at_risk is None or at_risk == (flow.id in seen.at_risk))
        and (trouble is None or trouble == bool(seen.trouble(flow)))
    ]
    by_id, rank = attrgetter("id"), ORDERS[key]
    flows.sort(key=by_id)
    flows.sort(key=lambda flow: rank(flow, seen), reverse=falling)
    listed, members = page(call, flows, by_id if key == "id" else None, falling=falling)
    if members:
        members["counts"] = dict.fromkeys(TRANSITIONS, 0) | Counter(f.state for f in covered)
        members["counts"]["at_risk"] = sum(flow.id in seen.at_risk for flow in covered)
        members["counts"]["trouble"] = sum(bool(seen.trouble(flow)) for flow in covered)
    return {"flows": shown(call, listed, seen.at_risk), **members}


def shown(call: Call, flows: Sequence[Flow], at_risk: set[int]) -> list[dict[str, Any]]:
    """The flows' documents, with what is known of their traffic now."""
    traffic = call.engine.monitor.delivery.flows.traffic
    figures = call.engine.call(lambda: list(map(traffic, flows))) if flows else []
    now = call.now()
    return [
        flow.to_dict(now) | own._asdict() | {"at_risk": flow.id in at_risk}
        for flow, own in zip(flows, figures, strict=True)
    ]


def _snapshot(call: Call, tenant: str | None, *, measured: bool) -> _Snapshot:
    engine = call.engine
    book = engine.parts.store.reservations
    flows = book.flows_of(tenant)
    busy = engine.monitor.delivery.flows.each_traffic() if measured else ()
    rates = {flow.id: traffic.measured or 0.0 for flow, traffic in busy}
    return _Snapshot(list(flows.values()), book.at_risk(), rates, call.now())
