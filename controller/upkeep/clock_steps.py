"""What becomes of flows' times when the system's clock is set."""

import math

from ...mechanisms.calendar.terms import until_moment
from ...mechanisms.records import amended
from ...mechanisms.replanning.booking import by_priority
from ...mechanisms.replanning.schedule import Stretch, clipped
from ..bookings.access_ports import vlan_span
from ..bookings.reservations import Reservations
from ..model.flow import Flow
from .conditions import ControllerConditions


def after_step(
    flows: list[Flow], step: float, book: Reservations, conditions: ControllerConditions
) -> list[Flow]:
    """Flows that have begun keep the time that is left to them, until another's turn comes.

    The others keep their times, since people chose them by the clock on the wall. `book` is the
    one that the conditions read. It is empty, and is of no further use.
    """
    now, stepped = book.calendar.now, []
    for flow in sorted(by_priority(flows), key=lambda flow: flow.begins <= now - step):
        if flow.begins <= now - step:
            gained = now if flow.request.volume else max(flow.schedule[-1].end, now)
            flow = flow.shifted(step)
            flow = _until_its_turn(flow, gained, book, conditions) if step > 0 else flow
        elif flow.lapses is not None:
            flow = amended(flow, lapses=flow.lapses + step)
        stepped.append(flow)
        book.put(amended(flow, schedule=tuple(one.without_routes for one in flow.schedule)))
    return stepped


def _until_its_turn(
    flow: Flow, since: float, book: Reservations, conditions: ControllerConditions
) -> Flow:
    """End a flow where, from a moment on, its packets, VLANs, ports or quota are another's."""
    request, ends = flow.request, [math.inf]
    for one in clipped((one.without_routes for one in flow.schedule), since):
        if (allowed := conditions.allowed(flow, one)) != (one,):
            whole = allowed and (allowed[0].start, allowed[0].rate) == (one.start, one.rate)
            ends.append(allowed[0].end if whole else one.start)
    if request.volume is None or flow.circuit or book.ports.circuits:
        taken = (start for start, _, _ in book.clashes(flow, [(since, vlan_span(flow)[1])]))
        ends.append(turn := min(taken, default=math.inf))
        request = amended(request, deadline=request.deadline and min(request.deadline, turn))
    if (end := min(ends)) >= flow.schedule[-1].end:
        return flow.with_request(request)
    over = (Stretch(math.nextafter(end, -math.inf), end, request.rate),)
    return flow.with_request(
        amended(request, duration=request.duration and max(end - flow.begins, 1e-6)),
        schedule=clipped(flow.schedule, -math.inf, end) or over,
        promised=clipped(flow.promised, -math.inf, end),
        displaced=clipped(flow.displaced, -math.inf, end),
        charges=until_moment(flow.charges, end),
        expires=end,
        lapses=flow.lapses and min(flow.lapses, end),
        renews=None,
    )
