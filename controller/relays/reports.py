"""The costs and capacities that relays' owners report, kept in the ledger."""

import logging
import math
from typing import Any

from ...mechanisms import Loads, Mechanism
from ...mechanisms.auction.mechanism import Auction
from ...topologies import InputError
from ..ledger.store import Ledger
from ..model.numbers import finite_or_null
from ..model.problems import Problem, bad_input

log = logging.getLogger("pricepath")

MAX_PAST = 1000


class Reports:
    """A relay's latest report takes the place of its `cost` and `capacity` in the network file."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._latest: dict[str, dict[str, Any]] = ledger.facts("report")
        self._mechanism: Mechanism | None = None

    def tell(self, mechanism: Mechanism) -> None:
        """Give every report to a mechanism that has just been made."""
        known, self._mechanism = self._mechanism is mechanism, mechanism
        if known or not isinstance(mechanism, Auction):
            return
        for name in self._latest.keys() & {node.name for node in mechanism.network.nodes}:
            cost, capacity = (self._latest[name][key] for key in ("cost", "capacity"))
            try:
                mechanism.relays.report(name, cost, math.inf if capacity is None else capacity)
            except InputError as error:  # The network file has changed its prior.
                log.warning("%s; it is left out until it reports again", error)
                mechanism.relays.withdraw(name)

    def take(self, name: str, cost: float, capacity: float | None, now: float) -> None:
        """Commit a report, and then use it. Without a `capacity`, the relay keeps its own."""
        relays, number = self._auction.relays, self._index(name)
        capacity = relays.capacity.item(number) if capacity is None else capacity
        with bad_input():
            relays.check(name, cost, capacity)
        past = [*self._latest.get(name, {}).get("past", ()), cost][-MAX_PAST:]
        report = {
            "cost": cost,
            "capacity": finite_or_null(capacity),
            "time": now,
            "past": past,
        }
        staged = self._ledger.staged
        self._ledger.stage_fact("report", name, report)
        self._ledger.commit_or_raise(staged, "the report was not taken")
        self._latest[name] = report
        relays.report(name, cost, capacity)

    def show(self, loads: Loads, name: str | None = None) -> list[dict[str, Any]]:
        """The relay with this name, or else every node that has a cost or a prior."""
        auction = self._auction
        nodes, relays, held = auction.network.nodes, auction.relays, auction.held(loads)
        everyone = (n for n, node in enumerate(nodes) if node.prior or relays.paid[n])
        return [
            {
                "name": nodes[n].name,
                "cost": relays.cost.item(n) if relays.paid[n] else None,
                "capacity": finite_or_null(relays.capacity.item(n)),
                "held": held.item(n),
                "prior": nodes[n].prior,
                "reported": self._latest.get(nodes[n].name, {}).get("time"),
                "past": self._latest.get(nodes[n].name, {}).get("past", []),
            }
            for n in (everyone if name is None else [self._index(name)])
        ]

    @property
    def _auction(self) -> Auction:
        if not isinstance(self._mechanism, Auction):
            raise Problem(404, "this controller's mechanism has no relays; auction and vcg do")
        return self._mechanism

    def _index(self, name: str) -> int:
        with bad_input(404):
            return self._auction.network.index(name)
