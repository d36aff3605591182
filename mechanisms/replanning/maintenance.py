"""Taking flows off what a maintenance window closes, and putting them back when it is removed."""

import math
from collections.abc import Collection, Iterable

from ..records import amended
from .book import Book
from .booking import B, Booking, by_priority
from .draft import Draft
from .routing import Router
from .schedule import Stretch, Stretches, clipped, spliced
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
    others, ends = [w for w in draft.book.windows.values() if w != window], draft.book.ends(flow)
    earlier = tuple(one for one in flow.displaced if _is_closed(one, others, ends))
    if flow.request.volume is not None:
        return flow.displaced if earlier else flow.left(draft.now)
    taken = clipped(flow.schedule, window.closes, window.end)
    # It has taken some before, if the flow is carved anew after a renewal or a step of the clock.
    again = (*taken, *(one for one in flow.displaced if one not in earlier))
    return (*earlier, *(one for one in again if one.routes and _is_closed(one, [window], ends)))


def _is_closed(one: Stretch, windows: Iterable[MaintenanceWindow], ends: tuple[int, int]) -> bool:
    return any(window.carved((one,), ends) != (one,) for window in windows)


def return_from(draft: Draft[B], windows: list[MaintenanceWindow], detail: str) -> None:
    """Put flows back where they would be without these windows, as far as there is room."""
    book, conditions = draft.book, draft.conditions
    choices: dict[int, list[Stretches]] = {}  # What each would have, best first.
    transfers = []
    off_plan = (f for f in book.flows.values() if f.promised or f.displaced)
    for flow in by_priority(f for f in off_plan if f.left(draft.now)):
        taken = _reopened(windows, flow, book)
        if flow.request.volume is not None:  # A failure may have given it times round a window.
            plans = (*flow.displaced, *flow.promise)
            transfers += [flow.id] * any(_is_closed(one, windows, book.ends(flow)) for one in plans)
        elif taken:
            choices[flow.id], flow = [taken, flow.promise, flow.schedule], draft.get(flow.id)
            gaps = (s.without_routes for one in taken for s in clipped(flow.schedule, *one[:2]))
            draft.put(flow.with_plan(spliced(flow.schedule, gaps))).detail = detail
    for rank in range(3):
        for id, preferred in choices.items():
            draft.put(Router(book, conditions).retaken(draft.get(id), preferred[rank]))
    for flow in map(draft.get, choices):
        draft.put(amended(flow, displaced=_unreturned(flow)))
    for flow in map(draft.get, transfers):
        in_place = flow.id not in conditions.barred and conditions.locate(flow) is flow
        if in_place and (resumed := Router(book, conditions).resumed(flow)):
            draft.put(resumed).detail = detail


def _unreturned(flow: Booking) -> Stretches:
    """What is displaced still. Where a flow has some routes again, their detours are forgotten."""
    kept, back = list[Stretch](), list[Stretch]()
    for one in flow.displaced:
        back += (s for s in clipped(flow.schedule, *one[:2]) if s.routes and s.hops == one.hops)
        rest: Stretches = (one,)
        for part in back:
            rest = (*clipped(rest, -math.inf, part.start), *clipped(rest, part.end))
        kept += rest
    return tuple(kept)


def _reopened(windows: list[MaintenanceWindow], flow: B, book: Book[B]) -> Stretches:
    """What these windows took from a flow, or none closes now. The earlier of two counts."""
    ends, parts = book.ends(flow), list[Stretch]()
    for one in clipped(flow.displaced[::-1], book.calendar.now):
        if not _is_closed(one, book.windows.values(), ends):
            parts.append(one)
            continue
        for window in (window for window in windows if _is_closed(one, [window], ends)):
            parts += clipped([one], window.closes, window.end)
    return spliced((), parts)
