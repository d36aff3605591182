"""Taking flows off what a maintenance window closes, and putting them back when it is removed."""

from collections.abc import Collection, Iterable

from .book import Book
from .booking import B, by_priority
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
                entry = draft.put(draft.get(id).with_plan(schedule := carved))
                entry.detail = entry.detail or f"for maintenance {window.id}"


def return_from(draft: Draft[B], windows: list[MaintenanceWindow], detail: str) -> None:
    """Put flows back where they would be without these windows, as far as there is room."""
    book, conditions = draft.book, draft.conditions
    choices: dict[int, list[Stretches]] = {}  # What each would have, best first.
    transfers = []
    for flow in by_priority(f for f in book.flows.values() if f.promised and f.left(draft.now)):
        if flow.request.volume is not None:
            hit = (w.hits(one, book.ends(flow)) for w in windows for one in flow.promised)
            transfers += [flow.id] * any(hit)
        elif any(wanted := _without(windows, flow, book)):
            choices[flow.id], flow = [*wanted, flow.schedule], draft.get(flow.id)
            gaps = (one.without_routes for choice in wanted for one in choice)
            draft.put(flow.with_plan(spliced(flow.schedule, gaps))).detail = detail
    for rank in range(3):
        for id, preferred in choices.items():
            draft.put(Router(book, conditions).retaken(draft.get(id), preferred[rank]))
    for flow in map(draft.get, transfers):
        in_place = flow.id not in conditions.barred and conditions.locate(flow) is flow
        if in_place and (resumed := Router(book, conditions).resumed(flow)):
            draft.put(resumed).detail = detail


def _without(windows: list[MaintenanceWindow], flow: B, book: Book[B]) -> list[Stretches]:
    """What the windows took from a flow: a detour that it was on anyway, and its agreed routes."""
    ends, detours, agreed = book.ends(flow), list[Stretch](), list[Stretch]()
    for window in windows:
        span = max(window.closes, book.calendar.now), window.end
        agreed += [s for s in clipped(flow.promise, *span) if window.carved((s,), ends) != (s,)]
        beside = (one for one in flow.schedule if one.end == span[0] or one.start == span[1])
        for own in beside:
            promised = clipped(flow.promise, own.start, own.end)
            forced = (w.hits(one, ends) for w in book.windows.values() for one in promised)
            if own.routes and not any(forced) and all(s.hops != own.hops for s in promised):
                then = (
                    own._replace(start=s.start, end=s.end) for s in clipped(flow.schedule, *span)
                )
                detours += [one for one in then if window.hits(one, ends)]
                break
    return [spliced((), detours), spliced((), agreed)]
