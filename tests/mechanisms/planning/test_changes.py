"""What a change of terms keeps, and what it costs."""

import math
from dataclasses import replace

from calendars import DIAMOND, path, transfer

from pricepath.mechanisms import Calendar, Piece, PostedPrice, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import amount
from pricepath.mechanisms.planning.changes import revise
from pricepath.topologies import Link, Network

LINE = Network([Link("a", "d", 10)])
STAY = Request("a", "d", 2, time=0, start=10, duration=10)


class Linear(PostedPrice):
    def prices(self, loads):
        return 1 + loads.reserved


class HalfBack(Linear):
    def refund(self, request, schedule, charges, calendar):
        return amount(charges) / 2


def changed(before=STAY, kind=Linear, now=0, **terms):
    """Book at a price of 1, let another booking take 3 Mbit/s, and then ask for new terms."""
    mechanism, calendar = create_mechanism(kind, LINE), Calendar(LINE)
    old = mechanism.plan(before, calendar)
    calendar.book((*old.schedule, Piece(0, math.inf, (path([0], 3, LINE),))))
    calendar.advance(now)
    loads = calendar.steps(0, 99).booked
    new = revise(mechanism, calendar, before, old, replace(before, time=now, **terms))
    assert (calendar.steps(0, 99).booked == loads).all()
    return new


def charges(decision):
    return [(charge.start, charge.end, charge.price) for charge in decision.charges]


def test_what_is_kept_keeps_its_price_and_what_is_added_pays_as_new():
    assert charges(changed()) == [(10, 20, 2)]
    assert charges(changed(duration=15)) == [(10, 20, 2), (20, 25, 2 * 4)]
    assert charges(changed(start=5)) == [(5, 10, 2 * 4), (10, 15, 2)]
    assert charges(changed(rate=3, now=14)) == [(14, 20, 2 + 1 * 6)]
    assert charges(changed(rate=1, duration=4)) == [(10, 14, 1)]


def test_what_is_not_forgiven_is_a_fee():
    assert changed(rate=1).fee == 0
    assert changed(kind=HalfBack, rate=1).fee == 5
    assert changed(kind=HalfBack, now=12, duration=6).fee == 4
    assert changed(kind=HalfBack, duration=12).fee == 0


def test_a_change_that_does_not_fit_or_costs_too_much_is_refused():
    assert changed(rate=7.5).reason == "capacity"
    assert (changed(rate=3, value=7).reason, changed(rate=3, value=8).total) == ("price", 80)
    # 8 is spent by then, and 48 is to come.
    assert [changed(rate=3, now=14, max_total=most).admitted for most in (55, 56)] == [False, True]


def test_a_flow_that_pays_once_pays_again_only_for_more():
    for_good = replace(STAY, duration=None)
    assert changed(for_good, rate=3, now=14).payment == 2 + 6
    assert changed(for_good, rate=1, now=14).payment == 2
    assert charges(changed(for_good, duration=10, now=14)) == [(14, 20, 2 * 4)]
    assert changed(duration=None).payment == 2 * 4


def test_a_transfer_keeps_its_schedule_while_that_meets_the_terms():
    before = transfer(20, 2, 50, time=0)
    assert charges(changed(before, deadline=10)) == [(0, 10, 2)]
    assert charges(changed(before, now=4, volume=before.volume / 5)) == [(4, 6, 2)]
    assert changed(before, deadline=9).earliest_finish == 10
    assert charges(changed(before, rate=4, deadline=5)) == [(0, 5, 2 + 2 * 6)]


def test_paths_stay_until_more_is_asked_than_they_have_room_or_are_open_for():
    mechanism, calendar = create_mechanism("exponential", DIAMOND), Calendar(DIAMOND)
    old = mechanism.plan(STAY, calendar)
    arcs = old.paths[0].arcs
    room = calendar.loads.room[list(arcs)].min()
    calendar.book((*old.schedule, Piece(0, 99, (path(arcs, room - 3),))))

    def kept(rate):
        new = revise(mechanism, calendar, STAY, old, replace(STAY, rate=rate))
        assert new.admitted
        return new.paths[0].arcs == arcs

    assert (kept(3), kept(4)) == (True, False)
    calendar.close(arcs, 15, 16)
    assert (kept(2), kept(3)) == (True, False)
    calendar.close(range(10), 15, 16)
    assert kept(1)
