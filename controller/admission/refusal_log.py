"""The latest refusals, for looking up afterwards. A refusal never waits for the ledger."""

from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from ..ledger.store import Ledger
from ..model.problems import Problem
from ..network.view import NetworkView
from .orders import Order, Outcome

KEPT = 10_000
SAVED_PER_ROUND = 100
_DROPPED_AT_ONCE = 100
_TERMS = ("value", "max_total", "start", "duration", "deadline", "volume", "reverse_rate")
_ADVICE = ("fits", "bottleneck", "asking", "unit", "earliest_finish", "least_delay")


class Refusal(NamedTuple):
    """`caller` made the request, which an operator may have done for a `tenant`."""

    id: int
    time: float
    caller: str
    tenant: str
    src: str
    dst: str
    rate: float
    reason: str
    detail: str
    particulars: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        shown = self._asdict()
        del shown["caller"], shown["particulars"]
        return shown | self.particulars


class RefusalLog:
    """When it is full, the caller with the most refusals loses its oldest, and no other does."""

    def __init__(self, ledger: Ledger, network: NetworkView) -> None:
        self._ledger = ledger
        self._network = network
        self._of_caller: dict[str, deque[Refusal]] = defaultdict(deque)
        self._unsaved: dict[int, Refusal] = {}
        self._stale: list[int] = []  # Dropped, but still in the ledger.
        stored = sorted(Refusal(**fact) for fact in ledger.facts("refusal").values())
        for refusal in stored:
            self._of_caller[refusal.caller].append(refusal)
        self._count, self._last_id = len(stored), stored[-1].id if stored else 0

    def each(self) -> list[Refusal]:
        return list(chain.from_iterable(self._of_caller.values()))

    def take(self, orders: Sequence[Order], outcomes: Sequence[Outcome], now: float) -> None:
        """Keep those that were turned down, or met a tenant's limit; not those that were faulty."""
        for order, outcome in zip(orders, outcomes, strict=True):
            if isinstance(outcome, Problem) and outcome.status in (409, 429):
                self._add(order, outcome, now)

    def save(self, most: int | None = SAVED_PER_ROUND) -> None:
        """Stage some of the changes. The limit keeps a flood of refusals from slowing commits."""
        for id in self._stale[:most]:
            self._ledger.stage_fact("refusal", str(id), None)
        del self._stale[:most]
        for id in list(islice(reversed(self._unsaved), most)):
            self._ledger.stage_fact("refusal", str(id), self._unsaved.pop(id)._asdict())

    def _add(self, order: Order, problem: Problem, now: float) -> None:
        request, members = order.request, problem.members
        particulars = {n: term for n in _TERMS if (term := getattr(request, n)) is not None}
        particulars |= {name: members[name] for name in _ADVICE if name in members}
        if order.name is not None:
            particulars["name"] = order.name
        self._last_id += 1
        self._unsaved[self._last_id] = refusal = Refusal(
            id=self._last_id,
            time=now,
            caller=order.caller.name,
            tenant=order.tenant,
            src=self._node(request.src),
            dst=self._node(request.dst),
            rate=request.rate,
            reason=members.get("reason") or "limit",
            detail=str(problem),
            particulars=particulars,
        )
        self._of_caller[refusal.caller].append(refusal)
        self._count += 1
        if self._count > KEPT:
            self._drop_oldest(max(self._of_caller.values(), key=len))

    def _drop_oldest(self, refusals: deque[Refusal]) -> None:
        for _ in range(min(_DROPPED_AT_ONCE, (len(refusals) + 1) // 2)):
            self._count -= 1
            if self._unsaved.pop(id := refusals.popleft().id, None) is None:
                self._stale.append(id)

    def _node(self, end: str) -> str:
        port = self._network.hosts.port_of(end)
        return self._network.topology.names.get(port.dpid, end) if port else end
