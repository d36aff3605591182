"""A fault that was undone is forgotten, and room that it frees goes to what was promised first."""

from itertools import pairwise

from .booking import piece_at
from .carried import ends_are_free, has_room, unfilled_gap
from .finding import INSTANT, Finding


class Detours:
    """What one maintenance window did to the flows, for as long as nothing else has moved them."""

    def __init__(self, model, id, before):
        """`before` has each flow's pieces from before the window was added."""
        self._id, self._window = id, model.facts.windows[id]
        for booking in model.bookings.values():
            booking.taken += (one for one in before.get(booking.id, ()) if self._is_taken(one))
        crowded = any(
            other.during(self._window.closes, self._window.end)
            for other_id, other in model.facts.windows.items()
            if other_id != id
        )
        self._moves = {
            booking.id: (before[booking.id], booking.pieces, booking.agreed)
            for booking in model.bookings.values()
            if not crowded and before.get(booking.id, booking.pieces) != booking.pieces
        }

    def _is_taken(self, piece):
        return any(self._window.hits(way, piece.start, piece.end) for way in piece.ways)

    def keep_unchanged(self, model, excused):
        """Call it just before the window is removed.

        While the controller is `excused`, a flow may be down for a host that it has yet to find.
        """
        self._moves = {
            id: (before, after, agreed)
            for id, (before, after, agreed) in self._moves.items()
            if (booking := model.bookings.get(id))
            and booking.agreed is agreed
            and not (excused and booking.state == "down")
            and _ahead(booking.pieces, model.now) == _ahead(after, model.now)
        }

    def remembered(self, model):
        """A flow that is still off its path, or still paused, in the time of the window."""
        for id, (before, _, _) in self._moves.items():
            if (booking := model.bookings.get(id)) is None or booking.moved:
                continue
            if not ends_are_free(model, booking):
                continue
            ahead = [piece for piece in _ahead(before, model.now) if piece.paths]
            if not all(self._fits(model, booking, piece) for piece in ahead):
                continue
            if (
                booking.transfer
                and self._window.closes < model.now
                and booking.pieces[-1].end <= before[-1].end
            ):
                continue  # It has new times for what it missed, and is done no later.
            for start, end in self._parts(model.now, before, booking.pieces):
                middle = (start + end) / 2
                former = piece_at(before, middle)
                if former is None or not former.paths:
                    continue
                what = _leftover(model.facts, booking, middle, former)
                if what:
                    return f"{booking} keeps a {what} of maintenance {self._id} {model.when(start)}"
        return None

    def _fits(self, model, booking, piece):
        """With all its paths' rates together, since they may share a link."""
        ends = tuple(place.node for place in booking.places(model.facts))
        if any((way.nodes[0], way.nodes[-1]) != ends for way in piece.ways):
            return False  # A host has moved since.
        back = sum(reverse for _, _, reverse in piece.paths)
        return all(
            has_room(model, way, piece.rate, back, piece.start, piece.end, (booking.id,))
            for way in filter(None, (*piece.ways, piece.backup))
        )

    def _parts(self, now, *schedules):
        start, end = max(self._window.closes, now), self._window.end
        edges = {edge for pieces in schedules for piece in pieces for edge in piece[:2]}
        edges = sorted({start, end, *(edge for edge in edges if start < edge < end)})
        return [(one, two) for one, two in pairwise(edges) if two - one > INSTANT]


def _leftover(facts, booking, moment, former):
    """What a flow has at a moment, if that is not its `former` piece."""
    present = piece_at(booking.pieces, moment)
    if not (present and present.paths):
        if booking.transfer:
            return "pause" if booking.pieces[-1].end > moment else None
        return "gap"
    own = piece_at(booking.booked, moment)
    if booking.transfer or present.ways in (former.ways, own and own.ways):
        return None
    if any(one.start <= moment < one.end and one.ways == present.ways for one in booking.taken):
        return None  # It is back on what an earlier window took.
    # An auction buys its route anew, and may find one that is no dearer.
    now, then = (
        sum(
            rate * facts.relay_costs.get(n, 0)
            for way, rate, _ in one.paths
            for n in way.nodes[1:-1]
        )
        for one in (present, former)
    )
    return None if facts.relay_costs and now <= then + 1e-9 else "detour"


def _ahead(pieces, now):
    return [piece._replace(start=max(piece.start, now)) for piece in pieces if piece.end > now]


def left_unfilled(model):
    """After room has come back: a later piece that it would carry still has no path."""
    for booking, piece, way in unfilled_gap(model):
        return (
            f"{booking} has no path {model.when(piece.start)}, and {'-'.join(way.nodes)} has room"
        )
    return None


def check_precedence(model, newcomers):
    """New bookings have not taken the only room in which an earlier one's gap would fit."""
    still_fit = {(booking.id, piece) for booking, piece, _ in unfilled_gap(model)}
    for booking, piece, way in unfilled_gap(model, newcomers):
        if (booking.id, piece) not in still_fit:
            room = f"room on {'-'.join(way.nodes)} {model.when(piece.start)}"
            raise Finding(
                "precedence", f"flow {newcomers[0]} was sold {room}, which {booking} lacks"
            )
