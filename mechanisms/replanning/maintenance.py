"""Taking flows off what a maintenance window closes, and putting them back when it is removed."""

from collections.abc import Collection, Iterable

from ..records import amended
from .book import Book
from .booking import B, by_priority
from .draft import Draft
from .routing import Router
from .schedule import Stretches, clipped, spliced
from .windows import MaintenanceWindow


def carve(draft: Draft[B], ids: Iterable[int], windows: Collection[MaintenanceWindow]) -> None:
    """Leave gaps in these flows' plans, where the windows close their routes."""
    book = draft.book
    for id in ids:
        schedule, ends = book.flows[id].left(draft.now), book.ends(book.flows[id])
        for window in (window for window in windows if window.end > draft.now):
            if (carved := window.carved(schedule, ends)) != schedule:
                flow = draft.get(id)
                entry = draft.put(flow.with_plan(carved, displaced=_displaced(draft, flow, window)))
                schedule = carved
                entry.detail = entry.detail or f"for maintenance {window.id}"


def _displaced(draft: Draft[B], flow: B, window: MaintenanceWindow) -> Stretches:
    """A transfer may get new times for all of its plan, so all of that is kept."""
    earlier = draft.still_displaced(flow, besides=window)
    if flow.request.volume is not None:
        return earlier or flow.left(draft.now)
    taken = clipped(flow.schedule, window.closes, window.end)
    return (*earlier, *(one for one in taken if one.routes))


def return_from(draft: Draft[B], windows: list[MaintenanceWindow], detail: str) -> None:
    """Put flows back where they would be without these windows, as far as there is room."""
    book, conditions = draft.book, draft.conditions
    choices: dict[int, list[Stretches]] = {}  # What each would have, best first.
    transfers = []
    off_plan = (f for f in book.flows.values() if f.promised or f.displaced)
    for flow in by_priority(f for f in off_plan if f.left(draft.now)):
        taken = _taken(windows, flow, flow.displaced, book)
        if flow.request.volume is not None:  # A failure may have given it times round a window.
            transfers += [flow.id] * bool(taken or _taken(windows, flow, flow.promise, book))
        elif taken:
            choices[flow.id], flow = [taken, flow.promise, flow.schedule], draft.get(flow.id)
            gaps = (s.without_routes for one in taken for s in clipped(flow.schedule, *one[:2]))
            draft.put(flow.with_plan(spliced(flow.schedule, gaps))).detail = detail
    for rank in range(3):
        for id, preferred in choices.items():
            draft.put(Router(book, conditions).retaken(draft.get(id), preferred[rank]))
    for id, (taken, *_) in choices.items():  # What took the place of these is of no more use.
        flow = draft.get(id)
        displaced = flow.displaced
        for one in taken:
            for back in (s for s in clipped(flow.schedule, *one[:2]) if s.hops == one.hops):
                displaced = (*clipped(displaced, 0, back.start), *clipped(displaced, back.end))
        draft.put(amended(flow, displaced=displaced))
    for flow in map(draft.get, transfers):
        in_place = flow.id not in conditions.barred and conditions.locate(flow) is flow
        if in_place and (resumed := Router(book, conditions).resumed(flow)):
            draft.put(resumed).detail = detail


def _taken(windows: list[MaintenanceWindow], flow: B, plan: Stretches, book: Book[B]) -> Stretches:
    """The parts of a former plan that the windows close from now on. The earlier of two counts."""
    ends, now = book.ends(flow), book.calendar.now
    parts = ((w, one) for w in windows for one in clipped(plan[::-1], max(w.closes, now), w.end))
    return spliced((), (one for window, one in parts if window.carved((one,), ends) != (one,)))
