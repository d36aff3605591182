"""Taking flows off what a maintenance window closes, and putting them back when it is removed."""

from collections.abc import Collection, Iterable

from .book import Book
from .booking import B, Booking, by_priority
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
                entry = draft.put(
                    flow.with_plan(carved, displaced=_displaced(flow, schedule, window))
                )
                schedule = carved
                entry.detail = entry.detail or f"for maintenance {window.id}"


def _displaced(flow: Booking, plan: Stretches, window: MaintenanceWindow) -> Stretches:
    """What an earlier window took comes first. A transfer may get new times for all of its plan."""
    if flow.request.volume is not None:
        return flow.displaced or plan
    taken = tuple(one for one in clipped(plan, window.closes, window.end) if one.routes)
    return spliced(taken, flow.displaced)


def return_from(draft: Draft[B], windows: list[MaintenanceWindow], detail: str) -> None:
    """Put flows back where they would be without these windows, as far as there is room."""
    book, conditions = draft.book, draft.conditions
    choices: dict[int, list[Stretches]] = {}  # What each would have, best first.
    transfers = []
    off_plan = (f for f in book.flows.values() if f.promised or f.displaced)
    for flow in by_priority(f for f in off_plan if f.left(draft.now)):
        wanted = [_taken(windows, flow, plan, book) for plan in (flow.displaced, flow.promise)]
        if any(wanted) and flow.request.volume is not None:
            transfers.append(flow.id)
        elif any(wanted):
            choices[flow.id], flow = [*wanted, flow.schedule], draft.get(flow.id)
            gaps = (
                own.without_routes
                for one in (*wanted[0], *wanted[1])
                for own in clipped(flow.schedule, one.start, one.end)
            )
            draft.put(flow.with_plan(spliced(flow.schedule, gaps))).detail = detail
    for rank in range(3):
        for id, preferred in choices.items():
            draft.put(Router(book, conditions).retaken(draft.get(id), preferred[rank]))
    for flow in map(draft.get, transfers):
        in_place = flow.id not in conditions.barred and conditions.locate(flow) is flow
        if in_place and (resumed := Router(book, conditions).resumed(flow)):
            draft.put(resumed).detail = detail


def _taken(windows: list[MaintenanceWindow], flow: B, plan: Stretches, book: Book[B]) -> Stretches:
    """The parts of a former plan whose routes or backups the windows close, from now on."""
    ends, now = book.ends(flow), book.calendar.now
    parts = ((w, one) for w in windows for one in clipped(plan, max(w.closes, now), w.end))
    return spliced((), (one for window, one in parts if window.carved((one,), ends) != (one,)))
