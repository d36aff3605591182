"""Sending displaced flows back to their former routes, so that flows which fitted fit again."""

from dataclasses import replace

from ..bookings.reservations import Reservations
from ..model.flow import Flow
from .rerouting import Rerouting


def homecoming(flow: Flow, book: Reservations, rerouting: Rerouting) -> list[Flow]:
    """A flow that is down, and the displaced flows in its way, each planned on its former routes.

    The list is empty unless they all fit. Nothing is booked.
    """
    if not (first := rerouting.at_home(flow, flow.schedule[0])):
        return []
    homes = {flow.id: first}
    for home in (queue := [first]):
        for other in (other for hop in home.hops for other in book.using(hop)):
            if other.id not in homes and (back := rerouting.at_home(other, other.schedule[0])):
                homes[other.id] = back
                queue.append(back)
    if len(homes) == 1:
        return []
    present = book.pieces(book.flows[id].schedule[0] for id in homes)
    wanted = book.pieces(homes.values())
    book.calendar.release(present)
    try:
        book.calendar.book(wanted)
        book.calendar.release(wanted)
    except ValueError:
        return []
    finally:
        book.calendar.book(present)
    return [
        replace(book.flows[id], schedule=(home, *book.flows[id].later), home=())
        for id, home in homes.items()
    ]
