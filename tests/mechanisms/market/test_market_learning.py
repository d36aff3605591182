"""What `market` learns, whom it believes, and what it remembers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pricepath.mechanisms import Calendar, Request, create_mechanism
from pricepath.mechanisms.market.history import RECORD, pruned
from pricepath.mechanisms.market.timing import Timing
from pricepath.testbed import generate_bookings, simulate
from pricepath.topologies import InputError, Link, Network, load_network

LINE = load_network("line:2")
HOUR, DAY = 3600, 86_400
TRACE = generate_bookings(LINE, days=3, load=1.2)


def won(trace, mechanism="market", history=(), **options):
    decisions = simulate(LINE, trace, mechanism, options, history=history).decisions
    pairs = zip(trace, decisions, strict=True)
    return sum(r.worth for r, d in pairs if d.admitted and r.tenant != "cheat")


def teach(market, trace, cancel=False):
    calendar = Calendar(market.network)
    for request in trace:
        calendar.advance(request.time)
        decision = market.plan(request, calendar)
        cancelled = cancel and request.tenant == "cheat"
        calendar.book(() if cancelled else decision.schedule)
        learn = market.observe(request, decision, calendar.loads)
        if cancelled:
            market.retract(request, 1.0)
        if learn:
            learn()
    return market


def quote(market, start, now=3 * DAY):
    request = Request("s1", "s2", 30, time=now, start=start, duration=2 * HOUR)
    return market.plan(request, Calendar(market.network, now)).payment


def with_cheat(**terms):
    """One request in three is the cheat's."""
    false = (Request(r.src, r.dst, time=r.time, tenant="cheat", **terms) for r in TRACE[::2])
    return sorted([*TRACE, *false], key=lambda request: request.time)


def rescaled(request, value=1.0, time=1.0, later=0.0):
    moments = {name: getattr(request, name) for name in ("time", "start", "deadline")}
    moved = {name: at * time + later for name, at in moments.items() if at is not None}
    if request.volume:
        moved |= {"value": request.value * value * time, "volume": request.volume * time}
    else:
        moved |= {"value": request.value * value, "duration": request.duration * time}
    return replace(request, **moved)


@pytest.fixture(scope="module")
def honest():
    return won(TRACE)


@pytest.fixture(scope="module")
def taught():
    return teach(create_mechanism("market", LINE), TRACE)


@pytest.mark.parametrize(
    "change", [{"value": 1e6}, {"value": 1e-6}, {"time": 1e-3}, {"later": 20_000 * DAY}]
)
def test_the_units_of_value_and_time_hardly_matter(change, honest):
    trace, time = [rescaled(request, **change) for request in TRACE], change.get("time", 1)
    scale = change.get("value", 1) * time
    assert won(trace, period=DAY * time) / scale == pytest.approx(honest, rel=0.02)


def test_stays_far_shorter_than_a_slot_are_priced_too():
    trace = [rescaled(request, time=1e-3) for request in TRACE]
    assert won(trace) > 1.08 * won(trace, "first-come")


def test_at_light_load_it_turns_little_away():
    trace = generate_bookings(LINE, days=3, load=0.3)
    assert won(trace) > 0.99 * won(trace, "first-come")


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": 1e4, "value": 1e12, "duration": HOUR},
        {"rate": 99, "value": 1e12, "duration": DAY},
        {"rate": 1e-3, "value": 1e12, "duration": HOUR},
        {"rate": 10, "value": 1e-6, "duration": 8 * HOUR},
    ],
)
def test_false_demand_does_little_harm(terms, honest):
    assert won(with_cheat(**terms)) > 0.97 * honest


def test_a_booking_that_was_cancelled_for_nothing_teaches_nothing(taught):
    trace = with_cheat(rate=8, value=1e6, duration=3 * HOUR)
    misled = teach(create_mechanism("market", LINE), trace, cancel=True)
    at = 4 * DAY + 14 * HOUR
    assert quote(misled, at) == pytest.approx(quote(taught, at), rel=0.25)


def test_a_past_week_teaches_the_weekend():
    market = create_mechanism("market", LINE)
    past = generate_bookings(LINE, load=1.3)
    market.study([r for n, r in enumerate(past) if (r.start or r.time) < 5 * DAY or n % 2])
    thursday, sunday = (quote(market, day * DAY + 15 * HOUR, now=0) for day in (3, 6))
    assert thursday > 3 * sunday


def test_a_past_trace_sets_the_scale_before_the_first_request():
    past = [rescaled(request, value=1000) for request in TRACE]
    first = [Request("s1", "s2", 30, 300, time=0, start=DAY + 14 * HOUR, duration=HOUR)]
    assert won(first) > won(first, history=past) == 0


def test_a_restart_changes_no_quote_and_an_unchanged_memory_is_the_same_object(taught):
    memory, again = taught.memory(), create_mechanism("market", LINE)
    assert taught.memory() is memory
    again.recall(json.loads(json.dumps(memory)))
    assert again.memory() == memory
    for hour in range(0, 48, 5):
        assert quote(again, 3 * DAY + hour * HOUR) == quote(taught, 3 * DAY + hour * HOUR)


