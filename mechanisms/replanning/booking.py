"""A booking: what was promised, how it is carried now, and what it has run up."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from ..decision import Charge
from ..qos.delay_bounds import Bounds, promised
from ..records import amended
from ..request import BYTES_PER_MBIT, Request
from .lifecycle import TRANSITIONS, Event, State
from .schedule import ON_TIME_SECONDS, Route, Stretch, Stretches, volume_of


@dataclass(frozen=True, kw_only=True, slots=True)
class Booking:
    """The promise is its `request`, its `charges`, and the times and routes that were agreed.

    `schedule` is the plan that keeps the promise now. A failure or a maintenance window changes
    only the plan, and `promised` then has what was agreed, so nothing is forgotten. `displaced`
    has the parts of the plan that windows took, oldest first, as one may take another's detour.
    While the booking is `up` or `down`, the plan's first stretch is the present one.

    `since` is when it last changed. Before then it was up for `held` seconds, could send
    `provided` bytes if it is a transfer, and ran up `spent`. From then on it owes its `charges`
    while it is up, and `once` as soon as it is.

    `observed` is the request that the mechanism knows it by, if that is not `request`. A hold
    `lapses` at that time, and a flow that is booked a term at a time `renews` at that one.
    """

    id: int
    request: Request
    schedule: Stretches
    payment: float
    payouts: dict[str, float]
    created: float
    since: float
    begins: float
    charges: tuple[Charge, ...] = ()
    once: float = 0.0
    promised: Stretches = ()
    displaced: Stretches = ()
    observed: Request | None = None
    expires: float | None = None
    lapses: float | None = None
    renews: float | None = None
    held: float = 0.0
    provided: float = 0.0
    spent: float = 0.0
    state: State = "up"

    @property
    def live(self) -> bool:
        return self.state in TRANSITIONS

    @property
    def promise(self) -> Stretches:
        return self.promised or self.schedule

    @property
    def routes(self) -> tuple[Route, ...]:
        """What carries it now."""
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
    def turns_at(self) -> float:
        """When a stretch next begins or ends."""
        first = self.schedule[0]
        return first.start if self.state == "scheduled" else first.end

    @property
    def due(self) -> float:
        """When the time alone will next change it."""
        if self.lapses is not None:
            return self.lapses
        return self.turns_at if self.renews is None else min(self.turns_at, self.renews)

    @property
    def bounds(self) -> Bounds | None:
        """What its next route keeps, if it asked for delay bounds and that route meets them."""
        if not (self.request.delay_bounded and self.schedule):
            return None
        return bounds_on(self.request, self.schedule[0].routes)

    def with_plan(self, schedule: Iterable[Stretch], **changes: Any) -> Self:
        """The same promise, carried by other stretches."""
        return amended(self, schedule=tuple(schedule), promised=self.promise, **changes)

    def with_request(self, request: Request, **changes: Any) -> Self:
        """With another request, which the mechanism has not seen."""
        observed = self.observed or (None if request == self.request else self.request)
        return amended(self, request=request, observed=observed, **changes)

    def billed(self, now: float, until: float | None = None) -> Self:
        """With its account made up to `now`. `until` is when it last worked, if that is earlier."""
        if self.state != "up":
            return self
        until = now if until is None else until
        sums = {"spent": self.charge(until), "held": self.held_by(until)}
        if self.request.volume is not None:
            sums["provided"] = self.request.volume - self.volume_left(until)
        return amended(self, since=now, once=0.0, **sums)

    def after(self, event: Event, now: float, **changes: Any) -> Self:
        """The booking after an event. One that has `failed` owes nothing."""
        state = TRANSITIONS.get(self.state, {}).get(event)
        if state is None:
            raise ValueError(f"flow {self.id} is {self.state}, and cannot be {event}")
        if state not in TRANSITIONS:
            changes |= {"schedule": (), "charges": (), "once": 0.0, "promised": ()}
            changes |= {"displaced": (), "observed": None, "lapses": None, "renews": None}
        billed = self if event == "failed" else self.billed(now)
        return amended(billed, state=state, since=now, **changes)

    def shifted(self, seconds: float, *more: str) -> Self:
        """With all its times moved, and the `more` of a subclass, as when the clock was set."""

        def moved(part: Any, *names: str) -> dict[str, Any]:
            times = {name: getattr(part, name) for name in names}
            return {name: time + seconds for name, time in times.items() if time is not None}

        def later(plan: Stretches) -> Stretches:
            return tuple(one._replace(**moved(one, "start", "end")) for one in plan)

        return self.with_request(
            replace(self.request, **moved(self.request, "time", "start", "deadline")),
            schedule=later(self.schedule),
            promised=later(self.promised),
            displaced=later(self.displaced),
            charges=tuple(replace(step, **moved(step, "start", "end")) for step in self.charges),
            **moved(self, "created", "since", "begins", "expires", "lapses", "renews", *more),
        )

    def left(self, now: float) -> Stretches:
        return tuple([stretch for stretch in self.schedule if stretch.end > now])

    def volume_left(self, now: float) -> float:
        """The bytes of a transfer that it has not yet had room for."""
        present = self.schedule[:1] if self.state == "up" else ()
        sent = self.provided + volume_of(present, self.since, now)
        return max((self.request.volume or 0) - sent, 0.0)

    def is_behind(self, now: float) -> bool:
        """Whether a transfer has missed some of its schedule, and has time to make that up."""
        request = self.request
        if request.volume is None or now >= (request.deadline or 0):
            return False
        slack = request.rate * BYTES_PER_MBIT * ON_TIME_SECONDS
        return self.volume_left(now) > volume_of(self.schedule, now) + slack

    def _up_until(self, now: float) -> float:
        """The end of the time from `since` to `now` in which it was up."""
        return max(min(now, self.schedule[0].end), self.since) if self.state == "up" else self.since

    def held_by(self, now: float) -> float:
        return self.held + self._up_until(now) - self.since

    def owed(self, now: float) -> Iterator[tuple[float, float, float]]:
        """What it has run up from `since` on: starts, ends and amounts. `once` takes no time."""
        if self.state != "up":
            return
        if self.once:
            yield self.since, self.since, self.once
        until = self._up_until(now)
        # However often a transfer is planned anew, it pays no more than was agreed.
        left = math.inf if self.request.volume is None else max(self.payment - self.spent, 0.0)
        for step in self.charges:
            start, end = max(step.start, self.since), min(step.end, until)
            if end > start:
                amount = min(step.price * (end - start), left)
                left -= amount
                yield start, end, amount

    def charge(self, now: float) -> float:
        """What is owed so far."""
        return sum((amount for *_, amount in self.owed(now)), self.spent)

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


B = TypeVar("B", bound=Booking)


def by_priority(flows: Iterable[B]) -> list[B]:
    """The order in which flows get scarce room: highest payment per Mbit/s, then oldest."""

    def rank(flow: Booking) -> tuple[float, int]:
        volume = flow.request.volume
        return -flow.payment / (volume * 8e-6 if volume else flow.request.rate), flow.id

    return sorted(flows, key=rank)


def bounds_on(request: Request, routes: tuple[Route, ...]) -> Bounds | None:
    """The delay bounds that one route keeps for a request, if it meets those that were asked."""
    if len(routes) != 1:
        return None
    (route,) = routes
    return promised(request, len(route.hops), math.fsum(route.delays), route.rate)
