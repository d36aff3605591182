"""A reservation as the ledger holds it."""

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Self

from ...mechanisms import Decision, Request
from ...mechanisms.decision import MAX_PATHS
from ...mechanisms.records import unchecked
from ...mechanisms.replanning.booking import Booking
from ...topologies.vlans import vlan_name
from .match import ETHERNET, Match, why_one_path
from .money import Entry, Kind, millionths
from .ports import Endpoint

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
class Flow(Booking):
    """A booking with its ends and its packets. Only a flow that is `up` has rules and meters.

    `meters` are the ids of its routes' meters on the source's switch, and `ack_meters` those on
    the destination's. `idle` is the silence, in seconds, that ends a flow which a packet asked
    for. `note` says why it keeps to one path under a mechanism that splits.

    `labels` are the VLAN ids that its frames bear between switches, onward and back. With none,
    its packets are marked by DSCP.
    """

    tenant: str
    src: Endpoint
    dst: Endpoint
    match: Match
    meters: tuple[int, ...] = ()
    ack_meters: tuple[int, ...] = ()
    labels: tuple[int, ...] = ()
    note: str | None = None
    name: str | None = None
    named: dict[str, int] | None = None  # The dpids of the switches in `avoid` and `via`.
    down_since: float | None = None
    down_reason: str | None = None
    idle: int = 0
    key: str | None = None
    fingerprint: str | None = None

    @property
    def circuit(self) -> bool:
        """Whether it joins two ports, and not two hosts."""
        return self.match.protocol == ETHERNET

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
    def unit(self) -> str:
        """What its `value` and `payment` are for."""
        return unit_of(self.request, self.expires is not None)

    def shifted(self, seconds: float, *more: str) -> Self:
        return Booking.shifted(self, seconds, "down_since", *more)

    def unbilled(self, now: float) -> list[Entry]:
        """What it has run up from `since` to `now`. A flow's entries add up to its `charge`."""
        entries, before = [], self.spent
        for start, end, amount in self.owed(now):
            if whole := millionths(before + amount) - millionths(before):
                kind: Kind = "usage" if end > start else "once"
                entries.append(Entry(self.id, self.tenant, kind, start, end, whole))
            before += amount
        return entries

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
            "held": self.held_by(now),
            "charge": self.charge(now),
        }


new_flow = unchecked(Flow)


def unit_of(request: Request, ends: bool) -> str:
    """What a request's `value` and its payment are for. `ends` is whether its schedule does."""
    if request.volume is not None:
        return "transfer"
    return "second" if ends or request.duration is not None else "once"
