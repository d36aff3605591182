"""The planner alone, on random bookings: drafts, and causes that are undone."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest
from calendars import DIAMOND, transfer

from pricepath.mechanisms import Request, create_mechanism
from pricepath.mechanisms.replanning.book import Book
from pricepath.mechanisms.replanning.booking import Booking
from pricepath.mechanisms.replanning.conditions import Conditions, Refused
from pricepath.mechanisms.replanning.planner import Planner
from pricepath.mechanisms.replanning.schedule import clipped, joined
from pricepath.mechanisms.replanning.terms import first_terms
from pricepath.mechanisms.replanning.windows import MaintenanceWindow
from pricepath.mechanisms.replanning.wiring import simulated_wiring

NAMES = ["first-come", "exponential", "market", "split"]


class Plain(Conditions):
    mechanism = None

    def __init__(self, name):
        self.mechanism, self.published = create_mechanism(name, DIAMOND), []

    def observe(self, request, decision):
        pass

    def publish(self, changes):
        self.published += changes


def booked(name, draw):
    """A planner at 50 s, with flows that have begun and flows that have not."""
    book, conditions = Book(simulated_wiring(DIAMOND), 0), Plain(name)
    for id in range(12):
        start, rate = draw.choice([0, 30, 100, 200]), draw.uniform(1, 4)
        request = Request("a", "d", rate, time=0, start=start, duration=draw.randint(100, 400))
        if id % 4 == 0:
            request = transfer(200, rate, 600, time=0)
        if (decision := conditions.mechanism.plan(request, book.calendar)).admitted:
            book.put(Booking(id=id, **first_terms(book, conditions.mechanism, request, decision)))
    planner = Planner(book, conditions)
    planner.run_until(50, book.calendar.advance)
    return planner


def window_on(book, draw, id=1):
    start = draw.choice([50, 120, 250])
    cable = draw.choice([hop for flow in book.flows.values() for hop in flow.schedule[0].hops])
    return MaintenanceWindow(id, start, start + draw.randint(20, 200), cable)


def plans(book):
    now = book.calendar.now
    return {id: (f.state, joined(clipped(f.schedule, now))) for id, f in book.flows.items()}


def loads(book):
    steps = book.calendar.peaks(range(50, 700, 5))
    return steps.reserved.tolist(), steps.usable.tolist()


@pytest.mark.parametrize("name", NAMES)
def test_a_draft_that_is_dropped_leaves_no_trace(name):
    for seed in range(10):
        planner = booked(name, draw := random.Random(seed))
        book, published = planner.book, len(planner.conditions.published)
        before = dict(book.flows), loads(book), book.at_risk(), planner.next_due()
        with suppress(Refused), planner.draft() as draft:
            planner.add_window(draft, window_on(book, draw))
            planner.release(draft, draw.choice([*book.flows]), "", free=False)
            stay = draw.choice([flow for flow in book.flows.values() if flow.request.duration])
            planner.change(draft, stay.id, replace(stay.request, rate=draw.uniform(1, 9)), "")
            assert loads(book) != before[1]
        assert (book.flows, loads(book), book.at_risk(), planner.next_due()) == before
        assert (book.windows, len(planner.conditions.published)) == ({}, published)


@pytest.mark.parametrize("name", NAMES)
def test_windows_that_are_removed_in_any_order_are_forgotten(name):
    moved = 0
    for seed in range(20):
        planner = booked(name, draw := random.Random(seed))
        book = planner.book
        before, costs = plans(book), [flow.cost(50) for flow in book.flows.values()]
        windows = [window_on(book, draw, id) for id in (1, 2)]
        for cause in (planner.add_window, planner.remove_window):
            moved += plans(book) != before
            for window in draw.sample(windows, 2):
                with planner.draft() as draft:
                    cause(draft, window)
                    draft.commit()
                planner.settle()
        assert plans(book) == before, seed
        assert sum(flow.cost(50) for flow in book.flows.values()) == pytest.approx(sum(costs))
    assert moved > 10
