"""A reservation as the ledger holds it.

Paths are kept as switch ports, not as names or link numbers, so a flow's rules can be worked
out before any switch has reconnected, and whatever the network file says by then.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...mechanisms import Decision, Request
from ...mechanisms.decision import MAX_PATHS
from ...mechanisms.qos.delay_bounds import Bounds, promised
from .lifecycle import TRANSITIONS, Event, State
from .match import Match, why_one_path
from .ports import Endpoint, Hop


class Route(NamedTuple):
    """`nodes` and `links` name the hops in the present topology, for people to read."""

    hops: tuple[Hop, ...]
    rate: float
    nodes: tuple[str, ...] = ()
    links: tuple[int, ...] = ()
    delays: tuple[float, ...] = ()  # Of each hop, in ms.


def describe(routes: Iterable[Route]) -> str:
    return "; ".join(" > ".join(route.nodes) for route in routes)


def uncarriable(decision: Decision, match: Match) -> str | None:
    """What keeps the controller from booking a mechanism's decision; None if nothing does."""
    if len(decision.paths) > MAX_PATHS:
        return f"the mechanism chose {len(decision.paths)} paths, and rules allow {MAX_PATHS}"
    if len(decision.paths) > 1 and (why := why_one_path(match)):
        return f"the mechanism split the flow, but {why}"
    if not all(map(math.isfinite, (decision.payment, *decision.payouts.values()))):
        return "the mechanism named a payment or a payout that is not a finite number"
    return None


@dataclass(frozen=True, kw_only=True, slots=True)
class Flow:
    """Only a flow that is `up` has routes and holds capacity. One that is `down` waits for room.

    `meters` are the ids of its routes' meters on the source's switch, and `ack_meters` those on
    the destination's. `held` is the time that it was up before `since`, when its state began.
    `idle` is the silence, in seconds, that ends a flow which a packet asked for. `note` says why
    it keeps to one path under a mechanism that splits.
    """

    id: int
    tenant: str
    request: Request
    src: Endpoint
    dst: Endpoint
    match: Match
    routes: tuple[Route, ...]
    payment: float
    payouts: dict[str, float]
    meters: tuple[int, ...] = ()
    ack_meters: tuple[int, ...] = ()
    note: str | None = None
    created: float
    since: float
    expires: float | None = None
    idle: int = 0
    held: float = 0.0
    state: State = "up"
    key: str | None = None
    fingerprint: str | None = None

    @property
    def live(self) -> bool:
        return self.state in TRANSITIONS

    @property
    def bounds(self) -> Bounds | None:
        """What its one route keeps, if it asked for delay bounds and that route meets them."""
        if not self.request.delay_bounded or len(self.routes) != 1:
            return None
        (route,) = self.routes
        return promised(self.request, len(route.hops), math.fsum(route.delays), route.rate)

    def after(self, event: Event, now: float, routes: tuple[Route, ...] = ()) -> "Flow":
        state = TRANSITIONS.get(self.state, {}).get(event)
        if state is None:
            raise ValueError(f"flow {self.id} is {self.state}, and cannot be {event}")
        return replace(self, state=state, routes=routes, held=self._held_by(now), since=now)

    def _held_by(self, now: float) -> float:
        end = now if self.expires is None else min(now, self.expires)
        return self.held + (max(end - self.since, 0) if self.state == "up" else 0)

    def charge(self, now: float) -> float:
        """What is owed so far: the payment once or, with a duration, for each second it was up."""
        if self.state == "failed":
            return 0.0
        return self.payment * (1 if self.request.duration is None else self._held_by(now))

    def to_dict(self, now: float) -> dict[str, Any]:
        """The flow as the HTTP API shows it."""
        request, terms = self.request, {}
        for name in ("burst", "packet", "max_delay", "max_jitter"):
            if (term := getattr(request, name)) is not None:
                terms[name] = term
        if bounds := self.bounds:
            terms["delay_bound"], terms["jitter_bound"] = bounds
        return {
            "id": self.id,
            "state": self.state,
            "tenant": self.tenant,
            "src": self.request.src,
            "dst": self.request.dst,
            "src_address": self.src.address,
            "dst_address": self.dst.address,
            "match": self.match.to_dict(),
            "rate": self.request.rate,
            "value": self.request.value,
            "duration": self.request.duration,
            "admitted": self.state != "failed",
            "reason": None,
            "payment": self.payment,
            "payouts": dict(self.payouts),
            "paths": [
                {"nodes": list(route.nodes), "links": list(route.links), "rate": route.rate}
                for route in self.routes
            ],
            **({"note": self.note} if self.note else {}),
            **terms,
            "created": self.created,
            "expires": self.expires,
            "held": self._held_by(now),
            "charge": self.charge(now),
        }
