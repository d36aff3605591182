"""The load on each link and port over time, worked out from the flows' schedules alone."""

from collections import defaultdict

from .finding import INSTANT


class Loads:
    """A key is an arc, or an end of a flow with "in" or "out".

    A use is (start, end, rate, cut), where `cut` is the link whose failure needs it, or None.
    """

    def __init__(self):
        self.uses = defaultdict(dict)  # By key, and then by the flow's id.
        self.touched = set()  # The keys whose load may have risen, until a check takes them.
        self._keys = {}

    def put(self, booking):
        self.drop(booking.id)
        own = defaultdict(list)
        for piece in booking.pieces:
            for key, rate, cut in _uses(booking, piece):
                if rate:
                    own[key].append((piece.start, piece.end, rate, cut))
        for key, uses in own.items():
            self.uses[key][booking.id] = uses
        self._keys[booking.id] = list(own)
        self.touched.update(own)

    def drop(self, id):
        for key in self._keys.pop(id, ()):
            del self.uses[key][id]

    def over(self, key, limit, start, end, without=()):
        """The first (moment, load) in an interval above a limit, with backups' room; else None."""
        uses = [
            use
            for id, own in self.uses[key].items()
            if id not in without
            for use in own
            if use[0] < end and use[1] > start
        ]
        limit += 1e-6
        if sum([use[2] for use in uses]) <= limit:
            return None
        for moment in sorted({max(use[0], start) for use in uses} or [start]):
            by_cut = defaultdict(float)
            for since, until, rate, cut in uses:
                if since <= moment < until:
                    by_cut[cut] += rate
            if (load := by_cut.pop(None, 0) + max(by_cut.values(), default=0)) > limit:
                return moment, load
        return None

    def fits(self, key, room, start, end, without=()):
        """Whether the load stays within `room`, with some to spare so that rounding cannot tell."""
        return not self.over(key, room - 1e-5, start, end + INSTANT, without)


def port_uses(ends, rate, reverse):
    src, dst = ends
    return (
        ((src, "in"), rate),
        ((dst, "out"), rate),
        ((dst, "in"), reverse),
        ((src, "out"), reverse),
    )


def arc_uses(way, rate, reverse):
    return [*((arc, rate) for arc in way.onward), *((arc, reverse) for arc in way.back)]


def backup_uses(way, backup, rate, reverse):
    """Packets that turn back at a cut take the room of those that it keeps away."""
    for place, link in enumerate(way.links):
        turned = way.back[:place] if rate > reverse else way.onward[place + 1 :]
        needs = [*arc_uses(backup, rate, reverse), *((a, abs(rate - reverse)) for a in turned)]
        yield from ((arc, need, link) for arc, need in needs)


def _uses(booking, piece):
    for key, load in port_uses(booking.ends, *booking.sends(piece)):
        yield key, load, None
    for way, rate, reverse in piece.paths:
        for arc, load in arc_uses(way, rate, reverse):
            yield arc, load, None
        if piece.backup:
            yield from backup_uses(way, piece.backup, rate, reverse)
