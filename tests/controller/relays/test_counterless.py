"""A counter of all ones means "not available", and is evidence against no relay."""

from simulation import World

from pricepath.controller.relays.verdicts import judge
from pricepath.mechanisms.replanning.schedule import Route

ROUTE = Route((), 8, ("s", "A", "d"))


def verdict(counts, counterless):
    return judge("A", [(ROUTE, counts)], 9, counterless=counterless).verdict


def test_a_counterless_relay_answers_only_for_a_loss_between_other_counts():
    assert verdict([None, None, 100], "sA") == "unverified"
    assert verdict([10**6, None, None], "Ad") == "unverified"
    assert verdict([10**6, None, 10**6], "A") == "carried"
    assert verdict([10**6, None, 100], "A") == "uncounted"
    assert verdict([10**6, None, None], "d") == "uncounted"


def test_an_honest_relay_on_switches_that_do_not_count_is_paid(tmp_path):
    quirks = {"s1": {"counts": False}, "s2": {"counts": False}}
    flags = ("--mechanism", "vcg", "-o", "reserve=20")
    with World(tmp_path, "line:3", *flags, capacity=100, quirks=quirks) as net:
        net.client.report("s2", cost=1)
        flow = net.book("s1", "s3", 8, 5, duration=1.5)
        assert flow["payouts"]["s2"] > 0 and net.delivers("s1", "s3", 5)
        net.until(lambda: list(net.client.settlements()))
        (row,) = net.client.settlements()
        assert row["verdict"] == "unverified" and row["paid"] == row["promised"] > 0
