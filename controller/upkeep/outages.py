"""Why a flow is down, in words."""

from collections.abc import Callable, Container

from ..bookings.register import Register
from ..model.flow import Flow
from ..model.ports import Hop

NO_PATH = "no path: "
_OBSTACLES = {
    "capacity": "no other path has room",
    "unreachable": "there is no other path",
    "delay": "no other path meets its delay bounds",
}


def explain_outage(
    flow: Flow, why: str, register: Register, dead: Container[Hop], is_gone: Callable[[int], bool]
) -> str:
    """What took a flow's path, and what keeps it from another. `why` is its event's detail."""
    if not why.startswith(NO_PATH):
        return why
    obstacle = why.removeprefix(NO_PATH)
    if obstacle not in _OBSTACLES:
        return obstacle
    cause = _cause(flow, register, dead, is_gone) or "its path has no room for it"
    return f"{cause}, and {_OBSTACLES[obstacle]}"


def _cause(
    flow: Flow, register: Register, dead: Container[Hop], is_gone: Callable[[int], bool]
) -> str | None:
    book, now = register.reservations, register.clock.now()
    names, left = book.topology.names, flow.left(now)
    routes = (left[0].routes if left else ()) or flow.home
    hops = [hop for route in routes for hop in route.hops]
    for dpid in (*flow.dpids, *(hop.into.dpid for hop in hops)):
        if is_gone(dpid):
            return f"switch {names[dpid]} was lost"
    for hop in hops:
        if hop in dead or hop not in book.topology.arcs:
            return f"link {names[hop.out.dpid]} to {names[hop.into.dpid]} failed"
    # A window takes the routes out of a schedule, so the flow no longer says which one it was.
    windows = [str(w.id) for w in register.windows.values() if w.closes <= now < w.end]
    return f"maintenance {' or '.join(windows)} took its path" if windows and left else None
