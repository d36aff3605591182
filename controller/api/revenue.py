"""What flows have been charged, without reading the whole ledger each time."""

from collections import defaultdict

from ..engine.loop import Engine
from ..model.callers import Caller


class Revenue:
    """An ended flow's charge is final, so each is added to its tenant's sum once."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._settled: dict[str, float] = defaultdict(float)
        self._last_event = 0

    def total(self, caller: Caller, now: float) -> float:
        """The charges so far of the flows that the caller may see, live and ended."""
        # A page at a time, so that a long ledger does not hold up admissions.
        while (total := self._engine.call(lambda: self._advance(caller, now))) is None:
            pass
        return total

    def _advance(self, caller: Caller, now: float) -> float | None:
        parts = self._engine.parts
        self._last_event, ended, more = parts.ledger.ended_after(self._last_event)
        for flow in ended:
            self._settled[flow.tenant] += flow.charge(now)
        if more:
            return None
        settled = sum(self._settled.values()) if caller.operator else self._settled[caller.name]
        live = parts.register.reservations.flows.values()
        return settled + sum(flow.charge(now) for flow in live if caller.sees(flow))
