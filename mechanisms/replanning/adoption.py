"""Booking flows anew, on a network that may not be the one that they were planned for."""

from collections.abc import Iterable

from ..records import amended
from .backups import BackupManager
from .booking import B, by_priority
from .draft import Draft
from .schedule import Stretches

_MISFIT = "its {} no longer fits the network"


def adopt(draft: Draft[B], flows: Iterable[B]) -> None:
    """Flows keep their room in the order of priority, and backups get the room that is left."""
    for flow, laid in [(flow, _adopt(draft, flow)) for flow in by_priority(flows)]:
        if flow.id in draft.entries and any(one.backup for one in flow.schedule):
            BackupManager(draft).regain(draft.get(flow.id), laid, _MISFIT.format("backup"))
            if any(
                a.backup and b.routes and not b.backup
                for a, b in zip(flow.schedule, laid, strict=True)
            ):
                entry = draft.entries[flow.id]
                entry.event, entry.detail = "unprotected", _MISFIT.format("backup")


def _adopt(draft: Draft[B], flow: B) -> Stretches:
    """Book what fits of a flow, without backups. Returns all of its plan that has cables."""
    book, request = draft.book, flow.request
    laid = tuple(book.laid(request, one) for one in flow.schedule)
    fitting = tuple(
        s.without_backup if book.fits(s.without_backup) else s.without_routes for s in laid
    )
    # What is gone keeps its old names, in case it comes back.
    agreed = (new if (new := book.laid(request, old)).routes else old for old in flow.promised)
    flow = amended(flow, promised=tuple(agreed))
    pairs = list(zip(flow.schedule, fitting, strict=True))
    lost = [old for old, new in pairs if old.routes and not new.routes and old.end > draft.now]
    if not (flow.left(draft.now) and (lost or any(one.backup for one in flow.schedule))):
        book.put(amended(flow, schedule=fitting))
        return laid
    whole = zip(flow.schedule, laid, strict=True)
    named = (
        new if new.routes and bool(new.backup) == bool(old.backup) else old for old, new in whole
    )
    failed = flow.state == "up" and flow.schedule[0] in lost
    entry = draft.adopt(amended(flow, schedule=tuple(named)), fitting, failed=failed)
    entry.detail = _MISFIT.format("later path") * bool(lost)
    return laid
