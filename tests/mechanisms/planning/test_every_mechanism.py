"""What holds on a calendar for every built-in mechanism and every kind of request."""

import math
import random
from dataclasses import replace

import pytest
from calendars import DIAMOND, busy_calendar, path, peak_units, transfer

from pricepath.mechanisms import Calendar, Loads, Piece, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import (
    HORIZON,
    amount,
    carried,
    from_moment,
    rate_of,
)
from pricepath.mechanisms.planning.availability import availability
from pricepath.mechanisms.planning.changes import revise
from pricepath.mechanisms.registry import BUILT_IN
from pricepath.topologies import InputError

pytestmark = pytest.mark.parametrize("name", BUILT_IN)
AUCTIONS = ("auction", "vcg")
EPOCH = 1_800_000_000.123


def kinds(name, now=0.0, draw=random):
    start, rate = now + draw.uniform(0, 8), draw.uniform(0.5, 4)
    duration, deadline = draw.uniform(0.5, 5), start + draw.uniform(5, 14)
    yield Request("a", "d", rate, time=now, duration=duration)
    yield Request("a", "d", rate, time=now, start=start, duration=duration)
    yield Request("a", "d", rate / 4, time=now, start=start)
    yield Request("a", "d", rate, time=now, start=start, duration=duration, deadline=deadline)
    if name not in AUCTIONS:
        yield transfer(rate * duration, rate, deadline, time=now, start=start)


def test_a_plain_request_gets_the_answer_of_decide(name):
    mechanism, calendar = create_mechanism(name, DIAMOND), Calendar(DIAMOND)
    if mechanism.term:
        pytest.skip("it integrates its price over every stay, which `decide` cannot see")
    loads = Loads(DIAMOND)
    for number in range(12):
        request = Request("a", "d", 1.5, 6, time=0, duration=number or None)
        decision, expected = mechanism.plan(request, calendar), mechanism.decide(request, loads)
        assert replace(decision, schedule=(), charges=(), total=None) == expected
        calendar.book(decision.schedule)
        loads.book(expected.paths)


def test_a_request_for_now_leaves_what_was_promised(name):
    mechanism, calendar = create_mechanism(name, DIAMOND), Calendar(DIAMOND)
    calendar.book([Piece(0.3, 20, (path([0], 10), path([4], 6)))])
    assert mechanism.plan(Request("a", "d", 1, time=0.1, duration=0.2), calendar).admitted
    for duration in (0.21, None):
        assert not mechanism.plan(Request("a", "d", 1, time=0.1, duration=duration), calendar).paths
    late = mechanism.plan(Request("a", "d", 1, time=0, duration=2, deadline=21), calendar)
    assert (late.reason, late.earliest_finish) == ("capacity", 22)


def test_no_value_or_tighter_deadline_gains_anything(name):
    mechanism, priced = create_mechanism(name, DIAMOND), 0
    for seed in range(6):
        (calendar, _), draw = busy_calendar(seed), random.Random(seed)
        for request in kinds(name, draw=draw):
            offer = mechanism.plan(request, calendar)
            if request.deadline:
                sooner = replace(request, deadline=request.deadline - draw.uniform(0, 4))
                if (tight := mechanism.plan(sooner, calendar)).admitted:
                    assert offer.total <= tight.total * (1 + 1e-9)
            if not offer.admitted:
                continue
            whole = offer.payment if offer.total is None else offer.total
            for limit, enough in (("value", offer.payment), ("max_total", whole)):
                for given in (enough, 9 * enough):
                    assert mechanism.plan(replace(request, **{limit: given}), calendar) == offer
                if enough:
                    priced += 1
                    low = mechanism.plan(replace(request, **{limit: 0.999 * enough}), calendar)
                    assert (low.reason, low.asking) == ("price", offer.payment)
    assert priced or name == "first-come"


