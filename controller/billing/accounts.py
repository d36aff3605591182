"""Tenants' budgets, and their limits on rates and holds."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any

from ...mechanisms import Decision
from ...mechanisms.loads import UNITS_PER_MBIT, to_rate, to_units
from ...mechanisms.replanning.schedule import Stretch
from ..ledger.store import Ledger
from ..model.flow import Flow
from ..model.limits import Limits
from ..model.money import MILLIONTHS, as_text, millionths
from ..model.numbers import finite_or_null
from ..model.problems import Problem
from .usage import Usage, dues_of

MAX_HOLD_SECONDS = 900
MAX_HOLDS = 10
# Holds that are never committed block room for nothing, so a tenant has only so much of them.
ABANDONED_SECONDS_AN_HOUR = 900


class Accounts:
    """Checks a booking against its tenant's limits. `usage` has that tenant's live flows.

    A budget covers what was charged in the present period and all that live flows will still
    cost, whenever that falls due. No period's charges can therefore pass it.
    """

    def __init__(self, ledger: Ledger, limits: Mapping[str, Limits]) -> None:
        self.limits = limits
        self._ledger = ledger
        self._abandoned: dict[str, deque[tuple[float, float]]] = defaultdict(deque)

    def check(self, flow: Flow, usage: Usage, now: float, former: Flow | None = None) -> None:
        """Raise the Problem that stops a new flow, or one with new terms in place of `former`."""
        if (limits := self.limits.get(flow.tenant)) is None:
            return
        if limits.max_rate is not None:
            _check_rate(flow, usage, now, former, limits.max_rate)
        if limits.budget is None:
            return
        cost = _whole_cost(flow, now) - (_whole_cost(former, now) if former else 0)
        since, _ = limits.period_at(now)
        left = limits.budget - self._ledger.charged(flow.tenant, since)
        if cost > 0 and cost > (left := max(left - usage.dues(since, now, left - cost), 0)):
            raise Problem(
                409,
                f"it would cost {_short(cost)} {'more' if former else 'in all'}, and "
                f"{flow.tenant} has {_short(left)} left of a budget of {_short(limits.budget)}",
                **Decision(reason="budget").to_dict(),
                total=cost / MILLIONTHS,
            )

    def rate_left(self, flow: Flow, usage: Usage) -> list[tuple[float, float, float]]:
        """Steps of the rate that its tenant's `max_rate` leaves a flow; none without one."""
        if (most := self.limits.get(flow.tenant, Limits()).max_rate) is None:
            return []
        share = 1 + (flow.request.reverse_rate or 0) / flow.request.rate
        return [(a, b, to_rate(left) / share) for a, b, left in usage.left(flow, to_units(most))]

    def check_hold(self, tenant: str, usage: Usage, now: float) -> None:
        if usage.holds >= MAX_HOLDS:
            raise Problem(429, f"{tenant} is at its limit of {MAX_HOLDS} holds")
        abandoned = self._abandoned[tenant]
        while abandoned and abandoned[0][0] < now - 3600:
            abandoned.popleft()
        if sum(seconds for _, seconds in abandoned) >= ABANDONED_SECONDS_AN_HOUR:
            raise Problem(
                429,
                f"{tenant}'s holds that were not committed have lasted "
                f"{ABANDONED_SECONDS_AN_HOUR} s in the last hour; book without a hold, or wait",
            )

    def can_check(self, tenant: str, now: float) -> bool:
        """False if what is left of its budget is not known until the ledger can be read again."""
        try:
            if (limits := self.limits.get(tenant, Limits())).budget is not None:
                self._ledger.charged(tenant, limits.period_at(now)[0])
        except Problem:
            return False
        return True

    def abandon(self, hold: Flow, now: float) -> None:
        """Note a hold that has lapsed or been released."""
        ended = min(now, hold.lapses or now)
        self._abandoned[hold.tenant].append((ended, ended - hold.created))

    def statement(self, tenant: str, usage: Usage, now: float) -> dict[str, Any]:
        """A tenant's account as the API shows it."""
        limits = self.limits.get(tenant, Limits())
        start, end = limits.period_at(now)
        dues = [dues_of(flow, start, now) for flow in usage.flows.values()]
        charged = self._ledger.charged(tenant, start) + sum(unbilled for unbilled, _ in dues)
        committed = sum(ahead for _, ahead in dues)
        left = None if limits.budget is None else max(limits.budget - charged - committed, 0)
        sums = {"budget": limits.budget, "charged": charged, "committed": committed, "left": left}
        return {
            "tenant": tenant,
            **{name: None if sum is None else as_text(sum) for name, sum in sums.items()},
            "budget_period": limits.period,
            "period_start": finite_or_null(start),
            "period_end": finite_or_null(end),
            "max_rate": limits.max_rate,
            "peak_rate": usage.peak([Stretch(now, math.inf, 0)], now) / UNITS_PER_MBIT,
            "flows": len(usage.flows),
            "holds": usage.holds,
        }


def _whole_cost(flow: Flow, now: float) -> int:
    return millionths(flow.cost(now))


def _short(amount: int) -> str:
    return as_text(amount).rstrip("0").rstrip(".")


def _check_rate(flow: Flow, usage: Usage, now: float, former: Flow | None, most: float) -> None:
    peak = usage.peak_with(flow, now)
    # A tenant that is over a lowered limit may still make its bookings smaller.
    if peak > to_units(most) and not (former and peak <= usage.peak(flow.schedule, now)):
        raise Problem(
            429,
            f"{flow.tenant} would have {peak / UNITS_PER_MBIT:g} Mbit/s booked at once, "
            f"and its limit is {most:g}",
        )
