"""What a request pays under `market`, and the ways round that price."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from commands import run_script
from scipy.integrate import quad

from pricepath.mechanisms import Calendar, Loads, Path, Piece, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import amount, carried
from pricepath.mechanisms.planning.changes import revise
from pricepath.testbed import generate_bookings, hindsight_optimum, simulate
from pricepath.topologies import InputError, load_network

LINE, RING = load_network("line:2"), load_network("ring:4")
HOUR, DAY = 3600, 86_400


def on_link(start, end, rate):
    return Piece(start, end, (Path(("s1", "s2"), (0,), rate),))


@pytest.fixture(scope="module")
def taught():
    """It has seen three days on one link, busy in the afternoon and quiet at night."""
    market = create_mechanism("market", LINE)
    market.study(generate_bookings(LINE, days=3, load=1.1, transfers=0))
    return market


def ask(rate=5, **terms):
    return Request("s1", "s2", rate, **{"time": 0} | terms)


def test_the_price_is_the_integral_over_the_load_and_time_added():
    market, calendar = create_mechanism("market", LINE), Calendar(LINE)
    calendar.book([on_link(100, 400, 50)])

    def marginal(load):
        loads = Loads(LINE)
        loads.book(on_link(0, 1, load).paths)
        return market.prices(loads)[0]

    idle, busy = (quad(marginal, load, load + 40, limit=200)[0] for load in (0, 50))
    decision = market.plan(ask(40, duration=1000), calendar)
    assert decision.total == pytest.approx(700 * idle + 300 * busy, rel=1e-4)
    assert amount(decision.charges) == pytest.approx(decision.total)


@pytest.mark.parametrize("seed", range(5))
def test_pieces_on_one_path_cost_what_the_whole_does(taught, seed):
    draw, calendar = random.Random(seed), Calendar(LINE)
    for _ in range(10):
        calendar.book([on_link(start := draw.uniform(0, DAY), start + 5 * HOUR, 6)])
    start, paid = draw.uniform(0, DAY), 0
    whole = taught.plan(ask(36, start=start, duration=9 * HOUR), calendar).total
    for third in range(3):
        for _ in range(4):
            part = taught.plan(ask(9, start=start + third * 3 * HOUR, duration=3 * HOUR), calendar)
            calendar.book(part.schedule)
            paid += part.total
    assert paid == pytest.approx(whole, rel=1e-9)


def test_taking_an_empty_network_for_years_costs_what_it_is_likely_worth():
    everything = ask(99, duration=30 * 365 * DAY)
    cheap = [ask(0.01, value=1e-9, duration=1)] * 30
    for before in ([], cheap):
        *_, decision = simulate(LINE, [*before, everything], "market").decisions
        assert decision.payment > 100 * 6 / 2


def test_a_stay_from_the_night_pays_the_price_of_the_day(taught):
    def per_second(start, duration):
        return taught.plan(ask(30, start=start, duration=duration), Calendar(LINE)).payment

    hours = [per_second(DAY + hour * HOUR, HOUR) for hour in range(24)]
    assert hours[16] > 2 * hours[4]
    assert per_second(DAY + 4 * HOUR, DAY) == pytest.approx(np.mean(hours), rel=0.02)
    assert per_second(DAY + 4 * HOUR, 400 * DAY) >= 0.9 * np.mean(hours)
    assert per_second(100 * DAY + 16 * HOUR, HOUR) == pytest.approx(hours[16], rel=0.02)


def test_a_transfer_and_a_window_wait_for_the_night(taught):
    terms = {"start": 12 * HOUR, "deadline": 40 * HOUR}
    for request in (ask(duration=2 * HOUR, **terms), ask(volume=5 * 125_000 * 2 * HOUR, **terms)):
        schedule = taught.plan(request, Calendar(LINE)).schedule
        assert 23 * HOUR < schedule[0].start < schedule[-1].end < 35 * HOUR
        assert carried(schedule) == pytest.approx(5 * 125_000 * 2 * HOUR)


@pytest.mark.parametrize("seed", range(5))
def test_no_other_start_is_cheaper_for_a_window(taught, seed):
    draw, calendar = random.Random(seed), Calendar(LINE)
    for _ in range(6):
        calendar.book([on_link(start := draw.uniform(0, DAY), start + 3 * HOUR, 16)])
    window = taught.plan(ask(30, duration=5000, deadline=DAY), calendar)
    fixed = (ask(30, start=start, duration=5000) for start in np.linspace(0, DAY - 5000, 300))
    least = min(taught.plan(request, calendar).total or math.inf for request in fixed)
    assert 0.9 * least < window.total <= least * (1 + 1e-9)


@pytest.mark.parametrize("terms", [{}, {"reverse_rate": 4}, {"avoid": ["s4"]}])
def test_on_a_busy_calendar_a_transfer_still_fills_the_gaps_between_stays(terms):
    market = create_mechanism("market", RING)
    market.study(generate_bookings(RING, days=1, load=1.1, transfers=0))
    arcs = {(arc.src, arc.dst): number for number, arc in enumerate(RING.arcs)}

    def stay(src, dst, start, end, rate):
        return Piece(start, end, (Path((src, dst), (arcs[src, dst],), rate),))

    peaks = [stay("s2", "s3", at, at + 420, 70) for at in range(0, 2 * HOUR, 840)]
    stays = [*peaks, stay("s4", "s3", 0, DAY, 100), stay("s3", "s2", 0, DAY, 97)]
    far_off = [stay("s1", "s2", 9 * DAY + at, 9 * DAY + at + 1, 1) for at in range(0, 800, 2)]
    volume = 20 * 125_000 * 3300
    request = Request("s1", "s3", 20, time=0, volume=volume, deadline=2 * HOUR, **terms)
    totals = []
    for booked in (stays, stays + far_off):  # On the first, every change of load is weighed.
        calendar = Calendar(RING)
        calendar.book(booked)
        decision = market.plan(request, calendar)
        assert calendar.fits(decision.schedule)
        assert carried(decision.schedule) == pytest.approx(volume)
        totals.append(decision.total)
    assert totals[1] == pytest.approx(totals[0], rel=0.01)


def test_a_flow_with_no_duration_pays_by_the_second_until_the_price_passes_its_value(taught):
    calendar = Calendar(LINE, 4 * HOUR)
    request = ask(30, time=4 * HOUR)
    decision = taught.plan(request, calendar)
    assert decision.total == pytest.approx(decision.payment * taught.term)
    later = taught.plan(ask(30, time=14 * HOUR), Calendar(LINE, 14 * HOUR))
    request = replace(request, value=later.payment)
    while decision.admitted and calendar.now < DAY:
        calendar.book(decision.schedule)
        calendar.advance(decision.schedule[-1].end - taught.notice)
        longer = decision.schedule[-1].end + taught.term - 4 * HOUR
        again = replace(request, time=calendar.now, start=4 * HOUR, duration=longer)
        decision, old = revise(taught, calendar, request, decision, again), decision
        calendar.release(old.schedule)
    assert decision.reason == "price"
    assert 8 * HOUR < calendar.now < 16 * HOUR


def test_a_cancellation_is_forgiven_less_as_its_start_nears(taught):
    request, calendar = ask(40, start=DAY + 14 * HOUR, duration=3 * HOUR), Calendar(LINE)
    booked, refunds = taught.plan(request, calendar), []
    for now in (0, DAY + 8 * HOUR, DAY + 14 * HOUR - 1):
        calendar.advance(now)
        refunds.append(taught.refund(request, booked.schedule, booked.charges, calendar))
    assert refunds[0] == pytest.approx(booked.total)
    assert refunds[0] > refunds[1] > refunds[2]
    resold = taught.plan(replace(request, time=now), calendar).total
    assert refunds[2] <= min(resold, 0.6 * booked.total)


def test_a_busy_calendar_gives_sound_schedules_and_beats_both_baselines():
    trace = generate_bookings(RING, days=2, load=1.2, windows=0.2, values="loguniform:1,100")
    result, bound = simulate(RING, trace, "market"), hindsight_optimum(RING, trace).bound
    assert 0.88 * bound < result.welfare < bound
    assert result.peak_utilization <= 1
    for request, decision in zip(trace, result.decisions, strict=True):
        if schedule := decision.schedule:
            wanted = request.volume or request.rate * request.duration * 125_000
            assert carried(schedule) == pytest.approx(wanted, rel=1e-9)
            assert schedule[0].start >= (request.start or request.time)
            assert schedule[-1].end <= (request.deadline or math.inf)
            assert decision.total <= request.worth * (1 + 1e-9)
    for baseline in ("first-come", "exponential"):
        assert result.welfare > 1.05 * simulate(RING, trace, baseline).welfare


def test_the_bound_counts_a_flow_with_no_duration_by_its_terms():
    trace = [ask(60, value=500), ask(60, value=400), ask(10, value=500, time=2.5 * HOUR)]
    won = simulate(LINE, trace, "market").welfare
    assert won == pytest.approx(HOUR * (3 * 500 + 500))
    assert won <= hindsight_optimum(LINE, trace, "market").bound < 1.5 * won


def test_a_notice_must_be_shorter_than_the_term():
    with pytest.raises(InputError, match="shorter than the term, 60"):
        create_mechanism("market", LINE, {"term": 60, "notice": 60})


def test_the_benchmark_runs_at_a_tiny_size():
    run = run_script("benchmarks/market.py", "--tiny", "--network=ring:4", "--backbones=ring:4")
    assert run.returncode == 0, run.stderr
    for row in ("| mean |", "| the busiest link lost |", "| block and cancel |", "| by rate |"):
        assert row in run.stdout
