"""What tenants do, with the checks that belong to each call's answer."""

from itertools import pairwise

from ..checks import carried, room, terms, undoing
from ..checks.finding import Finding, exceeds
from . import requests
from .scene import OPERATOR, TENANTS


def plans(stage):
    """All that a call which changes nothing must leave as it is."""
    stage.look()
    flows = {id: (one.state, one.pieces, one.terms) for id, one in stage.model.bookings.items()}
    return flows, stage.clock.elapsed()


def check_untouched(stage, before, what):
    stage.stale = True
    flows, elapsed = plans(stage)
    if elapsed == before[1] and flows != before[0]:  # A round may have changed them by right.
        id = min(id for id in {*flows, *before[0]} if flows.get(id) != before[0].get(id))
        raise Finding("untouched", f"{what} has changed flow {id}")


def book(stage):
    body, words = requests.draw_request(stage)
    how = ask_after_quote if stage.draw.random() < 0.15 else ask
    how(stage, stage.draw.choice(TENANTS), body, words)


def ask_after_quote(stage, who, body, words=()):
    before = plans(stage)
    quoted, quote = stage.call("POST", "/v1/quotes", body, who)
    check_untouched(stage, before, "a quote")
    stage.counts["quote"] += 1
    binding = quoted == 200 and stage.clock.elapsed() == before[1]
    status, answer = ask(stage, who, body, words)
    if (
        binding
        and status == 201
        and not (quote["admitted"] and quote["payment"] == answer["payment"])
    ):
        raise Finding("quote", f"flow {answer['id']} pays {answer['payment']:g}, against {quote}")


def ask(stage, who, body, words=()):
    since = stage.now
    stage.model.lost[body["name"]] = body | {"tenant": who}
    stage.stale = True
    status, answer = stage.call("POST", "/v1/flows", body, who, **{"idempotency-key": body["name"]})
    _take_answers(stage, since, [(body, words, answer | {"status": status})])
    return status, answer


def book_batch(stage):
    drawn = [requests.draw_request(stage) for _ in range(stage.draw.randint(2, 4))]
    who, since = stage.draw.choice(TENANTS), stage.now
    stage.model.lost |= {body["name"]: body | {"batch": True} for body, _ in drawn}
    stage.stale = True
    status, answer = stage.call("POST", "/v1/flows/batch", {"flows": [b for b, _ in drawn]}, who)
    answers = answer["flows"] if status == 200 else [{"status": status}] * len(drawn)
    outcomes = zip(drawn, answers, strict=True)
    _take_answers(stage, since, [(b, [*words, "batch"], one) for (b, words), one in outcomes])


def _take_answers(stage, since, outcomes):
    model, booked = stage.model, []
    for body, words, answer in outcomes:
        del model.lost[body["name"]]
        if answer["status"] == 201:
            terms.check_answer(body, answer, since, stage.now)
            booked.append(model.add(answer))
            stage.counts.update(["admitted", *words])
        elif answer.get("reason") == "unreachable" and len(outcomes) == 1:
            carried.check_unreachable(model, body, stage.excused)
    elapsed = stage.clock.elapsed()
    stage.look()
    if booked := [one for one in booked if one.id in model.bookings]:
        if stage.clock.elapsed() == elapsed and not stage.excused:
            undoing.check_precedence(model, [one.id for one in booked])
        for booking in booked:
            room.check_limits(model, booking)


def retry(stage):
    """Send again a request whose answer was lost. It must be booked once at most."""
    model = stage.model
    for name, body in list(model.lost.items()):
        if "batch" in body:
            del model.lost[name]
            continue
        who, asked = body["tenant"], {k: v for k, v in body.items() if k != "tenant"}
        status, answer = stage.call("POST", "/v1/flows", asked, who, **{"idempotency-key": name})
        stage.stale = True
        stage.counts["retry"] += 1
        if status in (503, 507):
            continue
        if name in model.names and (status != 201 or answer["id"] != model.names[name]):
            raise Finding("kept", f"the retry of flow {model.names[name]} got {status}")
        stage.look()  # It takes a flow that is new for the one that was lost.
        del model.lost[name]


def _some(stage, *states):
    found = [b for b in stage.model.bookings.values() if not states or b.state in states]
    troubled = [
        b for b in found if not all(piece.paths for piece in b.pieces) or b.shown["at_risk"]
    ]
    return stage.draw.choice(found + 3 * troubled) if found else None


