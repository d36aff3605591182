"""Schedules under posted prices, against brute force and a linear program."""

import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from calendars import DIAMOND, busy_calendar, path, transfer
from scenarios import simple_paths
from scipy.optimize import linprog

from pricepath.mechanisms import Calendar, Loads, Piece, PostedPrice, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import amount, carried
from pricepath.mechanisms.posted.transfers import COARSE, MAX_PIECES
from pricepath.topologies import Link, Network

PATHS = [list(arcs) for arcs in simple_paths(DIAMOND, "a", "d")]
LINE = Network([Link("a", "d", 10)])


class Coupled(PostedPrice):
    """A plug-in whose prices depend on other arcs too."""

    def prices(self, loads):
        return 6 * loads.utilization**2 + loads.utilization.mean()


class NightRate(PostedPrice):
    """Dear for the first 10 s of every 20, and the dearer the more is added."""

    prices_vary = True
    transfer_levels = (0.5, 1.0)

    def prices(self, loads):
        return loads.utilization

    def price_breaks(self, start, end):
        return np.arange(start // 10 * 10, end, 10)

    def step_prices(self, steps, rate):
        by_day = (steps.starts % 20 < 10)[:, None]
        return by_day + (steps.reserved + rate / 2) / steps.capacity


KINDS = ["first-come", "exponential", "congestion", Coupled]


def by_second(mechanism, pieces, seconds):
    """Each second's price and room on each of PATHS."""
    prices, rooms = [], []
    for second in range(seconds):
        loads = Loads(DIAMOND)
        loads.book(held for p in pieces if p.start <= second < p.end for held in p.paths)
        room = loads.capacity * getattr(mechanism, "limits", 1) - loads.reserved
        prices.append([mechanism.prices(loads)[arcs].sum() for arcs in PATHS])
        rooms.append([max(room[arcs].min(), 0) for arcs in PATHS])
    return np.array(prices), np.array(rooms)


@pytest.mark.parametrize("kind", KINDS)
def test_a_window_gets_the_cheapest_stay_and_of_those_the_earliest(kind):
    mechanism, outcomes = create_mechanism(kind, DIAMOND), set()
    for seed in range(40):
        (calendar, pieces), draw = busy_calendar(seed, 50), random.Random(seed)
        prices, rooms = (np.repeat(table, 2, axis=0) for table in by_second(mechanism, pieces, 40))
        rate, halves, first = draw.randint(1, 7), draw.randint(1, 9), draw.randint(0, 9)
        last = first + halves + draw.choice([0, 3, 20])
        stays = [
            (round(rate * prices[at : at + halves, way].sum() / 2, 9), at / 2)
            for at in range(first, 80 - halves)
            for way in range(len(PATHS))
            if rooms[at : at + halves, way].min() >= rate
        ]
        in_time = [stay for stay in stays if 2 * stay[1] + halves <= last]
        request = Request("a", "d", rate, start=first / 2, duration=halves / 2, deadline=last / 2)
        decision = mechanism.plan(request, calendar)
        outcomes.add(decision.reason)
        if not in_time:
            finish = min(start for _, start in stays) + halves / 2
            assert (decision.reason, decision.earliest_finish) == ("capacity", finish)
            continue
        (piece,) = decision.schedule
        assert (decision.total, piece.start) == pytest.approx(min(in_time))
        assert calendar.fits([piece])
        booking = replace(request, start=piece.start, deadline=None)
        assert mechanism.plan(booking, calendar) == decision
    assert outcomes == {None, "capacity"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_transfer_costs_what_a_linear_program_finds(kind):
    mechanism, outcomes = create_mechanism(kind, DIAMOND), set()
    for seed in range(40):
        (calendar, pieces), draw = busy_calendar(seed, 50), random.Random(seed)
        rate, megabits, deadline = draw.randint(2, 12), draw.uniform(3, 60), draw.randint(4, 20)
        prices, rooms = by_second(mechanism, pieces, 80)
        speeds = np.minimum(rooms, rate)
        # Each variable is the share of one second that is spent on one path.
        shares = np.kron(np.eye(deadline), np.ones(len(PATHS)))
        costs, moved = (prices * speeds)[:deadline].ravel(), [speeds[:deadline].ravel()]
        best = linprog(costs, shares, np.ones(deadline), moved, [megabits])
        soonest = np.interp(megabits, np.append(0, speeds.max(axis=1).cumsum()), range(81))
        request = transfer(megabits, rate, deadline)
        decision = mechanism.plan(request, calendar)
        outcomes.add(decision.reason)
        assert decision.admitted == best.success
        if not best.success:
            assert decision.earliest_finish == pytest.approx(soonest)
            later = replace(request, deadline=decision.earliest_finish)
            assert mechanism.plan(later, calendar).admitted
            continue
        schedule = decision.schedule
        assert decision.payment == decision.total == pytest.approx(best.fun, abs=1e-7)
        assert amount(decision.charges) == pytest.approx(decision.total)
        assert carried(schedule) == pytest.approx(request.volume)
        assert all(one.end <= other.start for one, other in pairwise(schedule))
        assert calendar.fits(schedule)
        assert schedule[-1].end <= deadline
        if kind == "first-come":
            assert schedule[-1].end == pytest.approx(soonest)
    assert outcomes == {None, "capacity"}


def test_a_transfer_keeps_its_path_while_no_other_is_better():
    calendar = Calendar(DIAMOND)
    calendar.book([Piece(0, 3, (path([4], 6),)), Piece(5, 6, (path([0], 9),))])
    first_come = create_mechanism("first-come", DIAMOND)
    schedule = first_come.plan(transfer(50, 5, 30), calendar).schedule
    assert [(p.start, p.end, p.paths[0].nodes[1]) for p in schedule] == [(0, 5, "b"), (5, 10, "c")]


def test_a_transfer_has_few_pieces_however_prices_flicker():
    draw, calendar = random.Random(1), Calendar(LINE)
    for second in range(2000):
        calendar.book([Piece(second, second + 1, (path([0], draw.uniform(0.1, 5), LINE),))])
    request = transfer(2000, 4, 2000)
    decision = create_mechanism("exponential", LINE).plan(request, calendar)
    assert 1 < len(decision.schedule) <= MAX_PIECES
    assert decision.note == COARSE
    assert carried(decision.schedule) == pytest.approx(request.volume)
    assert calendar.fits(decision.schedule)


def test_prices_may_depend_on_the_time_and_on_the_rate():
    mechanism, calendar = NightRate(LINE), Calendar(LINE)
    plain = mechanism.plan(Request("a", "d", 2, time=5, duration=10), calendar)
    assert [(c.start, c.end, c.price) for c in plain.charges] == [(5, 10, 2.2), (10, 15, 0.2)]
    assert (plain.payment, plain.total) == pytest.approx((1.2, 12))
    window = mechanism.plan(Request("a", "d", 2, duration=4, deadline=60), calendar)
    assert window.schedule[0].start == 10
    slowly = mechanism.plan(transfer(40, 4, 40), calendar).schedule
    assert [(p.start, p.end, p.paths[0].rate) for p in slowly] == [(10, 20, 2), (30, 40, 2)]


def test_a_subclass_with_its_own_decide_keeps_its_rules():
    class Surcharged(Coupled):
        def decide(self, request, loads):
            return replace(super().decide(request, loads), payment=7.0)

    booking = Request("a", "d", 1, start=5, duration=2)
    assert Surcharged(LINE).plan(booking, Calendar(LINE)).total == 14
