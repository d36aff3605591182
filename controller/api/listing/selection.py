"""Which flows a call asks for, whether they are live or in the ledger."""

import math
from dataclasses import dataclass
from typing import get_args

from ....mechanisms.replanning.lifecycle import State
from ...model.flow import Flow
from ..calls import Call
from . import query

STATES: tuple[str, ...] = get_args(State)
FILTERS = (
    query.any_of("state", STATES),
    query.TENANT,
    query.parameter("node", "Only flows that start or end at this node, or are to cross it"),
    query.parameter("link", "Only flows that are to cross this link", "integer", minimum=0),
    query.SINCE,
    query.UNTIL,
    query.SEARCH,
)


@dataclass(frozen=True)
class Selection:
    """A flow that has ended has no paths, so only its ends count for `node`."""

    states: frozenset[str]
    tenant: str | None
    node: str | None
    link: int | None
    since: float
    until: float
    words: tuple[str, ...]

    @classmethod
    def read(cls, call: Call, *, past: bool = False) -> "Selection":
        return cls(
            query.chosen(call, "state", STATES),
            query.tenant(call, "flows"),
            query.node(call, past=past),
            query.whole(call, "link"),
            *query.period(call),
            query.words(call),
        )

    def covers(self, flow: Flow) -> bool:
        """Whether it passes every filter but those of state and tenant, which have indexes."""
        start, end = _stay(flow)
        if not (start < self.until and self.since <= end):
            return False
        if self.node not in (None, flow.request.src, flow.request.dst) and not any(
            self.node in route.nodes for stretch in flow.schedule for route in stretch.routes
        ):
            return False
        if self.link is not None and not any(
            self.link in route.links for stretch in flow.schedule for route in stretch.routes
        ):
            return False
        return not self.words or all(map(_text(flow).__contains__, self.words))


def _stay(flow: Flow) -> tuple[float, float]:
    """One that ended before it began counts at the moment when it ended."""
    if not flow.live:
        end = min(flow.since, flow.expires or flow.since)
        return min(flow.begins, end), end
    return flow.begins, math.inf if flow.renews is not None else flow.schedule[-1].end


def _text(flow: Flow) -> str:
    request, match = flow.request, flow.match
    parts = (flow.id, flow.name, flow.tenant, request.src, request.dst)
    others = (flow.src.address, flow.dst.address, *match)
    return " ".join(str(part) for part in (*parts, *others) if part is not None).casefold()
