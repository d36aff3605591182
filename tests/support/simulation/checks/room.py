"""Nothing is overbooked, now or later: no link, port or VLAN, and no link under maintenance."""

import math
from itertools import combinations

from .booking import piece_at
from .facts import Place
from .finding import INSTANT, Finding, exceeds


def check_room(model):
    facts, loads, now = model.facts, model.loads, model.now
    keys, loads.touched = loads.touched, set()
    for key in sorted(keys, key=str):
        owner, which = key
        if which in ("in", "out"):
            place = owner if isinstance(owner, Place) else facts.places[owner]
            capacity = facts.port_capacities.get(place, math.inf)
            elsewhere = [id for id in loads.uses[key] if model.bookings[id].moved]
            check, name = "ports", f"port {place.node}:{place.port} ({which})"
        else:
            capacity, elsewhere = facts.capacities[which], ()
            check, name = "links", f"link {which} from {owner}"
        if found := loads.over(key, capacity, now, math.inf, elsewhere):
            moment, load = found
            raise Finding(check, f"{name} has {load:g} of {capacity:g} Mbit/s {model.when(moment)}")


def check_drained(model, booking):
    for id, window in model.facts.windows.items():
        for piece in booking.pieces:
            start, end = max(piece.start, model.now) + INSTANT, piece.end - INSTANT
            ways = [*piece.ways, *filter(None, [piece.backup])]
            if any(window.hits(way, start, end) for way in ways):
                raise Finding("drained", f"{booking} crosses maintenance {id} {model.when(start)}")


def check_claims(model, booking):
    """One circuit to a VLAN, and one flow to a match, at any moment."""
    for other in model.rivals(booking):
        routed = [piece for one in (booking, other) for piece in one.pieces if piece.paths]
        for one, two in combinations(routed, 2):
            start = max(one.start, two.start, model.now)
            if start + INSTANT < min(one.end, two.end):
                what = "a VLAN" if booking.circuit else "their packets"
                raise Finding("claims", f"{booking} and {other} share {what} {model.when(start)}")


def check_limits(model, booking):
    """A tenant that has just been given more is within its `max_rate` and its budget."""
    limits = model.facts.limits.get(booking.tenant)
    if not limits:
        return
    own = [one for one in model.bookings.values() if one.tenant == booking.tenant]
    pieces = [(piece, sum(one.sends(piece))) for one in own for piece in one.pieces]
    for moment in sorted({max(piece.start, model.now) for piece, _ in pieces}):
        total = sum(rate for piece, rate in pieces if piece.start <= moment < piece.end)
        if total > limits["max_rate"] + 1e-6 and piece_at(booking.pieces, moment):
            raise Finding("limits", f"{booking.tenant} has {total:g} Mbit/s {model.when(moment)}")
    owed = sum(one.shown["total"] or one.shown["charge"] for one in own if one.state != "down")
    if exceeds(owed := owed + model.paid[booking.tenant], limits["budget"]):
        raise Finding("limits", f"{booking.tenant} owes {owed:g}, of {limits['budget']:g}")
