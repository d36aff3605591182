"""What flows have been charged, without reading the whole ledger each time."""

from collections import defaultdict

from ..engine.loop import Engine
from ..model.flow import Flow


class Revenue:
    """An ended flow's charge is final, so each is added to its tenant's sum once."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._settled: dict[str, float] = defaultdict(float)
        self._last_event = 0

    def total(self, tenant: str | None, now: float) -> float:
        """The charges so far of a tenant's flows or of everyone's, live and ended."""
        # A page at a time, so that a long ledger does not hold up admissions.
        while (found := self._engine.call(lambda: self._advance(tenant, now))) is None:
            pass
        settled, live = found
        return settled + sum(flow.charge(now) for flow in live)

    def _advance(self, tenant: str | None, now: float) -> tuple[float, list[Flow]] | None:
        """What ended flows were charged, and the live flows; None if there is more to read."""
        parts = self._engine.parts
        self._last_event, ended, more = parts.ledger.ended_after(self._last_event)
        for flow in ended:
            self._settled[flow.tenant] += flow.charge(now)
        if more:
            return None
        book = parts.store.reservations
        if tenant is None:
            return sum(self._settled.values()), list(book.flows.values())
        return self._settled[tenant], list(book.flows_of(tenant).values())
