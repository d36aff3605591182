"""Taking flows off switches that fail their rules, or that have gone silent."""

import logging
from collections.abc import Hashable

from ...mechanisms.replanning.booking import by_priority
from ...mechanisms.replanning.planner import Planner
from ...mechanisms.replanning.schedule import spliced
from ..model.flow import Flow
from ..network.view import NetworkView
from ..rules.sync import Failure
from .backup_search import BackupSearch
from .conditions import ControllerConditions

log = logging.getLogger("pricepath")

MAX_TRIES = 4  # At new paths for one flow, while switches keep failing its rules.


class RuleFailures:
    """`suspects` are the switches that have disconnected since the last `avoid_suspects`."""

    def __init__(
        self,
        planner: Planner[Flow],
        conditions: ControllerConditions,
        backups: BackupSearch,
        network: NetworkView,
    ) -> None:
        self.suspects: set[int] = set()
        self._planner = planner
        self._conditions = conditions
        self._backups = backups
        self._network = network
        self._complaints: set[Failure] = set()
        self._tries: dict[int, int] = {}

    def retry_rejected(self) -> None:
        """Give the flows that a switch rejected another chance."""
        self._conditions.barred.clear()
        self._planner.book.free()

    def explain(self, failure: Failure) -> str:
        return f"switch {self._network.topology.names[failure.dpid]} {failure.what}"

    def absorb(self, failures: dict[Hashable, Failure]) -> None:
        """Take the outcome of a sync. A flow whose rules failed does not stay up on them."""
        conditions, book = self._conditions, self._planner.book
        conditions.unconfirmed = {i: f for i, f in conditions.unconfirmed.items() if i in failures}
        self._tries = {id: tries for id, tries in self._tries.items() if id in failures}
        if not failures:
            return
        conditions.survey()
        self._planner.mark_links()
        failed = []
        for owner, failure in failures.items():
            flow = book.flows.get(owner) if isinstance(owner, int) else None
            if flow and flow.state == "up" and _may_be_backups(flow, failure):
                self._give_up_backup(flow.id, self.explain(failure))
            elif flow and flow.state == "up":
                failed.append(flow)
            elif failure not in self._complaints:
                self._complaints.add(failure)
                log.error("%s", self.explain(failure))
        for flow in by_priority(flow for flow in failed if flow.left(book.calendar.now)):
            self._recover(flow, failures[flow.id])

    def _give_up_backup(self, id: int, why: str) -> None:
        with self._planner.draft() as draft:
            flow = draft.get(id)
            entry = draft.put(flow.with_plan((flow.schedule[0].without_backup, *flow.later)))
            entry.event, entry.detail = "unprotected", why
            draft.commit()
        self._backups.postpone(id)

    def _recover(self, flow: Flow, failure: Failure) -> None:
        """Go round a silent or full switch, or else back to the old path, or else down."""
        id, conditions = flow.id, self._conditions
        former = conditions.unconfirmed.get(id, flow)
        self._tries[id] = tries = self._tries.get(id, 0) + 1
        avoidable = (failure.full or not failure.rejected) and tries <= MAX_TRIES
        with self._planner.draft() as draft:
            # A flow that has only just come up never had working rules, and owes nothing for them.
            draft.fail(id, None if former.routes else flow.since).why = self.explain(failure)
            if not (avoidable and self._planner.fill(draft, id)):
                waiting, was = draft.get(id), former.schedule[0]
                back = was._replace(start=draft.now, end=waiting.schedule[0].end)
                if self._is_way_back(former, flow) and draft.book.fits(back):
                    draft.put(waiting.with_plan(spliced(waiting.schedule, [back])))
                elif failure.rejected and not (failure.full and avoidable):
                    conditions.barred.add(id)  # Otherwise it only waits for room.
            draft.commit()

    def _is_way_back(self, former: Flow, flow: Flow) -> bool:
        """Old routes are nothing to fall back on if they lose packets, or lead where no host is."""
        was, conditions = former.schedule[0], self._conditions
        alike = (former.src, former.dst, was.rate) == (flow.src, flow.dst, flow.schedule[0].rate)
        laid = all(hop in self._planner.book.wiring.arcs for hop in was.hops)
        sound = laid and conditions.dead.isdisjoint(was.hops) and flow.id not in conditions.shunned
        return alike and sound and bool(was.hops) and former.routes not in ((), flow.routes)

    def avoid_suspects(self) -> None:
        """Move the flows that can be moved off them. The rest stay, as they may still work."""
        book = self._planner.book
        hops = [hop for hop in book.wiring.arcs if hop.into.dpid in self.suspects]
        self.suspects.clear()
        for flow in by_priority({f.id: f for hop in hops for f in book.using(hop)}.values()):
            if self._conditions.ready(flow.dpids):
                with self._planner.draft() as draft:
                    draft.fail(flow.id)
                    if self._planner.fill(draft, flow.id):
                        draft.commit()


def _may_be_backups(flow: Flow, failure: Failure) -> bool:
    """Whether a flow may do well without its backup. If not, its rules will be rejected again."""
    working = {*flow.dpids, *(hop.into.dpid for hop in flow.schedule[0].hops)}
    return flow.protected and (failure.rejected or failure.dpid not in working)
