"""An answer gives what was asked, and a booking keeps those terms until its time is over."""

import math
from itertools import pairwise

from .booking import TERMS, read_pieces
from .finding import INSTANT, Finding, exceeds, same_time

BYTES_PER_MBIT = 125_000


def differences(asked, flow):
    """The terms of a request or a change that a flow does not have."""
    wrong = [n for n in TERMS if n in asked and n != "match" and asked[n] != flow.get(n)]
    return wrong + [n for n in ("deadline",) if n in asked and not same_time(asked[n], flow.get(n))]


def check_answer(asked, flow, since, now, former=None):
    """The call was made at `since`, and answered `now`.

    A new value need only cover the `former` payment, though the rest of a stay may be dearer.
    """
    wrong = differences(asked, flow)
    begins, expires, deadline = flow["begins"], flow["expires"], flow.get("deadline")
    if (
        deadline is None
        and "start" in asked
        and not asked["start"] <= begins <= max(asked["start"], now)
    ):
        wrong.append("start")
    if begins < asked.get("start", since if "src" in asked else -math.inf) - INSTANT:
        wrong.append("start")
    if flow["duration"] is not None and not same_time(expires, begins + flow["duration"]):
        wrong.append("duration")
    if deadline is not None and expires > deadline + INSTANT:
        wrong.append("deadline")
    if "src" in asked and "volume" in asked:
        volume = sum(p.rate * (p.end - p.start) for p in read_pieces(flow)) * BYTES_PER_MBIT
        wrong += ["volume"] * (not math.isclose(volume, asked["volume"], rel_tol=1e-4))
    for limit, price in (("value", "payment"), ("max_total", "total")):
        least = min(one[price] or 0 for one in (flow, former if limit == "value" else None) if one)
        if asked.get(limit) is not None and exceeds(least, asked[limit]):
            wrong.append(limit)
    if wrong:
        raise Finding("answer", f"flow {flow['id']} does not have the {wrong[0]} that was asked")


def check_kept(model, booking, flow):
    """A live flow, against what was agreed."""
    if (shown := [flow.get(name) for name in TERMS]) != booking.terms:
        name, agreed, now = next(
            one for one in zip(TERMS, booking.terms, shown, strict=True) if one[1] != one[2]
        )
        raise Finding("kept", f"{booking} has the {name} {now}, where {agreed} was agreed")
    # A hold does not outlast its plan, if that is redone.
    if booking.transfer and booking.lapses and flow.get("lapses") == flow["expires"]:
        booking.lapses = min(booking.lapses, flow["expires"])
    names = ["deadline", "lapses"]
    if not booking.transfer:
        names += ["begins"] if booking.renewing else ["begins", "expires"]
    for name in names:
        if not same_time(agreed := getattr(booking, name), flow.get(name)):
            moments = f"{model.when(flow.get(name))}, and not {model.when(agreed)}"
            raise Finding("kept", f"{booking} has its `{name}` {moments}")


def check_schedule(model, booking):
    """Its pieces cover its stay, and their paths keep to its terms."""
    pieces, flow, facts = booking.pieces, booking.shown, model.facts
    if not booking.transfer:
        end = math.inf if flow["expires"] is None else flow["expires"]
        holes = [(one.end, two.start) for one, two in pairwise(pieces)]
        holes += [(max(flow["begins"], model.now), pieces[0].start), (pieces[-1].end, end)]
        for start, end in holes:
            if end > max(start, model.now) + INSTANT:
                raise Finding(
                    "hole", f"{booking} has a hole of {end - start:g} s {model.when(start)}"
                )
    elif pieces[-1].end > booking.deadline + INSTANT:
        raise Finding("terms", f"{booking} goes on after its deadline")
    for piece in (piece for piece in pieces if piece.paths):
        ways = [*piece.ways, *filter(None, [piece.backup])]
        needed = max(booking.rate_on(way, facts) for way in piece.ways)
        if not all(map(booking.keeps_to, ways)):
            wrong = "a path that breaks its `avoid` or `via`"
        elif piece.rate > needed + 1e-4 or (not booking.transfer and piece.rate < needed - 1e-4):
            wrong = f"{piece.rate:g} Mbit/s where it needs {needed:g}"
        elif any(bool(back) != ("reverse_rate" in flow) for _, _, back in piece.paths):
            wrong = "the wrong way back"
        elif piece.backup and set(piece.backup.links) & set(ways[0].links):
            wrong = "a backup that shares a link with its path"
        else:
            continue
        raise Finding("terms", f"{booking} has {wrong} {model.when(piece.start)}")


def check_ending(model, booking, flow):
    """A flow that is no longer live was due to end, or was released."""
    state, now = flow["state"], model.now + INSTANT
    if state == "released":
        due = booking.doubt == "release"
    elif state == "lapsed":
        due = booking.lapses is not None and booking.lapses <= now
    elif booking.transfer:
        sent = booking.carried is None or booking.carried >= flow["volume"] * 0.999 - 1e5
        due = sent or booking.deadline <= now
        due = state == "expired" and (due or not model.has_room_left(booking))
    else:
        end = flow["expires"] if booking.renewing or booking.doubt else booking.expires
        due = state == "expired" and end is not None and end <= now
    if not due:
        raise Finding("kept", f"{booking} is {state} before its time")


def untimely(model, booking):
    """What is wrong with a flow's state, for the time that it is."""
    first, now, state = booking.pieces[0], model.now, booking.state
    if state == "pending":
        return f"{booking} is a hold that should have lapsed" if booking.lapses < now else None
    if first.end < now or (state == "scheduled") != (first.start > now):
        return f"{booking} is {state}, with a first piece {model.when(first.start)}"
    if booking.shown.get("renews", math.inf) < now:
        return f"{booking} has not been renewed"
    return None


def check_at_risk(model, booking):
    later = booking.pieces[booking.state in ("up", "down") :]
    if any(not piece.paths for piece in later) and not booking.shown["at_risk"]:
        raise Finding("terms", f"{booking} has a later piece with no path, and is not `at_risk`")
