"""Putting flows on working paths: when their time comes, and when they have lost theirs."""

import logging
from collections.abc import Hashable

from ..billing.accounts import Accounts
from ..bookings.planner import Planner
from ..bookings.register import Register
from ..bookings.reservations import by_priority
from ..model.flow import Flow, amended
from ..model.lifecycle import Event, event_toward
from ..model.ports import Hop
from ..model.schedule import ON_TIME_SECONDS, describe
from ..network.view import NetworkView
from ..rules.sync import Failure, Switches
from .homing import Homing
from .host_moves import HostMoves
from .outages import explain_outage
from .prospects import Prospects
from .protection import Guard
from .recovery import Recovery
from .rerouting import Rerouting

log = logging.getLogger("pricepath")

MAX_TRIES = 4  # At new paths for one flow, while switches keep failing its rules.


class Placement:
    """`suspects` are the switches that have disconnected since the last `place`.

    `dead` are the hops that carry nothing, as of the last `survey`.
    """

    def __init__(
        self,
        register: Register,
        planner: Planner,
        network: NetworkView,
        switches: Switches,
        accounts: Accounts,
    ) -> None:
        self.suspects: set[int] = set()
        self.dead: set[Hop] = set()
        self.host_moves = HostMoves(register, network)
        self.rerouting = Rerouting(register, planner, self.host_moves, accounts)
        self.shunned = self.rerouting.shunned
        self.guard = Guard(register, self.rerouting, self._carries)
        self.recovery = Recovery(register, network, switches)
        self._register = register
        self._learner = planner.learner
        self._network = network
        self._switches = switches
        self._unwelcome: set[int] = set()  # Flows that a switch has rejected lately.
        self._complaints: set[Failure] = set()
        self._confirmed: dict[int, Flow] = {}  # As moved flows were, until their new rules are in.
        self._fresh: set[int] = set()  # Flows that have come up, until their rules are in.
        self._tries: dict[int, int] = {}

    def retry_rejected(self) -> None:
        """Give the flows that a switch rejected another chance at the next `place`."""
        self._unwelcome.clear()
        self._register.room_freed = True

    def survey(self) -> list[Flow]:
        """Mark the links that can be used now, and return the flows whose path is broken."""
        self.retry_rejected()
        book = self._register.reservations
        stranded = {flow.id: book.flows[flow.id] for flow in book.misfits if flow.id in book.flows}
        unplanned, book.misfits, book.lost_plans = book.lost_plans, [], []
        for flow in (book.flows[id] for id in unplanned if id in book.flows):
            # Others may now take that room, so the ledger must not go on promising it.
            self._register.change(flow, "replanned", "its later path no longer fits the network")
        self._mark_usable()
        self.guard.survey()
        stranded = {id: book.flows[id] for id in stranded}
        for hop in self.dead:
            stranded.update((flow.id, flow) for flow in book.using(hop))
        for dpid in filter(self._is_gone, book.topology.names):
            stranded.update((flow.id, flow) for flow in book.using(dpid))
        return [flow for flow in stranded.values() if flow.state == "up"]

    def _mark_usable(self) -> None:
        book, ready = self._register.reservations, self._switches.ready
        self.dead = {hop for hop in book.topology.arcs if not self._works(hop)}
        for arc, hop in enumerate(book.topology.hops):
            book.loads.usable[arc] = bool(
                hop and hop not in self.dead and all(ready(port.dpid) for port in hop)
            )

    def _works(self, hop: Hop) -> bool:
        """Whether rules that are already there carry packets across."""
        unfit = any(self._switches.unfit(port.dpid) for port in hop)
        return self._network.discovery.alive(hop) and not unfit

    def _carries(self, hop: Hop) -> bool:
        return hop not in self.dead and not any(self._is_gone(port.dpid) for port in hop)

    def _is_gone(self, dpid: int) -> bool:
        return not self._network.discovery.present(dpid) or bool(self._switches.unfit(dpid))

    def place(self, stranded: list[Flow]) -> None:
        """Give paths to stranded flows, and to those that wait for room."""
        if stranded or self._register.room_freed:
            self._place_waiting(stranded)
        if self.suspects:
            self._avoid_suspects()

    def begin(self, flow: Flow, planned: Flow) -> bool:
        """Put a flow on the first stretch of a plan, whose time has come, or else on another path.

        False if it must wait, with its room kept, for a switch that is expected back.
        """
        first = planned.schedule[0]
        dpids = {*flow.dpids, *(hop.into.dpid for hop in first.hops)}
        sound = first.routes and self.dead.isdisjoint(first.hops)
        sound = sound and not any(map(self._is_gone, dpids))
        if sound and self.recovery.under_way and not all(map(self._switches.ready, dpids)):
            return False
        if sound and all(map(self._switches.ready, dpids)) and self.host_moves.in_place(flow):
            self._take(flow, amended(planned, home=()), punctual=True)
            return True
        now = self._register.clock.now()
        self._register.reservations.put(flow.after("down", now, schedule=planned.schedule))
        if reason := self._move(flow):
            self._take_down(flow, f"no path: {reason}")
        return True

    def evict(self, flow: Flow, why: str, unpaid: float) -> None:
        """Move a flow, or else take it down. Its last `unpaid` seconds do not count as time up."""
        until = max(self._register.tick() - unpaid, flow.since)
        until = min(until, self.recovery.worked_until(flow) or until)
        self._strand(flow, until)
        if self._move(flow, until):
            self._take_down(flow, why, until)

    def absorb(self, failures: dict[Hashable, Failure]) -> None:
        """Take the outcome of a sync. A flow whose rules failed does not stay up on them."""
        self._confirmed = {id: flow for id, flow in self._confirmed.items() if id in failures}
        self._tries = {id: tries for id, tries in self._tries.items() if id in failures}
        self._fresh.intersection_update(failures)
        if not failures:
            return
        self._mark_usable()
        flows, failed = self._register.reservations.flows, []
        for owner, failure in failures.items():
            flow = flows.get(owner) if isinstance(owner, int) else None
            if flow and flow.state == "up" and _may_be_backups(flow, failure):
                self.guard.give_up(flow, self.explain(failure))
            elif flow and flow.state == "up":
                failed.append(flow)
            elif failure not in self._complaints:
                self._complaints.add(failure)
                log.error("%s", self.explain(failure))
        for flow in by_priority(failed):
            self._recover(flow, failures[flow.id])

    def _recover(self, flow: Flow, failure: Failure) -> None:
        """Go round a silent or full switch, or else back to the old path, or else down."""
        book = self._register.reservations
        # A flow that has only just come up never had working rules, and owes nothing for them.
        until = flow.since if flow.id in self._fresh else None
        self._strand(flow, until)
        self._tries[flow.id] = tries = self._tries.get(flow.id, 0) + 1
        avoidable = (failure.full or not failure.rejected) and tries <= MAX_TRIES
        if avoidable and self._move(flow, until, confirmed=False) is None:
            return
        former = self._confirmed.pop(flow.id, None)
        if former and former.schedule[0].rate == flow.schedule[0].rate:
            back = flow.schedule[0]._replace(routes=former.routes)
            if back.hops and self.dead.isdisjoint(back.hops) and book.fits(back):
                planned = amended(flow, schedule=(back, *flow.later), payouts=former.payouts)
                self._take(flow, amended(planned, home=former.home))
                return
        if failure.rejected and not (failure.full and avoidable):  # Else it only waits for room.
            self._unwelcome.add(flow.id)
        self._take_down(flow, self.explain(failure), until)

    def explain(self, failure: Failure) -> str:
        return f"switch {self._network.topology.names[failure.dpid]} {failure.what}"

    def _place_waiting(self, stranded: list[Flow]) -> None:
        book = self._register.reservations
        stranded = self._not_backed(stranded)
        untils = {flow.id: self.recovery.worked_until(flow) for flow in stranded}
        for flow in stranded:
            self._strand(flow, untils[flow.id])
        waiting = {id: book.flows[id] for id in book.down - self._unwelcome}
        prospects = Prospects(book, self.host_moves, self._learner.mechanism)
        taken = False  # Whether any room has been, since the prospects were worked out.
        for flow in by_priority((waiting | {flow.id: flow for flow in stranded}).values()):
            if flow.state == "down" and not prospects.may_fit(flow):
                continue
            if not (reason := self._move(flow, untils.get(flow.id))):
                taken = True
            elif flow.state == "up":
                self._take_down(flow, f"no path: {reason}", untils[flow.id])
            elif taken:
                prospects.look_again()
                taken = False
        if book.down:
            self._send_home()
        self._register.room_freed = False

    def _not_backed(self, stranded: list[Flow]) -> list[Flow]:
        """Let flows take their backups, as their packets have, and return the others.

        While a switch on the way is away, its rules cannot change, so they all stay as they are.
        """
        others, backed = [], []
        for flow in stranded:
            if not (self.guard.has_way(flow) and self.host_moves.in_place(flow)):
                others.append(flow)
            elif (backup := flow.schedule[0].backup) and all(
                self._switches.ready(port.dpid) for hop in backup.hops for port in hop
            ):
                backed.append(flow)
        if not backed:
            return others
        for flow in others:  # Their room is free for these.
            self._strand(flow)
        return others + self.guard.switch_over(backed)

    def _send_home(self) -> None:
        book = self._register.reservations
        homing = Homing(book, self.rerouting)
        for flow in by_priority(book.flows[id] for id in book.down - self._unwelcome):
            plans = homing.homecoming(flow) if flow.home else []
            if plans and self.host_moves.in_place(flow):
                moves = [(book.flows[planned.id], planned) for planned in plans]
                for displaced, _ in moves:
                    self._strand(displaced)
                for displaced, planned in moves:
                    self._take(displaced, planned)
                homing = Homing(book, self.rerouting)

    def _avoid_suspects(self) -> None:
        """Move the flows that can be moved off them. The rest stay, as they may still work."""
        book = self._register.reservations
        hops = [hop for hop in book.topology.arcs if hop.into.dpid in self.suspects]
        self.suspects.clear()
        for flow in by_priority({f.id: f for hop in hops for f in book.using(hop)}.values()):
            if all(map(self._switches.ready, flow.dpids)):
                self._strand(flow)
                if self._move(flow):
                    book.put(flow)

    def _strand(self, flow: Flow, until: float | None = None) -> None:
        """Free a flow's present room, in memory alone, so that its next path may use it."""
        waiting = flow.after("down", self._register.clock.now(), until)
        self._register.reservations.put_with_backups(waiting)

    def _move(
        self, flow: Flow, until: float | None = None, *, confirmed: bool = True
    ) -> str | None:
        """Give a stranded flow new routes, whose relays are owed its payouts; or say why not."""
        book = self._register.reservations
        planned, why = self.rerouting.repaired(book.flows[flow.id], book.calendar.now)
        if not planned.schedule[0].routes or (why and planned.dpids == flow.dpids):
            return why or "unreachable"
        self._take(flow, planned, until, confirmed=confirmed)
        return None

    def _take(
        self,
        flow: Flow,
        planned: Flow,
        until: float | None = None,
        *,
        confirmed: bool = True,
        punctual: bool = False,
    ) -> None:
        first, now = planned.schedule[0], self._register.clock.now()
        # Old routes are nothing to fall back on if they lose packets, or lead where no host is.
        same_ends = (flow.src, flow.dst) == (planned.src, planned.dst)
        if confirmed and flow.routes and same_ends and flow.id not in self.shunned:
            self._confirmed.setdefault(flow.id, flow)
        elif not flow.routes:
            self._fresh.add(flow.id)
        at = (
            max(first.start, flow.since)
            if punctual and now - first.start < ON_TIME_SECONDS
            else now
        )
        event = event_toward(flow.state, "scheduled" if first.start > now else "up")
        detail = describe(first.routes)
        self._register.report(
            self._register.prepare(flow, event, detail, planned, at=at, until=until)
        )

    def _take_down(self, flow: Flow, why: str, until: float | None = None) -> None:
        # A policy's flow has no rule to go idle by while it is down. Its next packet asks anew.
        event: Event = "released" if flow.idle else "down"
        waiting = self._register.reservations.flows[flow.id]
        change = self._register.prepare(flow, event, why, waiting, until=until)
        if event == "down" and flow.down_since is None:
            reason = explain_outage(flow, why, self._register, self.dead, self._is_gone)
            since = change.flow.since if until is None else until
            change = change._replace(
                flow=amended(change.flow, down_since=since, down_reason=reason)
            )
        self._register.report(change)


def _may_be_backups(flow: Flow, failure: Failure) -> bool:
    """Whether a flow may do well without its backup. If not, its rules will be rejected again."""
    working = {*flow.dpids, *(hop.into.dpid for hop in flow.schedule[0].hops)}
    return flow.protected and (failure.rejected or failure.dpid not in working)
