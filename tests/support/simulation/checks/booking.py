"""What one tenant was promised, and how the API last showed it."""

import math
from itertools import pairwise
from typing import NamedTuple

from .facts import Place, Way

TERMS = (
    "rate", "reverse_rate", "duration", "volume", "value", "max_total", "avoid", "via", "protect",
    "max_delay", "max_jitter", "burst", "packet", "name", "tenant", "match", "circuit",
)  # fmt: skip


class Piece(NamedTuple):
    """`paths` are (Way, rate, reverse rate). A piece without any is a gap."""

    start: float
    end: float
    paths: tuple
    backup: Way | None

    @property
    def rate(self):
        return sum(rate for _, rate, _ in self.paths)

    @property
    def ways(self):
        return [way for way, _, _ in self.paths]


def read_pieces(flow):
    return tuple(
        Piece(
            piece["start"],
            math.inf if piece["end"] is None else piece["end"],
            tuple((Way.of(p), p["rate"], p.get("reverse_rate", 0)) for p in piece["paths"]),
            Way.of(piece["backup"]) if piece.get("backup") else None,
        )
        for piece in flow["schedule"]
    )


def piece_at(pieces, moment):
    return next((piece for piece in pieces if piece.start <= moment < piece.end), None)


class Booking:
    """`agreed` is the latest answer to its tenant, and `shown` the flow at the latest look.

    It is `steady` while its price a second is its `payment`, and `whole` while it has missed none
    of the time that was agreed. It has `moved` if the controller may still have a host's old port.
    It `may_yield` just after the clock has moved it into times that may be another's.
    `carried` are the bytes that it had room for, or None once that is unknown.
    """

    def __init__(self, answer, now, mechanism):
        self.id, self.tenant = answer["id"], answer["tenant"]
        self.transfer = "volume" in answer
        self.steady = mechanism != "market" and answer["unit"] == "second"
        self.moved = self.may_yield = False
        self.carried = 0.0
        self.taken = []  # The pieces that any window has taken from it.
        self.doubt = None  # A call whose answer was lost: "release", "commit" or the new terms.
        self.shown = None
        self.agree(answer)
        self.show(answer, now)
        self.stored = answer["held"], now
        if circuit := answer.get("circuit"):
            ends = circuit["src"], circuit["dst"]
            self.ends = tuple(Place(end["node"], end["port"]) for end in ends)
            self.claims = {(end["node"], end["port"], end["vlan"]) for end in ends}
        else:
            self.ends = answer["src_address"], answer["dst_address"]
            self.claims = {(*self.ends, answer["match"].get("dst_port"))}
        self.circuit = bool(circuit)

    def agree(self, answer):
        self.agreed = answer
        self.terms = [answer.get(name) for name in TERMS]
        self.begins, self.expires = answer["begins"], answer["expires"]
        self.deadline, self.lapses = answer.get("deadline"), answer.get("lapses")
        self.whole = answer["state"] != "down"
        self.booked = read_pieces(answer)

    def show(self, flow, seen):
        """`seen` is the true time. Returns whether its plan has changed."""
        changed = self.shown is None or flow["schedule"] != self.shown["schedule"]
        if changed:
            self.pieces = read_pieces(flow)
        self.shown, self.seen, self.state = flow, seen, flow["state"]
        return changed

    def follow_clock(self, now, step):
        """One that has begun keeps the time that it had left, and the others keep their dates."""
        begun = self.shown["begins"] <= now
        if self.transfer or self.renewing:  # Its end follows its plan.
            self.expires = self.shown["expires"]
        for name in ("begins", "expires", "deadline", "lapses") if begun else ("lapses",):
            if (moment := getattr(self, name)) is not None:
                setattr(self, name, moment + step)
        if begun and self.transfer:  # Its pauses move too, so its earlier plans are no measure.
            self.agreed = dict(self.agreed)
        self.whole &= begun
        self.may_yield = begun and step > 0
        self.booked = ()

    @property
    def renewing(self):
        return self.agreed["unit"] == "second" and self.agreed["duration"] is None

    @property
    def span(self):
        """The time in which its match or its VLANs are its own."""
        end = math.inf if "renews" in self.shown else self.pieces[-1].end
        return self.pieces[0].start, max(end, self.deadline or 0) if self.transfer else end

    def contends_with(self, other):
        """Whether they have a VLAN or some packets in common. A way back takes every port's."""
        both_ways = "reverse_rate" in self.agreed or "reverse_rate" in other.agreed
        opposite = both_ways and not self.circuit and self.ends == other.ends[::-1]
        return other is not self and (opposite or not self.claims.isdisjoint(other.claims))

    def meets(self, other):
        return max(self.span[0], other.span[0]) < min(self.span[1], other.span[1])

    def places(self, facts):
        return self.ends if self.circuit else tuple(map(facts.places.get, self.ends))

    def is_misplaced(self, facts):
        """Whether it ends next to a host's switch, which is away but passes the host's ARP on.

        The controller cannot tell that from a host which was plugged into the cable's port.
        """
        ends = self.shown["src"], self.shown["dst"]
        return any(
            place.node in facts.away and {place.node, end} in map(set, facts.links)
            for place, end in zip(self.places(facts), ends, strict=True)
        )

    def keeps_to(self, way):
        """Whether a path meets its `avoid` and `via`."""
        steps = [set(pair) for pair in pairwise(way.nodes)]
        for shunned in self.agreed.get("avoid", ()):
            if shunned in way.nodes if isinstance(shunned, str) else set(shunned) in steps:
                return False
        via = self.agreed.get("via", [])
        return [node for node in way.nodes if node in via] == via

    def sends(self, piece):
        """Its Mbit/s onward and back in a piece. Delay bounds may reserve more than that."""
        share = min(piece.rate / self.agreed["rate"], 1)
        return self.agreed["rate"] * share, self.agreed.get("reverse_rate", 0) * share

    def rate_on(self, way, facts):
        """The Mbit/s that meet its delay bounds on a path, which may be infinite."""
        terms = self.agreed
        left = terms.get("max_delay", math.inf) - sum(facts.delays[link] for link in way.links)
        if (left := min(left, terms.get("max_jitter", math.inf))) <= 0:
            return math.inf
        size = terms.get("burst", 0) + len(way.links) * terms.get("packet", 0)
        return max(terms["rate"], size * 8 / 1000 / left)

    def __str__(self):
        return f"flow {self.id}"
