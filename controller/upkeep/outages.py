"""Why a flow is down, in words."""

from collections.abc import Callable, Container

from ...mechanisms.replanning.draft import NO_PATH
from ...mechanisms.replanning.schedule import clipped
from ..bookings.reservations import Reservations
from ..model.flow import Flow
from ..model.ports import Hop

_OBSTACLES = {
    "capacity": "no other path has room",
    "unreachable": "there is no other path",
    "delay": "no other path meets its delay bounds",
}


def explain_outage(
    flow: Flow, why: str, book: Reservations, dead: Container[Hop], is_gone: Callable[[int], bool]
) -> str:
    """What took a flow's path, and what keeps it from another. `why` is its event's detail."""
    if not why.startswith(NO_PATH):
        return why
    obstacle = why.removeprefix(NO_PATH)
    if obstacle not in _OBSTACLES:
        return obstacle
    cause = _cause(flow, book, dead, is_gone) or "its path has no room for it"
    return f"{cause}, and {_OBSTACLES[obstacle]}"


def _cause(
    flow: Flow, book: Reservations, dead: Container[Hop], is_gone: Callable[[int], bool]
) -> str | None:
    now, names = book.calendar.now, book.topology.names
    left = (*clipped(flow.schedule, now)[:1], *clipped(flow.promise, now)[:1])
    hops = next((one.hops for one in left if one.routes), [])
    windows = [str(w.id) for w in book.windows.values() if w.closes <= now < w.end]
    for dpid in (*flow.dpids, *(hop.into.dpid for hop in hops)):
        if is_gone(dpid):
            return f"switch {names[dpid]} was lost"
    for hop in hops:
        if hop in dead or hop not in book.topology.arcs:
            return f"link {names[hop.out.dpid]} to {names[hop.into.dpid]} failed"
    return f"maintenance {' or '.join(windows)} took its path" if windows and left else None
