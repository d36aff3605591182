"""A flow that could be carried is carried: every path is tried on the room that is left."""

import math
from collections import Counter

from .finding import INSTANT, Finding
from .loads import arc_uses, backup_uses, port_uses

NEAR_SECONDS = 60.0  # A later piece keeps a broken path until it is this near.
WORTH_SECONDS = 5.0  # A flow that is down must take room that is free for so long.


def has_room(model, way, rate, reverse, start, end, without):
    facts = model.facts
    return facts.is_open(way, start, end + INSTANT) and all(
        model.loads.fits(arc, facts.sellable(arc[1]) - need, start, end, without)
        for arc, need in arc_uses(way, rate, reverse)
        if need
    )


def ends_are_free(model, booking):
    """Whether its hosts are there, its ports have room, and no other flow has its packets."""
    facts, places = model.facts, booking.places(model.facts)
    if not facts.dark.isdisjoint(places) or any(map(booking.meets, model.rivals(booking))):
        return False
    if booking.transfer and booking.tenant in facts.limits:  # Its `max_rate` may hold it back.
        return False
    for end, place in zip(booking.ends, places, strict=True):
        if capacity := facts.port_capacities.get(place):
            shares = Counter()
            for one in model.bookings.values():
                if end in one.ends and one.meets(booking):
                    for key, rate in _port_shares(one):
                        shares[key] += rate
            if max(shares[end, "in"], shares[end, "out"]) > capacity - 1e-5:
                return False
    return True


def _port_shares(booking):
    """No less than it holds on its ports, where a flow that is down keeps its share."""
    return port_uses(booking.ends, booking.agreed["rate"], booking.agreed.get("reverse_rate", 0))


def free_way(model, booking, start, end, without=()):
    """A path that could carry a flow throughout an interval; None if there is none."""
    facts, reverse = model.facts, booking.agreed.get("reverse_rate", 0)
    src, dst = booking.places(facts)
    for way in facts.ways(src.node, dst.node):
        if facts.works(way) and booking.keeps_to(way):
            rate = booking.rate_on(way, facts)
            back = reverse * rate / booking.agreed["rate"] if reverse else 0
            if has_room(model, way, rate, back, start, end, (booking.id, *without)):
                return way if ends_are_free(model, booking) else None
    return None


def left_behind(model):
    """A flow that is down, or whose near piece is broken, though a path has room for it."""
    facts, now = model.facts, model.now
    for booking in model.bookings.values():
        for piece in booking.pieces:
            if piece.start > now + NEAR_SECONDS - 1:
                break
            if piece.paths and all(facts.is_expected(w, now, piece.start) for w in piece.ways):
                continue
            present = piece.start <= now and booking.state == "down"
            if not present and (booking.state == "down" or piece.start <= now):
                continue
            end = min(piece.end, now + WORTH_SECONDS) if present else piece.end
            if way := free_way(model, booking, max(piece.start, now), end):
                what = "is down" if present else f"has no path {model.when(piece.start)}"
                return f"{booking} {what}, and {'-'.join(way.nodes)} has room"
    return None


def unfilled_gap(model, without=()):
    """A later piece with no path, though one has room if the flows `without` were not there."""
    for booking in model.bookings.values():
        if booking.id in without or booking.state == "down" or booking.moved:
            continue
        for piece in booking.pieces:
            if piece.paths or piece.start <= model.now:
                continue
            if way := free_way(model, booking, piece.start, piece.end, without):
                yield booking, piece, way


def left_exposed(model):
    """A protected flow that has no backup, though one would fit even without sharing."""
    facts = model.facts
    for booking in model.bookings.values():
        piece = booking.pieces[0]
        if booking.state != "up" or "protect" not in booking.agreed or piece.backup:
            continue
        (way, rate, reverse), *others = piece.paths
        if others or not (way.links and facts.is_open(way, model.now, piece.end)):
            continue
        for backup in facts.ways(way.nodes[0], way.nodes[-1]):
            if set(backup.links) & set(way.links) or not booking.keeps_to(backup):
                continue
            needs = Counter(dict.fromkeys(way.onward + way.back, 0))
            for link in way.links:
                at_cut = Counter()
                for arc, need, cut in backup_uses(way, backup, rate, reverse):
                    at_cut[arc] += need * (cut == link)
                needs.update({arc: max(need - needs[arc], 0) for arc, need in at_cut.items()})
            if facts.is_open(backup, model.now, piece.end + INSTANT) and all(
                model.loads.fits(arc, facts.sellable(arc[1]) - need, model.now, piece.end)
                for arc, need in needs.items()
            ):
                return f"{booking} has no backup, and {'-'.join(backup.nodes)} has room"
    return None


def up_in_vain(model):
    """A flow that is `up` without its hosts, or on a path that is cut."""
    facts = model.facts
    for booking in model.bookings.values():
        if booking.state != "up" or booking.is_misplaced(facts):
            continue
        places, ways = booking.places(facts), booking.pieces[0].ways
        if not facts.dark.isdisjoint(places):
            return f"{booking} is up, and the port at one of its ends is down"
        if not ways or any(
            (w.nodes[0], w.nodes[-1]) != (places[0].node, places[1].node) for w in ways
        ):
            return f"{booking} is up, and its path does not join its ends"
        if not all(map(facts.works, ways)):
            return f"{booking} is up on a link that is cut"
    return None


def check_unreachable(model, asked, excused):
    """A plain request was refused for want of any path, so none may be open for its stay."""
    facts = model.facts
    if excused or asked.keys() & {"avoid", "via", "protect", "deadline"} or "match" not in asked:
        return
    places = [facts.places[asked[end]] for end in ("src", "dst")]
    start = asked.get("start", model.now)
    end = start + asked.get("duration", math.inf) + INSTANT
    for way in facts.ways(places[0].node, places[1].node):
        if facts.is_expected(way, model.now, start) and facts.is_free(way, start, end):
            raise Finding("refusal", f"{asked['name']} is unreachable by {'-'.join(way.nodes)}")
