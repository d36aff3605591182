"""Tenants who ask for a quote first, and then offer no more than they must."""

from dataclasses import replace

import pytest

from pricepath.mechanisms import Calendar, create_mechanism
from pricepath.testbed import generate_bookings, simulate
from pricepath.topologies import load_network


@pytest.mark.parametrize("margin", [1.002, 1.5])
def test_prices_hold_when_every_value_only_repeats_the_quote(margin):
    network = load_network("ring:4", capacity=100)
    requests = generate_bookings(network, days=2, load=1.5, seed=3)
    market, calendar = create_mechanism("market", network), Calendar(network)
    welfare = revenue = 0
    for request in requests:
        calendar.advance(request.time)
        if (quote := market.plan(request, calendar)).admitted:  # The others are never heard of.
            calendar.book(quote.schedule)
            welfare, revenue = welfare + request.worth, revenue + quote.total
            offer = replace(request, value=quote.payment * margin)
            (market.observe(offer, quote, calendar.loads) or bool)()
    honest, unpriced = (simulate(network, requests, name) for name in ("market", "first-come"))
    assert revenue > 0.5 * honest.revenue
    assert welfare - unpriced.welfare > 0.5 * (honest.welfare - unpriced.welfare) > 0
