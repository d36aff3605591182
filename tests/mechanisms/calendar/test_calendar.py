"""The calendar's loads against a plain list of what is booked."""

import math
import random

import numpy as np
import pytest
from calendars import DIAMOND, path, peak_units, random_piece, units_at

from pricepath.mechanisms import Calendar, Loads, Piece
from pricepath.mechanisms.calendar import blocks

LIMIT = Loads(DIAMOND)._limit


def check_interval(calendar, pieces, start, end):
    peak = calendar.peak(start, end)
    assert peak._booked.tolist() == peak_units(pieces, start, end).tolist()
    assert peak.onward == pytest.approx(peak_units(pieces, start, end, onward=True) / 1e9)
    steps = calendar.steps(start, end)
    expected = np.array([units_at(pieces, moment) for moment in steps.starts])
    assert (steps.booked == expected).all()
    assert (expected.max(axis=0) == peak._booked).all()
    mean = steps.seconds @ np.expm1(2 * expected / LIMIT) / (end - start)
    prices, loads = calendar.mean_exponential(2, start, end)
    assert prices == pytest.approx(mean, abs=1e-11)
    assert (loads._booked == peak._booked).all()


@pytest.mark.parametrize("seed", range(6))
def test_loads_are_exact_through_bookings_releases_and_time(seed, monkeypatch):
    monkeypatch.setattr(blocks, "LEAST_WIDTH", 2)  # Many small blocks, which split and empty.
    draw, calendar, pieces = random.Random(seed), Calendar(DIAMOND), []
    digits, ahead = (0, 9)[seed % 2], (0, 60, 60)[seed % 3]
    for _ in range(500):
        now, action = calendar.now, draw.random()
        start = now + round(draw.uniform(0, ahead), digits) * (draw.random() < 0.8)
        end = start + round(draw.uniform(1, 40), digits)
        if action < 0.6:
            rate = draw.choice([0.1, 0.2, 1 / 3, 2])
            piece = random_piece(draw, start, math.inf if action < 0.02 else end, rate)
            fits = (peak_units([*pieces, piece], start, piece.end) <= LIMIT).all()
            assert calendar.fits([piece]) == fits
            if fits:
                calendar.book([piece])
                pieces.append(piece)
        elif action < 0.75 and pieces:
            calendar.release([pieces.pop(draw.randrange(len(pieces)))])
        elif action < 0.9:
            calendar.advance(now + round(draw.expovariate(1), digits))
            pieces = [piece for piece in pieces if piece.end > calendar.now]
        else:
            check_interval(calendar, pieces, start, end)
        assert (calendar.loads._booked == units_at(pieces, calendar.now)).all()
    assert calendar._blocks.headers[blocks.WHOLE, blocks.BLOCKS] > 2
    for piece in pieces:
        calendar.release([piece])
    assert not calendar.peak(0, math.inf).reserved.any()
    assert not calendar.loads.onward.any()
    assert not len(calendar.moments(0, math.inf))


@pytest.mark.parametrize("gamma", [0.01, 2, 200])
def test_a_steady_load_has_the_price_of_the_curve_to_the_last_digits(gamma):
    calendar = Calendar(DIAMOND)
    for _ in range(999):
        calendar.book([Piece(0, 1, (path([0], 0.01),))])
        prices, loads = calendar.mean_exponential(gamma, 0, 1)
        exponents = gamma / 1e9 / loads.capacity * loads._booked
        assert prices + 1 == pytest.approx(np.exp(exponents), rel=1e-15, abs=0)


def test_booking_and_releasing_are_all_or_nothing():
    calendar, full = Calendar(DIAMOND), (path([0], 10),)
    calendar.book([Piece(5, 6, full)])
    with pytest.raises(ValueError, match="overbook"):
        calendar.book([Piece(0, 2, full), Piece(4, 5.001, full)])
    for wrong in (Piece(4.9, 6, full), Piece(5, 6.1, full), Piece(0, 6, full)):
        with pytest.raises(ValueError, match="not booked"):
            calendar.release([wrong])
    assert calendar.moments(0, 9).tolist() == [5, 6]
    calendar.book([Piece(0, 5, full), Piece(6, math.inf, full)])
    assert not calendar.fits([Piece(1e9, 2e9, (path([0], 1e-6),))])


def test_closures_are_counted_and_failures_last_for_the_repair_time():
    calendar = Calendar(DIAMOND)
    calendar.close([0], 10, 20)
    calendar.close([0, 1], 10, 20)
    calendar.reopen([0, 1], 10, 20)
    calendar.loads.usable[2], calendar.repair_time = False, 5
    steps = calendar.steps(0, 30)
    assert steps.edges.tolist() == [0, 5, 10, 20, 30]
    assert [np.flatnonzero(~row).tolist() for row in steps.usable] == [[2], [], [0], []]
    assert np.flatnonzero(~calendar.peak(4, 11).usable).tolist() == [0, 2]
    assert calendar.peak(5, 10).usable.all()
    with pytest.raises(ValueError, match="not closed"):
        calendar.reopen([1], 10, 20)
    calendar.advance(20)
    calendar.reopen([0], 10, 20)  # It is over, so there is nothing to take back.
