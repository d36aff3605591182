"""What counters show of a route and of a link, with no switch."""

import random

import pytest

from pricepath.controller.delivery.gauge import Gauge, Reading
from pricepath.controller.delivery.links import PortCounters
from pricepath.controller.model.ports import Hop, Port
from pricepath.controller.openflow.tallies import UNKNOWN, Count

HOP = Hop(Port(1, 2), Port(2, 2))


def reading(time, entered, left, frame=1000, between=(), late=0.01):
    counts = (Count(packets, packets * frame) for packets in (entered, left))
    return Reading(time, time + late, *counts, between)


def first_loss(gauge, readings):
    return next((one.asked for one in readings if gauge.take(one) or gauge.loss), None)


def test_a_total_loss_is_found_in_three_rounds_and_placed():
    for between, hops in (
        (lambda t: (0, 0), [0]),
        (lambda t: (t, 0), [1]),
        (lambda t: (t, t), [2]),
        (lambda t: (None, 0), [0, 1]),
        (lambda t: (t, None), [1, 2]),
    ):
        gauge = Gauge(125_000, 31_250, 0)
        readings = (reading(t, 100 * t, 100 * min(t, 5), between=between(t)) for t in range(20))
        assert first_loss(gauge, readings) == 8
        assert gauge.stall.asked == 5 and list(gauge.lossy_hops(3)) == hops


@pytest.mark.parametrize("cut", [0.4, 1, 1.5, 5, 5.01, 5.5, 5.99])
def test_no_time_after_a_cut_counts_as_served_wherever_in_a_round_it_falls(cut):
    gauge = Gauge(125_000, 31_250, 0, fresh=True)
    assert first_loss(gauge, (reading(t, 100 * t, round(100 * min(t, cut))) for t in range(1, 20)))
    assert cut - 1 <= max(gauge.served_until, 0) <= cut


def test_an_idle_spell_before_a_loss_counts_as_served():
    gauge = Gauge(125_000, 31_250, 0)
    assert first_loss(gauge, (reading(t, 100 * max(t - 8, 1), 100) for t in range(20)))
    assert gauge.served_until == 9


@pytest.mark.parametrize("seed", range(200))
def test_a_route_that_works_is_never_blamed(seed):
    """Through a real token bucket, with lagging counters, idle spells and a stalling controller."""
    draw = random.Random(seed)
    rate, depth = draw.choice([125, 1250, 1e6]), draw.choice([500, 15_140])
    frame, delay = draw.choice([64, 1514, 9000]), draw.choice([0, 0.3, 4])
    tokens, now, entered, left = depth, 0, [], []
    while now < 120:
        gap = draw.expovariate(10) if draw.random() < 0.98 else draw.uniform(0, 15)
        now, tokens = now + gap, min(tokens + gap * rate, depth)
        entered.append(now)
        if tokens >= frame:
            tokens -= frame
            left.append(now + delay)

    def readings():
        asked = 0
        while asked < 130:
            late = draw.choice([0.01] * 9 + [draw.uniform(0, 20)])
            seen = (asked + draw.uniform(0, late) - draw.uniform(0, 0.5) for _ in range(2))
            counts = [
                sum(t <= by for t in ts) for ts, by in zip((entered, left), seen, strict=True)
            ]
            yield reading(asked, *counts, frame, late=late)
            asked += late + 1

    assert first_loss(Gauge(rate, depth, delay), readings()) is None


def test_rates_and_drops_survive_a_reset_of_the_counters():
    gauge = Gauge(125_000, 31_250, 0, fresh=True)
    assert (gauge.rates, gauge.dropped) == (None, None)
    for time, entered, left in ((1, 200, 100), (2, 400, 200), (3, 400, 200)):
        gauge.take(reading(time, entered, left))
    assert (gauge.rates, gauge.dropped) == ((100_000, 50_000), 200)
    for time, entered, left in ((4, 450, 0), (5, 500, 40), (6, 500, 40)):
        gauge.take(reading(time, entered, left))
    assert gauge.dropped == 210 and not gauge.loss


@pytest.mark.parametrize(
    ("sent", "received", "swallows"),
    [
        (lambda t: 50_000 * t, lambda t: t, True),
        (lambda t: 100 * t, lambda t: t, False),  # Idle.
        (lambda t: 50_000 * t, lambda t: 2 * t, False),  # Overloaded, and slow.
        (lambda t: 50_000 * t, lambda t: t // 5 * 5, False),  # Its counter is seldom updated.
        (lambda t: 50_000 * t, lambda t: UNKNOWN, False),
        (lambda t: UNKNOWN, lambda t: t, False),
    ],
)
def test_a_link_is_blamed_only_if_it_is_fed_and_passes_probes_alone(sent, received, swallows):
    ports = PortCounters()
    for time in range(8):
        ports.take(HOP.out, time, sent(time), 0)
        ports.take(HOP.into, time, 0, received(time))
    assert ports.swallowing_since(HOP, 7.5) == (2 if swallows else None)
    assert ports.swallowing_since(HOP, 30) is None
    assert ports.rate(HOP.out) == pytest.approx((sent(1) - sent(0)) * 8e-6)
