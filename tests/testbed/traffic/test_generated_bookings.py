"""Generated days of bookings."""

import numpy as np
import pytest

from pricepath.mechanisms.search.graph import Graph
from pricepath.testbed import generate_bookings
from pricepath.testbed.traffic.matrices import MatrixSeries
from pricepath.topologies import InputError, load_network

RING = load_network("ring:5")
DAY = 86_400


def begins(request):
    return request.time if request.start is None else request.start


def stay(request):
    return request.duration or request.volume / 125_000 / request.rate


def two_half_days():
    rates = np.zeros((2, 5, 5))
    rates[0, 0, 2], rates[1, 3, 1] = 1, 3
    names = tuple(node.name for node in RING.nodes)
    return MatrixSeries(names, np.array([0, DAY / 2]), rates, DAY / 2)


def test_a_week_has_the_load_the_shares_and_the_rhythm_asked_for():
    trace = generate_bookings(RING, load=0.8, windows=0.1, tenants=3)
    graph = Graph(RING)
    offered = sum(r.rate * stay(r) * graph.fewest_hops(r) for r in trace)
    assert offered / (7 * DAY) == pytest.approx(0.8 * 10 * 100, rel=1e-6)
    assert np.mean([r.rate for r in trace]) == pytest.approx(100 / 20, rel=0.05)
    assert [r.time for r in trace] == sorted(r.time for r in trace)
    assert np.mean([begins(r) > r.time for r in trace]) == pytest.approx(0.6, abs=0.03)
    assert np.mean([r.volume is not None for r in trace]) == pytest.approx(0.3, abs=0.03)
    assert np.mean([r.deadline is not None for r in trace]) == pytest.approx(0.4, abs=0.03)
    assert {r.tenant for r in trace} == {"tenant1", "tenant2", "tenant3"}
    hours = np.bincount([int(begins(r) // 3600) for r in trace]).reshape(7, 24)
    assert hours[:, 13:17].sum() > 1.9 * hours[:, 1:5].sum()
    assert hours[5:].mean() / hours[:5].mean() == pytest.approx(0.7, abs=0.06)


def test_matrices_settle_who_asks_and_when():
    trace = generate_bookings(RING, 2000, matrices=two_half_days())
    kinds = [(r.src, r.dst, begins(r) // (DAY / 2)) for r in trace]
    assert set(kinds) == {("s1", "s3", 0), ("s4", "s2", 1)}
    assert kinds.count(("s1", "s3", 0)) == pytest.approx(500, abs=60)
    early = generate_bookings(RING, 50, matrices=two_half_days(), days=0.25)
    assert max(map(begins, early)) < DAY / 4


def test_a_shorter_period_compresses_the_same_traffic():
    real, short = (generate_bookings(RING, 100, days=2, period=p) for p in (DAY, DAY / 1000))
    for slow, quick in zip(real, short, strict=True):
        assert (slow.src, slow.dst, slow.tenant) == (quick.src, quick.dst, quick.tenant)
        scaled = (slow.rate, slow.time / 1000, stay(slow) / 1000)
        assert (quick.rate, quick.time, stay(quick)) == pytest.approx(scaled, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [
        ({"transfers": 0.8, "windows": 0.5}, "add up to 1.3"),
        ({"ahead": 60}, "ahead"),
        ({"days": 0}, "days"),
        ({"days": 2, "matrices": two_half_days()}, "cover 1 days, not 2"),
    ],
)
def test_a_shape_that_makes_no_sense_is_refused(shape, complaint):
    with pytest.raises(InputError, match=complaint):
        generate_bookings(RING, 10, **shape)
