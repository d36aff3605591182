"""Maintenance windows: closing a link or a switch for a time, and moving flows round it."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ...mechanisms.calendar.terms import HORIZON
from ...topologies.errors import quoted, unknown
from ..bookings.reservations import by_priority
from ..model.flow import Flow
from ..model.maintenance import Window
from ..model.ports import Hop
from ..model.problems import Problem
from ..model.schedule import carved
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
    """A flow keeps its path before and after a window, so it loses the window at most."""

    def __init__(self, reconciler: Reconciler, journal: Journal) -> None:
        self._journal = journal
        self._reconciler = reconciler
        self._register = reconciler.register
        self._ledger = reconciler.register.ledger
        self._last_id: int = self._ledger.facts("controller").get("last window", 0)

    def resume(self) -> None:
        """Take flows off the windows that a crash left them on, before they were moved."""
        for window in self._register.windows.values():
            self._record(window, self._clear(window))

    def show_all(self) -> list[dict[str, Any]]:
        self.forget_past()
        windows = sorted(self._register.windows.values(), key=lambda w: (w.start, w.id))
        return [self._show(window) for window in windows]

    def rehearse(self, work: Work) -> dict[str, Any]:
        """What `add` would do. Nothing changes."""
        window, book = self._window(work), self._register.reservations
        self._open(window)
        moves = self._clear(window)
        fates = self._fates(window, moves)
        for flow, _ in moves:
            book.remove(flow.id)
        for flow, _ in moves:
            book.put(flow)
        self._drop(window)
        return self._show(window) | fates | {"id": None}

    def add(self, work: Work) -> dict[str, Any]:
        window = self._window(work)
        self._commit(("window", str(window.id), window), ("controller", "last window", window.id))
        self._last_id = window.id
        self._note("added", window)
        self._open(window)
        moves = self._clear(window)
        self._record(window, moves)
        log.info("maintenance %d from %s to %s", window.id, stamp(window.start), stamp(window.end))
        self._reconciler.settle()
        return self._show(window) | self._fates(window, moves)

    def remove(self, id: int) -> dict[str, Any]:
        """Cancel a window or end it early. The flows that it left without a path get one back."""
        window, now = self._register.windows.get(id), self._register.tick()
        if window is None or window.end <= now:
            raise Problem(404, f"there is no maintenance window {id}")
        self._commit(("window", str(id), None))
        self._note("removed", window)
        self._drop(window)
        book, rerouting = self._register.reservations, self._reconciler.placement.rerouting
        for flow in by_priority(book.flows[gap] for gap in book.gaps - book.down):
            planned, _ = rerouting.repaired(flow, window.end)
            if planned.schedule != flow.schedule:
                self._register.change(flow, "replanned", f"maintenance {id} was removed", planned)
        self._register.room_freed = True
        self._reconciler.settle()
        return self._show(window)

    def forget_past(self) -> None:
        now = self._register.clock.now()
        for window in [window for window in self._register.windows.values() if window.end <= now]:
            del self._register.windows[window.id]
            self._ledger.stage_fact("window", str(window.id), None)
            self._register.room_freed = True

    def _note(self, event: str, window: Window) -> None:
        what = window.what(self._register.reservations.topology.names)
        detail = f"{what}, from {stamp(window.start)} to {stamp(window.end)}"
        self._journal.note("maintenance", event, detail, maintenance=window.id)

    def _open(self, window: Window) -> None:
        self._register.windows[window.id] = window
        self._register.reservations.close(window)

    def _drop(self, window: Window) -> None:
        del self._register.windows[window.id]
        self._register.reservations.reopen(window)

    def _commit(self, *facts: tuple[str, str, Any]) -> None:
        staged = self._ledger.staged
        for fact in facts:
            self._ledger.stage_fact(*fact)
        if not self._ledger.commit():
            self._ledger.unstage(staged)
            raise self._ledger.failure("nothing was changed")

    def _clear(self, window: Window) -> list[tuple[Flow, Flow]]:
        """Plan the flows round a window, in memory alone: each as it was, and as it is now."""
        book, now = self._register.reservations, self._register.tick()
        # A flow that is up keeps its present stretch, if only for an instant.
        start = max(window.closes, math.nextafter(now, math.inf))
        hit = []
        for flow in list(book.flows.values()):
            stops = partial(window.hits, ends=flow.dpids)
            if (schedule := carved(flow.schedule, start, window.end, stops)) != flow.schedule:
                hit.append(flow)
                book.put(replace(flow, schedule=schedule))
        moves, rerouting = [], self._reconciler.placement.rerouting
        for flow in by_priority(hit):
            if flow.state != "down":
                book.put(rerouting.repaired(book.flows[flow.id], window.end)[0])
            moves.append((flow, book.flows[flow.id]))
        return moves

    def _fates(self, window: Window, moves: list[tuple[Flow, Flow]]) -> dict[str, list[int]]:
        stranded = set()
        planned = [flow for _, flow in moves] + self._later_terms(window)
        for flow in planned:
            gaps = (one for one in flow.schedule if not one.routes)
            if any(gap.seconds_in(window.closes, window.end) for gap in gaps):
                stranded.add(flow.id)
        return {"moved": sorted({f.id for f in planned} - stranded), "stranded": sorted(stranded)}

    def _later_terms(self, window: Window) -> list[Flow]:
        """How flows that renew would cross a window in terms that they have not booked yet."""
        book, rerouting = self._register.reservations, self._reconciler.placement.rerouting
        guesses: list[Flow] = []
        for flow in by_priority(f for f in book.flows.values() if f.renews is not None):
            last = flow.schedule[-1]
            then = last._replace(start=max(last.end, window.closes), end=window.end)
            if window.hits(then, flow.dpids):
                unrouted = replace(flow, schedule=(then._replace(routes=()),), home=())
                guesses.append(rerouting.repaired(unrouted, then.start)[0])
                book.calendar.book(book.pieces(guesses[-1].schedule))
        for guess in guesses:
            book.calendar.release(book.pieces(guess.schedule))
        return guesses

    def _record(self, window: Window, moves: list[tuple[Flow, Flow]]) -> None:
        for flow, planned in moves:
            self._register.change(flow, "replanned", f"for maintenance {window.id}", planned)
        self._reconciler.placement.guard.clear(window)

    def _window(self, work: Work) -> Window:
        now = self._register.tick()
        start = max(work.start or now, now)
        if work.end <= start:
            which = "its start" if (work.start or 0) > now else f"now, {stamp(now)}"
            raise Problem(422, f"end {stamp(work.end)} is not after {which}")
        if start > now + HORIZON:
            raise Problem(422, f"the calendar reaches {HORIZON / 86_400:g} days ahead")
        if len(self._register.windows) >= MAX_WINDOWS:
            raise Problem(429, f"there are {MAX_WINDOWS} maintenance windows, which is the limit")
        if self._reconciler.placement.recovery.under_way:
            raise Problem(503, "the switches are not back after a restart; try again")
        window = Window(self._last_id + 1, start, work.end, note=work.note)
        if work.link is None:
            return window._replace(dpid=self._dpid(work.switch or ""))
        return window._replace(cable=self._cable(work.link))

    def _dpid(self, name: str) -> int:
        dpids = self._register.reservations.topology.dpids
        if name not in dpids:
            raise Problem(422, str(unknown("node", name, dpids)))
        return dpids[name]

    def _cable(self, link: list[str] | int) -> Hop:
        topology = self._register.reservations.topology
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

    def _show(self, window: Window) -> dict[str, Any]:
        topology = self._register.reservations.topology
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