@pytest.mark.parametrize("options", [{}, {"period": HOUR}])
def test_what_it_learned_outlives_a_change_of_network_and_a_clock_set_back(taught, options):
    larger = Network([Link("s0", "s2", 100), Link("s1", "s2", 100)])
    market, at = create_mechanism("market", larger, options), 4 * DAY + 14 * HOUR
    market.recall(taught.memory())
    if not options:
        assert quote(market, at) == quote(taught, at)
    assert quote(teach(market, TRACE[:40]), at) > 30
    elsewhere = create_mechanism("market", Network([Link("s1", "x", 100)]))
    elsewhere.recall(market.memory())
    teach(elsewhere, [Request("s1", "x", 1, 1, time=DAY, duration=1)])
    assert elsewhere.memory()["lessons"] > market.memory()["lessons"]


@pytest.mark.parametrize(
    "damage", [{"version": 2}, {"records": "AAAA"}, {"nodes": []}, {"arcs": []}, {"forecast": None}]
)
def test_a_damaged_memory_is_refused_whole(taught, damage):
    market = create_mechanism("market", LINE)
    with pytest.raises(InputError, match="market: cannot read what was learned"):
        market.recall(taught.memory() | damage)
    assert market.memory() is None


def test_thinning_a_long_history_keeps_its_weight_at_each_time():
    records = np.zeros(60_000, RECORD)
    records["start"], records["weight"] = np.linspace(0, 6 * DAY, len(records)), 1
    for _ in range(30):
        records = pruned(records, 6 * DAY, DAY)
    assert len(records) <= 16_000
    weights, _ = np.histogram(records["start"], 24, weights=records["weight"])
    assert weights == pytest.approx(2500, rel=0.1)


@pytest.mark.parametrize("tenant", ["one of many", "the only one"])
def test_a_flood_of_cheap_traffic_leaves_room_for_what_matters(tenant):
    trace = generate_bookings(LINE, days=3, load=2.5, tenants=8 * (tenant == "one of many"))
    trace = [
        rescaled(request, value=1e-4)
        if n % 6
        else replace(request, tenant=request.tenant and "lab")
        for n, request in enumerate(trace)
    ]
    everything = sum(request.worth for request in trace)
    assert won(trace) > 0.9 * everything > 1.5 * won(trace, "first-come")


@pytest.mark.parametrize("value", [1e-9, 1e12])
@pytest.mark.parametrize(("bids", "others"), [(1, 0), (200, 0), (200, 70)])
def test_a_tenant_who_comes_first_cannot_set_the_scale(value, bids, others):
    false = [Request("s1", "s2", 5, value, time=0, duration=HOUR, tenant="cheat")] * bids
    misled, sound = (
        quote(teach(create_mechanism("market", LINE), trace), 20 * HOUR, now=0)
        for trace in (false + TRACE[:others], TRACE[:others])
    )
    assert sound / 2 < misled < sound * 3


@pytest.mark.parametrize(("share", "pause"), [(0.2, 600), (0.6, 120), (0.0, 120)])
def test_forecasts_are_rare_until_the_share_that_is_priced_out_changes(share, pause):
    usable = np.ones(2, np.bool_)
    timing = Timing(usable, HOUR)

    def requests_until_due(share):
        refusals = (int((n + 1) * share) > int(n * share) for n in range(9999))
        due = (timing.due(DAY, usable, refused, 10_000, DAY) for refused in refusals)
        return next(n for n, now in enumerate(due, 1) if now)

    for _ in range(4):
        requests_until_due(0.2)
    assert requests_until_due(share) == pause
    assert not timing.due(DAY + 3 * HOUR, usable, False, 10_000, DAY)
    assert timing.due(DAY + 4 * HOUR, usable, False, 10_000, DAY)
    assert timing.due(DAY + 4 * HOUR, ~usable, False, 10_000, DAY)


def test_a_lone_tenant_is_believed_within_hours():
    trace = [replace(rescaled(request, value=1e-6), tenant="lab") for request in TRACE]
    assert won(trace) > won(trace, "first-come")


def test_the_forecast_prices_leave_no_more_demand_than_room_where_it_is_concentrated():
    ring = load_network("ring:6")
    trace = generate_bookings(ring, days=2, load=0.7, seed=3)
    market = create_mechanism("market", ring)
    market.study([replace(request, src="s1", dst="s4") for request in trace])
    flow = market._learner._learned.forecast.cells.flow
    assert 70 < np.sort(flow.mean(axis=1))[-6:].mean() < 100


def test_bookings_made_ahead_raise_the_price_of_their_hours_before_they_begin():
    usual = generate_bookings(LINE, days=3, load=0.8, transfers=0)
    more = generate_bookings(LINE, days=3, load=1.6, transfers=0, seed=1)
    now, rush = 2 * DAY + 2 * HOUR, 2 * DAY + 8 * HOUR
    more = [r for r in more if rush - 2 * HOUR < (r.start or r.time) < rush + 2 * HOUR]
    prices = []
    for trace in (usual, sorted(usual + more, key=lambda request: request.time)):
        market = teach(create_mechanism("market", LINE), [r for r in trace if r.time < now])
        prices.append([quote(market, at, now) for at in (rush + HOUR, rush + 12 * HOUR)])
    then, later = np.divide(*prices[::-1])
    assert then > 1.5 * later