@pytest.mark.parametrize("origin", [0.0, EPOCH])
def test_no_link_is_overbooked_through_changes_maintenance_and_failures(name, origin):
    mechanism, calendar = create_mechanism(name, DIAMOND), Calendar(DIAMOND, origin)
    draw, live, changed = random.Random(name), [], 0
    calendar.repair_time, limit = 3, Loads(DIAMOND)._limit
    for _ in range(150):
        calendar.advance(calendar.now + draw.expovariate(3))
        now, action, decision = calendar.now, draw.random(), None
        live = [(asked, got) for asked, got in live if got.schedule[-1].end > now]
        if action < 0.45 or not live:
            request = draw.choice([*kinds(name, now, draw)])
            decision = mechanism.plan(request, calendar)
            for piece in decision.schedule:
                usable = calendar.peak(piece.start, piece.end).usable
                assert all(usable[list(held.arcs)].all() for held in piece.paths)
        elif action < 0.8:
            before, old = live[at := draw.randrange(len(live))]
            request = replace(before, time=now, rate=before.rate * draw.choice([0.5, 1, 1.5]))
            if request.volume:
                request = replace(request, volume=max(carried(from_moment(old.schedule, now)), 1))
            elif old.schedule[0].start <= now:
                request = replace(request, start=before.start or before.time, deadline=None)
                request = replace(request, duration=now - request.start + draw.uniform(0.1, 5))
            if (decision := revise(mechanism, calendar, before, old, request)).admitted:
                calendar.release(live.pop(at)[1].schedule)
                changed += 1
        elif action < 0.9:
            calendar.release(live.pop(draw.randrange(len(live)))[1].schedule)
        elif action < 0.95:
            calendar.close([draw.randrange(10)], now + 2, now + 5)
        else:
            calendar.loads.usable[:] = [draw.random() < 0.9 for _ in limit]
        if decision and decision.admitted:
            calendar.book(decision.schedule)
            live.append((request, decision))
            assert decision.paths == decision.schedule[0].paths
            assert amount(decision.charges) == pytest.approx(decision.total or 0, rel=1e-4)
            assert decision.schedule[-1].end <= (request.deadline or math.inf)
            if request.volume:
                assert carried(decision.schedule) == pytest.approx(request.volume, abs=5)
            else:
                # A longer stay keeps its paths, and may go on by others.
                pieces = len(decision.schedule) if name == "market" or action >= 0.45 else 1
                assert [*map(rate_of, decision.schedule)] == pytest.approx([request.rate] * pieces)
        peak = peak_units([piece for _, got in live for piece in got.schedule], now, math.inf)
        assert (peak == calendar.peak(now, math.inf)._booked).all()
        assert (peak <= limit).all()
    assert changed > 15
    for _, decision in live:
        calendar.release(decision.schedule)
    assert not calendar.peak(0, math.inf).reserved.any()


def test_availability_is_the_most_that_is_admitted(name):
    mechanism, (calendar, _) = create_mechanism(name, DIAMOND), busy_calendar(3)
    steps = availability(mechanism, calendar, "a", "d", 0, 25)
    assert [step.start for step in steps] + [25] == [0] + [step.end for step in steps]
    assert len({step.rate for step in steps}) > 1
    for step in steps:
        request = Request("a", "d", step.rate or 1e-6, start=step.start, duration=1)
        offer = mechanism.plan(request, calendar)
        assert (offer.payment if offer.admitted else None) == pytest.approx(step.price)
        assert not mechanism.plan(replace(request, rate=step.rate + 0.01), calendar).admitted


def test_two_hosts_on_one_switch_need_no_link(name):
    mechanism = create_mechanism(name, DIAMOND)
    for request in kinds(name, draw=random.Random(0)):
        (piece,) = mechanism.plan(replace(request, dst="a"), Calendar(DIAMOND)).schedule
        assert (piece.start, piece.paths[0].arcs) == (request.start or 0, ())


def test_what_cannot_be_served_is_refused_with_its_cause(name):
    mechanism, calendar = create_mechanism(name, DIAMOND), Calendar(DIAMOND)
    with pytest.raises(InputError, match="reaches 366 days"):
        mechanism.plan(Request("a", "d", 1, start=HORIZON + 1), calendar)
    if name in (*AUCTIONS, "qos"):
        with pytest.raises(InputError, match="ask for a window"):
            mechanism.plan(transfer(1, 1, 9, max_delay=50), calendar)
    else:
        assert mechanism.plan(transfer(20, 2, 9), calendar).earliest_finish == 10
    calendar.loads.usable[:] = False
    cut_off = mechanism.plan(Request("a", "d", 1, duration=1, deadline=5), calendar)
    assert (cut_off.reason, cut_off.earliest_finish) == ("unreachable", None)
