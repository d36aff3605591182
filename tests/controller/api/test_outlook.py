"""The calendar of each link's load and price."""

import re

import pytest
from commands import run
from simulation import T0, World

from pricepath.controller import ApiError
from pricepath.mechanisms import Calendar, Request, create_mechanism
from pricepath.topologies import load_network

HOUR = 3600


def arc(calendar, src, dst):
    return next(link for link in calendar["links"] if (link["from"], link["to"]) == (src, dst))


def test_the_calendar_shows_bookings_prices_and_maintenance_in_their_steps(tmp_path):
    with World(tmp_path, "line:3") as net:
        net.book("s1", "s2", 5, port=5, start=T0 + HOUR, duration=1.5 * HOUR)
        net.client.add_maintenance(T0 + 3.5 * HOUR, T0 + 3.6 * HOUR, link=["s2", "s3"])
        calendar = net.client.calendar(end=T0 + 4 * HOUR, steps=4)
        assert calendar["edges"] == [T0 + hour * HOUR for hour in range(5)]
        booked = arc(calendar, "s1", "s2")
        assert booked["reserved"] == [0, 5, 5, 0]
        quotes = [net.client.quote("s1", "s2", 1, start=t, duration=1) for t in calendar["edges"]]
        assert booked["price"] == pytest.approx([quote["payment"] for quote in quotes[:4]], 1e-3)
        assert booked["price"][1] > 0
        assert arc(calendar, "s2", "s1")["reserved"] == [0] * 4
        closed = arc(calendar, "s3", "s2")
        assert (closed["out"], closed["price"]) == ([3], [0, 0, 0, None])

        table = run(
            "calendar", "--start", f"{T0:.0f}", "--for", "4h", "--api", net.controller.url
        ).stdout
        assert re.search(r"s1 +s2 +2030-03-1.* 10 +5 +0 +1\.6", table)

        net.at(1.5 * HOUR)
        later = net.client.calendar(start=T0, end=T0 + 4 * HOUR, steps=4)
        assert later["edges"] == [T0 + hour * HOUR for hour in (1.5, 2, 3, 4)]
        assert len(net.client.calendar()["edges"]) == 49
        for query, complaint in (
            ({"steps": 241}, "from 1 to 240"),
            ({"steps": "x"}, "from 1 to 240"),
            ({"end": T0}, "in the future"),
            ({"end": T0 + 400 * 86_400}, "366 days"),
        ):
            with pytest.raises(ApiError, match=complaint):
                net.client.calendar(**query)


@pytest.mark.parametrize("name", ["market", "adaptive", "congestion", "split", "qos", "auction"])
def test_a_step_s_prices_are_those_that_the_links_show_when_it_comes(name):
    network = load_network("line:3", capacity=10)
    mechanism, calendar = create_mechanism(name, network), Calendar(network)
    booking = mechanism.plan(Request("s1", "s2", 8, time=0, start=60, duration=60), calendar)
    calendar.book(booking.schedule)
    ahead = mechanism.step_prices(calendar.peaks([0, 60, 120]), 1e-6)
    assert ahead[0] == pytest.approx(mechanism.prices(calendar.loads), 1e-3)
    calendar.advance(60)
    assert ahead[1] == pytest.approx(mechanism.prices(calendar.loads), 0.05)
