"""A reservation as the ledger holds it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, TypeVar

from ...mechanisms import Decision, Request
from ...mechanisms.decision import MAX_PATHS, Charge
from ...mechanisms.qos.delay_bounds import Bounds, promised
from ...mechanisms.records import unchecked
from ...topologies.vlans import vlan_name
from .lifecycle import TRANSITIONS, Event, State
from .match import ETHERNET, Match, why_one_path
from .money import Entry, Kind, millionths
from .ports import Endpoint
from .schedule import ON_TIME_SECONDS, Route, Stretches, remaining, volume_of

_OPTIONAL_TERMS = (
    "burst", "packet", "max_delay", "max_jitter", "start", "deadline", "volume", "max_total",
    "reverse_rate",
)  # fmt: skip
_optional_terms = attrgetter(*_OPTIONAL_TERMS)
_NO_TERMS = (None,) * len(_OPTIONAL_TERMS)


def uncarriable(decision: Decision, match: Match) -> str | None:
    """What keeps the controller from booking a mechanism's decision; None if nothing does."""
    if not (decision.schedule and all(piece.paths for piece in decision.schedule)):
        return "the mechanism admitted the request without a schedule of paths"
    for piece in decision.schedule:
        if len(piece.paths) > MAX_PATHS:
            return f"the mechanism chose {len(piece.paths)} paths, and rules allow {MAX_PATHS}"
        if len(piece.paths) > 1 and (why := why_one_path(match)):
            return f"the mechanism split the flow, but {why}"
    sums = (decision.payment, decision.total or 0, decision.fee, *decision.payouts.values())
    if not all(map(math.isfinite, sums)):
        return "the mechanism named a payment or a payout that is not a finite number"
    return None


