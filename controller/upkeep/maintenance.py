"""Maintenance windows: closing a link or a switch for a time, and moving flows round it."""

import logging
from functools import partial
from typing import Any, NamedTuple

from ...mechanisms.calendar.terms import HORIZON
from ...mechanisms.replanning.booking import by_priority
from ...mechanisms.replanning.conditions import FlowChange
from ...mechanisms.replanning.draft import Draft
from ...mechanisms.replanning.windows import MaintenanceWindow
from ...topologies.errors import quoted, unknown
from ..model.flow import Flow
from ..model.ports import Hop
from ..model.problems import Problem
from ..model.times import stamp
from ..notices.journal import Journal
from .reconciler import Reconciler

log = logging.getLogger("pricepath")

MAX_WINDOWS = 1000


class Work(NamedTuple):
    """A window as an operator words it. `link` is two nodes or a link's number."""

    link: list[str] | int | None
    switch: str | None
    start: float | None
    end: float
    note: str | None


class Maintenance:
    """A window is written in one commit with the flows that it moves."""

    def __init__(self, reconciler: Reconciler, journal: Journal) -> None:
        self._journal = journal
        self._reconciler = reconciler
        self._planner = reconciler.planner
        self._store = reconciler.store
        self._ledger = reconciler.store.ledger
        self._last_id: int = self._ledger.facts("controller").get("last window", 0)
        self._stored = set(map(int, self._ledger.facts("window")))

    def show_all(self) -> list[dict[str, Any]]:
        now, windows = self._store.clock.now(), self._store.reservations.windows.values()
        return [
            self._show(w) for w in sorted(windows, key=lambda w: (w.start, w.id)) if w.end > now
        ]

    def add(self, work: Work, *, dry_run: bool = False) -> dict[str, Any]:
        self._reconciler.settle()
        window = self._window(work)
        with self._planner.draft() as draft:
            self._planner.add_window(draft, window)
            shown = self._show(window) | self._fates(draft, window)
            if dry_run:
                return shown | {"id": None}
            draft.commit(partial(self._write, "added", window))
        self._last_id = window.id
        self._stored.add(window.id)
        log.info("maintenance %d from %s to %s", window.id, stamp(window.start), stamp(window.end))
        self._reconciler.settle()
        return shown

    def remove(self, id: int) -> dict[str, Any]:
        """Cancel a window or end it early. Flows go where they would be without the rest of it."""
        self._reconciler.settle()
        if (window := self._store.reservations.windows.get(id)) is None:
            raise Problem(404, f"there is no maintenance window {id}")
        with self._planner.draft() as draft:
            self._planner.remove_window(draft, window)
            draft.commit(partial(self._write, "removed", window))
        self._stored.discard(id)
        self._reconciler.settle()
        return self._show(window)

    def forget_past(self) -> None:
        for id in self._stored - self._store.reservations.windows.keys():
            self._stored.remove(id)
            self._ledger.stage_fact("window", str(id), None)

    def _write(
        self, event: str, window: MaintenanceWindow, changes: list[FlowChange[Flow]]
    ) -> None:
        staged, what = self._ledger.staged, window.what(self._store.reservations.topology.names)
        self._ledger.stage_fact("window", str(window.id), window if event == "added" else None)
        self._ledger.stage_fact("controller", "last window", max(window.id, self._last_id))
        detail = f"{what}, from {stamp(window.start)} to {stamp(window.end)}"
        self._journal.note("maintenance", event, detail, maintenance=window.id)
        self._store.write(changes, "nothing was changed", staged)
        self._reconciler.conditions.carry_out(changes)
        self._reconciler.backups.hurry()

    def _fates(self, draft: Draft[Flow], window: MaintenanceWindow) -> dict[str, list[int]]:
        """For flows that renew, it is a guess at terms that they have not booked yet."""
        book = draft.book
        hit = [
            id
            for id, entry in draft.entries.items()
            if any(s.routes and window.hits(s, entry.former.dpids) for s in entry.former.schedule)
        ]
        with self._planner.draft() as guess:
            for flow in by_priority(f for f in book.flows.values() if f.renews is not None):
                last = flow.promise[-1]
                then = last._replace(start=max(last.end, window.closes), end=window.end)
                if window.hits(then, flow.dpids):
                    guess.put(flow.with_plan((*flow.schedule, then.without_routes)))
                    self._planner.fill(guess, flow.id)
                    hit.append(flow.id)
            stranded = {
                id
                for id in hit
                for one in book.flows[id].schedule
                if not one.routes and one.seconds_in(window.closes, window.end)
            }
        return {"moved": sorted(set(hit) - stranded), "stranded": sorted(stranded)}

    def _window(self, work: Work) -> MaintenanceWindow:
        now = self._store.reservations.calendar.now
        start = max(work.start or now, now)
        if work.end <= start:
            which = "its start" if (work.start or 0) > now else f"now, {stamp(now)}"
            raise Problem(422, f"end {stamp(work.end)} is not after {which}")
        if start > now + HORIZON:
            raise Problem(422, f"the calendar reaches {HORIZON / 86_400:g} days ahead")
        if len(self._store.reservations.windows) >= MAX_WINDOWS:
            raise Problem(429, f"there are {MAX_WINDOWS} maintenance windows, which is the limit")
        if self._reconciler.conditions.recovering:
            raise Problem(503, "the switches are not back after a restart; try again")
        window = MaintenanceWindow(self._last_id + 1, start, work.end, note=work.note)
        if work.link is None:
            return window._replace(dpid=self._dpid(work.switch or ""))
        return window._replace(cable=self._cable(work.link))

    def _dpid(self, name: str) -> int:
        dpids = self._store.reservations.topology.dpids
        if name not in dpids:
            raise Problem(422, str(unknown("node", name, dpids)))
        return dpids[name]

    def _cable(self, link: list[str] | int) -> Hop:
        topology = self._store.reservations.topology
        arcs = list(zip(topology.network.arcs, topology.hops, strict=True))
        if isinstance(link, int):
            found = {arc.link: hop for arc, hop in reversed(arcs) if arc.link == link}
        elif len(set(map(self._dpid, link))) == len(link) == 2:
            found = {a.link: hop for a, hop in reversed(arcs) if {a.src, a.dst} == set(link)}
        else:
            raise Problem(422, "link must be two different nodes, or a link's number")
        which = f"{link}" if isinstance(link, int) else f"between {' and '.join(map(quoted, link))}"
        cables = {min(hop, hop.reverse()) for hop in found.values() if hop}
        if not found:
            raise Problem(422, f"there is no link {which}")
        if not cables:
            raise Problem(422, f"the link {which} has not been found on the switches")
        if len(cables) > 1:
            raise Problem(422, f"links {sorted(found)} are all {which}; give one's number")
        return cables.pop()

    def _show(self, window: MaintenanceWindow) -> dict[str, Any]:
        topology = self._store.reservations.topology
        name, cable = topology.names.get, window.cable
        arc = cable and topology.arcs.get(cable, topology.arcs.get(cable.reverse()))
        return {
            "id": window.id,
            "link": cable and [name(port.dpid) for port in cable],
            "link_number": None if arc is None else topology.network.arcs[arc].link,
            "switch": None if window.dpid is None else name(window.dpid),
            "start": window.start,
            "end": window.end,
            "note": window.note,
        }
