from dataclasses import replace

import pytest

from pricepath.mechanisms.registry import BUILT_IN
from pricepath.testbed import generate_bookings, generate_requests, simulate
from pricepath.testbed.reports.link_history import link_history
from pricepath.topologies import load_network

RING = load_network("ring:4")
TRACES = {
    "for good": generate_requests(RING, 60),
    "durations": generate_requests(RING, 200, duration=50, load=1),
    "calendar": generate_bookings(RING, 60, days=1, load=2, windows=0.2),
}


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("mechanism", BUILT_IN)
def test_playing_a_run_back_reaches_its_peak(mechanism, trace):
    auctioned = mechanism in ("auction", "vcg")
    requests = [request for request in TRACES[trace] if not (auctioned and request.volume)]
    result = simulate(RING, requests, mechanism)
    history = link_history(RING, result)
    assert history.peak_utilization.max() == pytest.approx(result.peak_utilization)
    assert history.timed == (trace != "for good") and history.moments == sorted(history.moments)


def test_the_prices_played_back_are_those_that_a_learning_mechanism_charged():
    link = load_network("line:2")
    trace = [request for request in generate_requests(link, 200) if request.src == "s1"]
    one_way = replace(link, links=[replace(link.links[0], directed=True)])
    result = simulate(one_way, trace, "adaptive:horizon=100")
    posted = link_history(one_way, result).mean_prices
    asked = [
        (posted[number - 1], (decision.asking or decision.payment) / trace[number].rate)
        for number, decision in enumerate(result.decisions)
        if number and decision.reason != "capacity"
    ]
    assert len(asked) > 50
    assert [price for price, _ in asked] == pytest.approx([paid for _, paid in asked])