def _amend(stage, booking, method, route, body, doubt):
    """A call about a flow, which is done wholly or not at all if its answer is lost."""
    who = OPERATOR if stage.draw.random() < 0.1 else booking.tenant
    booking.doubt, stage.stale = doubt, True
    status, answer = stage.call(method, f"/v1/flows/{booking.id}{route}", body, who)
    booking.doubt = None
    if status == 404:
        raise Finding("kept", f"{booking} is live, and {method} does not find it")
    return status, answer


def change(stage, booking, new):
    before, since = plans(stage), stage.now
    status, answer = _amend(stage, booking, "PATCH", "", new, new)
    if status != 200:
        check_untouched(stage, before, "a refused change")
    elif answer["schedule"]:
        terms.check_answer(new, answer, since, stage.now, booking.shown)
        stage.model.amend(booking, answer)
        stage.counts.update(f"new {name}" for name in new)
    return status, answer


def change_some(stage):
    if booking := _some(stage):
        change(stage, booking, requests.draw_change(stage, booking))


def ask_for_less(stage):
    if (booking := _some(stage)) and (new := requests.draw_less(stage, booking)):
        lessen(stage, booking, new)


def lessen(stage, booking, new):
    """Asking for less is never refused, and never costs more."""
    before = booking.shown
    status, answer = change(stage, booking, new)
    if status in (409, 422, 429):
        raise Finding("less", f"{booking} was refused {new}: {answer['detail']}")
    price = "payment" if before["unit"] == "once" else "total"
    if status == 200 and before[price] is not None:
        stage.counts["less"] += 1
        if exceeds(answer[price], before[price]):
            costs = f"{answer[price]:g}, up from {before[price]:g}"
            raise Finding("less", f"{booking} asked for {new}, and costs {costs}")


def commit(stage):
    if booking := _some(stage, "pending"):
        status, answer = _amend(stage, booking, "POST", "/commit", None, "commit")
        if status == 200:
            if exceeds(answer["payment"], booking.agreed["payment"]):
                raise Finding("kept", f"{booking} costs more than when it was held")
            booking.lapses = None
            booking.whole &= answer["begins"] > stage.now
            stage.counts["commit"] += 1
        elif status == 409:
            raise Finding("kept", f"{booking} is held, and was refused: {answer['detail']}")


def release(stage, booking=None):
    if booking := booking or _some(stage):
        status, answer = _amend(stage, booking, "DELETE", "", None, "release")
        if status == 200:
            booking.doubt = "release"
            stage.model.end(booking, answer)
            stage.counts["release"] += 1


def take_a_pause(stage):
    """Ask for a transfer's packets in its pause, by a request and by a change. They must agree."""
    pauses = [
        (booking, one.end, two.start)
        for booking in stage.model.bookings.values()
        if booking.transfer and not booking.circuit and not stage.model.rivals(booking)
        for one, two in pairwise(booking.pieces)
        if two.start - one.end > 1 and one.end > stage.now
    ]
    if not pauses:
        return
    transfer, start, end = stage.draw.choice(pauses)
    src, dst = transfer.ends
    if not stage.facts.dark.isdisjoint(transfer.places(stage.facts)):
        return
    stay = {"src": src, "dst": dst, "rate": 0.25, "match": transfer.agreed["match"]}
    stay |= {"duration": (end - start) / 2, "start": start + (end - start) / 4}
    pieces, answers = transfer.pieces, []
    for moment in (stay["start"], transfer.deadline + 1):
        stage.counts["requests"] += 1
        name = f"r{stage.counts['requests']}"
        status, answer = ask(stage, TENANTS[0], stay | {"name": name, "start": moment})
        if (booking := stage.model.bookings.get(answer.get("id"))) and answers:
            status, answer = change(stage, booking, {"start": stay["start"]})
        elif answers:
            return
        answers.append("accepts" if status < 300 else answer.get("reason"))
        if booking:
            stage.look()
            release(stage, booking)
            stage.look()
        if transfer.pieces != pieces or (booking and booking.id in stage.model.bookings):
            return
    stage.counts["in a pause"] += 1
    if set(answers) == {"accepts", "overlap"}:
        raise Finding("one answer", f"in a pause of {transfer}, POST and PATCH give {answers}")
