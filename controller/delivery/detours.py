"""Keeping a flow off the hops that lost its packets, and trying them again later."""

import logging
from collections.abc import Collection
from typing import NamedTuple

from ..model.flow import Flow
from ..model.ports import Hop
from ..upkeep.reconciler import Reconciler

log = logging.getLogger("pricepath")

FIRST_WAIT_SECONDS = 10.0
LONGEST_WAIT_SECONDS = 160.0
TRIAL_SECONDS = 60.0  # A loss within this time of a retry doubles the wait.


class Wait(NamedTuple):
    seconds: float
    until: float

    @classmethod
    def after(cls, former: "Wait | None", now: float) -> "Wait":
        again = former is not None and now < former.until + TRIAL_SECONDS
        seconds = former.seconds * 2 if former and again else FIRST_WAIT_SECONDS
        seconds = min(seconds, LONGEST_WAIT_SECONDS)
        return cls(seconds, now + seconds)


class Detours:
    """The hops stay open to other flows, since a filter or a size limit may hit only one."""

    def __init__(self, reconciler: Reconciler) -> None:
        self._planner = reconciler.planner
        self._conditions = reconciler.conditions
        self._network = reconciler.network
        self._waits: dict[int, Wait] = {}
        self._blamed: dict[Hop, float] = {}  # Until when.

    def is_on_trial(self, flow: Flow) -> bool:
        return flow.id in self._waits

    def is_news(self, hops: Collection[Hop]) -> bool:
        """Whether one of these hops has not lost any flow's packets lately."""
        return any(hop not in self._blamed for hop in hops)

    def divert(self, flow: Flow, hops: Collection[Hop], unpaid: float, now: float) -> None:
        """Move the flow off these hops, or take it down. Its last `unpaid` seconds are free."""
        self._waits[flow.id] = Wait.after(self._waits.get(flow.id), now)
        self._conditions.shunned.setdefault(flow.id, set()).update(hops)
        for hop in hops:
            self._blamed.setdefault(hop, now + TRIAL_SECONDS)
        places = (" to ".join(map(self._network.name, hop)) for hop in sorted(hops))
        why = f"its packets are lost from {' or '.join(places)}"
        log.warning("flow %d: %s", flow.id, why)
        with self._planner.draft() as draft:
            until = max(draft.now - unpaid, flow.since)
            draft.fail(flow.id, min(until, self._conditions.worked_until(flow) or until)).why = why
            self._planner.replan(draft)
            draft.commit()

    def next_round(self, now: float) -> None:
        """Open the hops whose wait is over, and those whose link has been found dead anyway."""
        shunned, alive = self._conditions.shunned, self._network.discovery.alive
        for id, hops in list(shunned.items()):
            if now >= self._waits[id].until or not any(map(alive, hops)):
                del shunned[id]
                self._planner.book.free()
        self._waits = {id: w for id, w in self._waits.items() if now < w.until + TRIAL_SECONDS}
        self._blamed = {hop: until for hop, until in self._blamed.items() if now < until}