@dataclass(frozen=True, kw_only=True, slots=True)
class Flow:
    """`schedule` is what is left of its stay. Only a flow that is `up` has rules and meters.

    While it is `up` or `down`, the first stretch is the present one; a flow that is down waits
    for room for it. `home` are the routes that it had before a failure took it off them.

    `since` is when it last changed. Before then it was up for `held` seconds, could send
    `provided` bytes if it is a transfer, and ran up `spent`. From then on it owes its `charges`
    while it is up, and `once` as soon as it is.

    `meters` are the ids of its routes' meters on the source's switch, and `ack_meters` those on
    the destination's. `idle` is the silence, in seconds, that ends a flow which a packet asked
    for. `note` says why it keeps to one path under a mechanism that splits. A hold `lapses` at
    that time, and a flow that is booked a term at a time `renews` at that one.

    `labels` are the VLAN ids that its frames bear between switches, onward and back. With none,
    its packets are marked by DSCP.
    """

    id: int
    tenant: str
    request: Request
    src: Endpoint
    dst: Endpoint
    match: Match
    schedule: Stretches
    payment: float
    payouts: dict[str, float]
    created: float
    since: float
    begins: float
    charges: tuple[Charge, ...] = ()
    once: float = 0.0
    meters: tuple[int, ...] = ()
    ack_meters: tuple[int, ...] = ()
    labels: tuple[int, ...] = ()
    home: tuple[Route, ...] = ()
    note: str | None = None
    name: str | None = None
    named: dict[str, int] | None = None  # The dpids of the switches in `avoid` and `via`.
    expires: float | None = None
    lapses: float | None = None
    renews: float | None = None
    down_since: float | None = None
    down_reason: str | None = None
    idle: int = 0
    held: float = 0.0
    provided: float = 0.0
    spent: float = 0.0
    state: State = "up"
    key: str | None = None
    fingerprint: str | None = None

    @property
    def live(self) -> bool:
        return self.state in TRANSITIONS

    @property
    def circuit(self) -> bool:
        """Whether it joins two ports, and not two hosts."""
        return self.match.protocol == ETHERNET

    @property
    def routes(self) -> tuple[Route, ...]:
        """What its rules carry now."""
        return self.schedule[0].routes if self.state == "up" else ()

    @property
    def protected(self) -> bool:
        """Whether its present stretch, or else its next, has a backup."""
        return bool(self.schedule and self.schedule[0].backup)

    @property
    def later(self) -> Stretches:
        """The stretches that have not begun."""
        return self.schedule[self.state in ("up", "down") :]

    @property
    def claims_until(self) -> float:
        """Until when no other flow may match its packets. One that renews has no such end."""
        return math.inf if self.renews is not None else self.schedule[-1].end

    @property
    def claimed(self) -> list[tuple[float, float]]:
        """The times in which its packets are its own, which leave out a transfer's pauses."""
        *earlier, last = self.schedule
        return [*((one.start, one.end) for one in earlier), (last.start, self.claims_until)]

    @property
    def dpids(self) -> tuple[int, int]:
        """Of the switches at its ends."""
        return self.src.port.dpid, self.dst.port.dpid

    @property
    def due(self) -> float:
        """When the time alone will next change it."""
        if self.lapses is not None:
            return self.lapses
        first = self.schedule[0]
        moment = first.start if self.state == "scheduled" else first.end
        return moment if self.renews is None else min(moment, self.renews)

    @property
    def unit(self) -> str:
        """What its `value` and `payment` are for."""
        return unit_of(self.request, self.expires is not None)

    @property
    def bounds(self) -> Bounds | None:
        """What its next route keeps, if it asked for delay bounds and that route meets them."""
        if not (self.request.delay_bounded and self.schedule):
            return None
        return bounds_on(self.request, self.schedule[0].routes)

    def after(self, event: Event, now: float, until: float | None = None, **changes: Any) -> "Flow":
        """The flow after an event. `until` is when it last worked, if that was before `now`."""
        state = TRANSITIONS.get(self.state, {}).get(event)
        if state is None:
            raise ValueError(f"flow {self.id} is {self.state}, and cannot be {event}")
        fields: dict[str, Any] = {"state": state, "since": now}
        if event == "failed":
            fields["once"] = 0.0
        elif self.state == "up":
            until = now if until is None else until
            fields |= {"once": 0.0, "spent": self.charge(until), "held": self._held_by(until)}
            if self.request.volume is not None:
                fields["provided"] = self.request.volume - self.volume_left(until)
        if state != "down" and self.down_since is not None:
            fields |= {"down_since": None, "down_reason": None}
        if state not in TRANSITIONS:
            fields |= {"schedule": (), "charges": (), "once": 0.0, "home": ()}
            fields |= {"lapses": None, "renews": None}
        elif event == "down":
            first, *later = changes.get("schedule", self.schedule)
            fields["schedule"] = (first._replace(routes=()), *later)
            fields["home"] = changes.get("home", self.home) or first.bare.routes
        return amended(self, **changes | fields)

    def shifted(self, seconds: float) -> "Flow":
        """The flow with all its times moved, as when the clock has been set."""

        def moved(part: Any, *names: str) -> dict[str, Any]:
            times = {name: getattr(part, name) for name in names}
            return {name: time + seconds for name, time in times.items() if time is not None}

        return replace(
            self,
            request=replace(self.request, **moved(self.request, "time", "start", "deadline")),
            schedule=tuple(one._replace(**moved(one, "start", "end")) for one in self.schedule),
            charges=tuple(replace(step, **moved(step, "start", "end")) for step in self.charges),
            **moved(self, "created", "since", "begins", "expires", "lapses", "renews"),
            **moved(self, "down_since"),
        )

    def left(self, now: float) -> Stretches:
        return remaining(self.schedule, now)

    def volume_left(self, now: float) -> float:
        """The bytes of a transfer that it has not yet had room for."""
        present = self.schedule[:1] if self.state == "up" else ()
        sent = self.provided + volume_of(present, self.since, now)
        return max((self.request.volume or 0) - sent, 0.0)

    def _up_until(self, now: float) -> float:
        """The end of the time from `since` to `now` in which it was up."""
        return max(min(now, self.schedule[0].end), self.since) if self.state == "up" else self.since

    def _held_by(self, now: float) -> float:
        return self.held + self._up_until(now) - self.since

    def _owed(self, now: float) -> Iterator[tuple[Kind, float, float, float]]:
        if self.state != "up":
            return
        if self.once:
            yield "once", self.since, self.since, self.once
        until = self._up_until(now)
        # A transfer runs on while its rest is planned anew, and must not pay for that time twice.
        left = math.inf if self.request.volume is None else max(self.payment - self.spent, 0.0)
        for step in self.charges:
            start, end = max(step.start, self.since), min(step.end, until)
            if end > start and step.price:
                amount = min(step.price * (end - start), left)
                left -= amount
                yield "usage", start, end, amount

    def charge(self, now: float) -> float:
        """What is owed so far."""
        return sum((amount for *_, amount in self._owed(now)), self.spent)

    def unbilled(self, now: float) -> list[Entry]:
        """What it has run up from `since` to `now`. A flow's entries add up to its `charge`."""
        entries, before = [], self.spent
        for kind, start, end, amount in self._owed(now):
            if whole := millionths(before + amount) - millionths(before):
                entries.append(Entry(self.id, self.tenant, kind, start, end, whole))
            before += amount
        return entries

    def committed(self, now: float) -> float:
        """What it will owe beyond its `charge`, if it runs to its end."""
        if self.request.volume is not None and self.live:  # It may make up for what it has missed.
            return max(self.payment - self.charge(now), 0.0)
        if self.state == "scheduled" and 0 < now - self.schedule[0].start < ON_TIME_SECONDS:
            now = max(self.schedule[0].start, self.since)  # It is about to be charged from then.
        ahead = (c.price * (c.end - max(c.start, now)) for c in self.charges if c.end > now)
        return math.fsum(ahead) + self.once * (self.state != "up")

    def cost(self, now: float) -> float:
        """What it costs in all, if it runs to its end."""
        return self.charge(now) + self.committed(now)

    def to_dict(self, now: float) -> dict[str, Any]:
        """The flow as the HTTP API shows it."""
        request, terms = self.request, {}
        if (stated := _optional_terms(request)) != _NO_TERMS:
            terms = {n: t for n, t in zip(_OPTIONAL_TERMS, stated, strict=True) if t is not None}
        if request.avoid:
            terms["avoid"] = [one if isinstance(one, str) else list(one) for one in request.avoid]
        if request.via:
            terms["via"] = list(request.via)
        if request.protect:
            terms["protect"] = True
        for name in ("name", "note", "lapses", "renews"):
            if (term := getattr(self, name)) is not None:
                terms[name] = term
        if self.circuit:
            ends = ("src", request.src, self.src), ("dst", request.dst, self.dst)
            terms["circuit"] = {
                name: {"node": node, "port": end.port.number, "vlan": vlan_name(end.vlan)}
                for name, node, end in ends
            }
        if self.state == "down":  # The first release recorded neither.
            terms["down_since"] = self.since if self.down_since is None else self.down_since
            terms["down_reason"] = self.down_reason or "it has no path"
        if bounds := self.bounds:
            terms["delay_bound"], terms["jitter_bound"] = bounds
        schedule = [stretch.to_dict() for stretch in self.schedule]
        if request.protect:
            terms["backup"] = schedule[0].get("backup") if schedule else None
        total = None
        if request.duration is not None or request.volume is not None:
            total = self.spent + self.committed(self.since if self.state == "up" else now)
        return {
            "id": self.id,
            "state": self.state,
            "tenant": self.tenant,
            "src": request.src,
            "dst": request.dst,
            "src_address": self.src.address,
            "dst_address": self.dst.address,
            "match": self.match.to_dict(),
            "rate": request.rate,
            "value": request.value,
            "duration": request.duration,
            "admitted": self.state != "failed",
            "reason": None,
            "payment": self.payment,
            "unit": self.unit,
            "total": total,
            "payouts": dict(self.payouts),
            "paths": schedule[0]["paths"] if schedule else [],
            "schedule": schedule,
            "protected": self.protected,
            **terms,
            "created": self.created,
            "begins": self.begins,
            "expires": self.expires,
            "held": self._held_by(now),
            "charge": self.charge(now),
        }


new_flow = unchecked(Flow)

Record = TypeVar("Record", Flow, Request)
_COPYING: dict[type, tuple[Callable[..., Any], Callable[[Any], Any]]] = {
    kind: (unchecked(kind), attrgetter(*kind.__dataclass_fields__)) for kind in (Flow, Request)
}


def amended(record: Record, **changes: Any) -> Record:
    """`replace` in a quarter of the time, for changes that need no checking."""
    make, values = _COPYING[type(record)]
    copy: Record = make(*values(record))
    for name, value in changes.items():
        object.__setattr__(copy, name, value)
    return copy


def unit_of(request: Request, ends: bool) -> str:
    """What a request's `value` and its payment are for. `ends` is whether its schedule does."""
    if request.volume is not None:
        return "transfer"
    return "second" if ends or request.duration is not None else "once"


def bounds_on(request: Request, routes: tuple[Route, ...]) -> Bounds | None:
    """The delay bounds that one route keeps for a request, if it meets those that were asked."""
    if len(routes) != 1:
        return None
    (route,) = routes
    return promised(request, len(route.hops), math.fsum(route.delays), route.rate)
