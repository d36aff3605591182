"""Changing or renewing a booking while something stands in its way."""

import json
import signal

import pytest
from simulation import T0
from situations import (
    HOUR,
    STAYS,
    TRANSFERS,
    book,
    has_rules,
    is_carried,
    seconds_with_a_path,
    world,
)

from pricepath.controller import ApiError
from pricepath.mechanisms.market.memory import recalled

LINK, SWITCH = {"link": ["s1", "s2"]}, {"switch": "s2"}


def assert_down_and_free(net, flow, until):
    charge = net.client.flow(flow["id"])["charge"]
    for moment in (net.now - T0, until):
        net.at(moment)
        shown = net.client.flow(flow["id"])
        assert (shown["state"], shown["charge"]) == ("down", pytest.approx(charge))
    assert not has_rules(net, flow)  # Relays' rules stay until their counters have been read.


@pytest.mark.parametrize("name, kind", STAYS + TRANSFERS)
def test_a_flow_without_its_host_stays_down_and_free_when_it_is_changed(tmp_path, name, kind):
    with world(tmp_path, "line:3", name) as net:
        flow = book(net, kind, "s1", "s3", 2, 5)
        longer = {"deadline": T0 + 3 * HOUR} if kind == "transfer" else {"duration": 2 * HOUR}
        for host, less, more in (("s3", 1.9, {"rate": 3}), ("s1", 1.8, longer)):
            net.at(net.now - T0 + 10)
            net.unplug(host)
            for terms in ({"rate": less}, {"value": 1e9}, {"name": host}, more):
                assert net.client.change(flow["id"], **terms)["admitted"] or terms is more
                assert_down_and_free(net, flow, until=net.now - T0 + 20)
            net.plug(host)
            assert is_carried(net, flow)


@pytest.mark.parametrize("kind", ["stay", "circuit", "protected"])
@pytest.mark.parametrize("host", ["s1", "s2"])
def test_a_flow_without_its_host_stays_down_and_free_when_it_is_renewed(tmp_path, kind, host):
    with world(tmp_path, "ring:3", "market") as net:
        flow = book(net, kind, "s1", "s2", 2, 5, duration=None)
        net.at(10)
        net.unplug(host)
        assert_down_and_free(net, flow, until=2.5 * HOUR)
        net.plug(host)
        assert is_carried(net, flow)


@pytest.mark.parametrize("name, kind", STAYS)
@pytest.mark.parametrize("start, closed", [(0, LINK), (100, SWITCH)])
def test_a_change_does_not_forget_the_time_that_maintenance_strands(
    tmp_path, name, kind, start, closed
):
    with world(tmp_path, "line:3", name) as net:
        flow = book(net, kind, "s1", "s3", 2, 5, start=start)
        window = net.client.add_maintenance(T0 + 1200, T0 + 1800, **closed)
        assert window["stranded"] == [flow["id"]]
        assert net.client.change(flow["id"], rate=1)["admitted"]
        assert net.client.flow(flow["id"])["at_risk"]
        net.client.remove_maintenance(window["id"])
        assert seconds_with_a_path(net, flow) == HOUR
        assert not net.client.flow(flow["id"])["at_risk"]
        net.at(1500)
        assert is_carried(net, flow)
        net.at(2 * HOUR)
        past = net.client.past_flow(flow["id"])
        assert past["held"] == pytest.approx(HOUR)
        assert past["charge"] <= flow["total"] + 1e-6


@pytest.mark.parametrize("name, kind", STAYS)
@pytest.mark.parametrize("start, closed", [(0, LINK), (100, SWITCH)])
def test_asking_for_less_is_not_refused_for_a_stranded_end(tmp_path, name, kind, start, closed):
    with world(tmp_path, "line:3", name) as net:
        flow = book(net, kind, "s1", "s3", 2, 5, start=start, value=1e6)
        net.client.add_maintenance(T0 + start + 3000, T0 + start + HOUR, **closed)
        total = flow["total"]
        for terms in ({"value": 5e5}, {"rate": 1}, {"duration": 3300}, {"duration": 2000}):
            changed = net.client.change(flow["id"], **terms)
            assert changed["admitted"], (terms, changed)
            assert changed["total"] <= total + 1e-6
            total = changed["total"]


@pytest.mark.parametrize("name, kind", STAYS + TRANSFERS)
@pytest.mark.parametrize("trouble", ["cut", "maintenance"])
def test_asking_for_less_costs_no_more_while_the_path_is_out(tmp_path, name, kind, trouble):
    with world(tmp_path, "ring:5", name) as net:
        for number, (src, dst, rate) in enumerate([("s1", "s2", 1), ("s5", "s4", 5)], 1):
            assert book(net, "stay", src, dst, rate, number, duration=4 * HOUR)["admitted"]
        flow = book(net, kind, "s1", "s2", 2, 5, start=HOUR)
        assert flow["paths"][0]["nodes"] == ["s1", "s2"]
        if trouble == "cut":
            net.cut(0)
        else:
            net.client.add_maintenance(T0 + HOUR, T0 + 3 * HOUR, **LINK)
        # A transfer at a lower rate needs more time, which is not asking for less.
        less = {"value": flow["total"] * 1.01} if kind == "transfer" else {"rate": 1.8}
        changed = net.client.change(flow["id"], **less)
        assert changed["admitted"] and changed["total"] <= flow["total"] + 1e-6
        net.at(1.5 * HOUR)
        assert is_carried(net, flow)
        net.at(3 * HOUR)
        assert net.client.past_flow(flow["id"])["charge"] <= flow["total"] + 1e-6


@pytest.mark.parametrize("name, kind", TRANSFERS)
@pytest.mark.parametrize("trouble", ["cut", "maintenance"])
def test_a_fault_does_not_make_it_dearer_to_slow_a_transfer(tmp_path, name, kind, trouble):
    def total(trouble):
        with world(tmp_path / str(trouble), "ring:5", name) as net:
            for number, (src, dst, rate) in enumerate([("s1", "s2", 1), ("s5", "s4", 5)], 1):
                assert book(net, "stay", src, dst, rate, number, duration=4 * HOUR)["admitted"]
            flow = book(net, kind, "s1", "s2", 2, 5, start=HOUR)
            if trouble == "cut":
                net.cut(0)
            elif trouble:
                net.client.add_maintenance(T0 + HOUR, T0 + 3 * HOUR, **LINK)
            slowed = net.client.change(flow["id"], rate=1.8)
            net.at(3 * HOUR)
            ended = net.client.past_flow(flow["id"])
            assert ended["held"] >= HOUR * 2 / 1.8 - 1e-3
            assert ended["charge"] == pytest.approx(slowed["total"])
            return slowed["total"]

    assert total(trouble) <= total(None) + 1e-6


def accepted(call):
    try:
        return call()["admitted"]
    except ApiError as error:
        assert error.status == 409
        return False


@pytest.mark.parametrize("name", ["first-come", "exponential", "market"])
@pytest.mark.parametrize("start", [70, 50, 110])
def test_a_stay_in_the_pause_of_a_transfer_gets_one_answer(tmp_path, name, start):
    with world(tmp_path, "line:2", name) as net:
        blocker = book(net, "stay", "s1", "s2", 10, 1, start=60, duration=60)
        transfer = book(net, "transfer", "s1", "s2", 2, 5, duration=120, deadline=T0 + 180)
        net.client.release(blocker["id"])
        pieces = net.client.flow(transfer["id"])["schedule"]
        assert [(p["start"] - T0, p["end"] - T0) for p in pieces] == [(0, 60), (120, 180)]

        if posted := accepted(
            lambda: book(net, "stay", "s1", "s2", 1, 5, start=start, duration=30)
        ):
            net.client.release(net.client.flows()[-1]["id"])
        stay = book(net, "stay", "s1", "s2", 1, 5, start=1000, duration=30)
        assert accepted(lambda: net.client.change(stay["id"], start=T0 + start)) == posted
        assert start == 70 or not posted
        for moment, flow in ((30, transfer), (80, posted and stay), (150, transfer)):
            net.at(moment)
            assert not flow or is_carried(net, flow)


@pytest.mark.parametrize(
    "terms, restart",
    [({"rate": 399}, False), ({"rate": 401}, True), ({"start": T0 + 7 * HOUR}, False)],
)
def test_the_market_forgets_a_booking_that_is_changed_and_then_cancelled(tmp_path, terms, restart):
    def learned(folder, *changes):
        with world(folder, "line:2", "market", capacity=1000) as net:
            flow = book(net, "stay", "s1", "s2", 400, 1, start=6 * HOUR, value=1e5)
            for change in changes:
                assert net.client.change(flow["id"], **change)["admitted"]
            if restart:
                net.restart(signal.SIGTERM)
            paid = net.client.release(flow["id"])["charge"] / flow["total"]
            for number in range(2, 22):
                book(net, "stay", "s1", "s2", 20, number, start=6 * HOUR, value=40 + number)
            net.wait(1)
            ((memory,),) = net.query("SELECT value FROM facts WHERE kind = 'memory'")
            records = recalled(json.loads(memory)).records
            price = net.client.quote("s1", "s2", 50, start=T0 + 6 * HOUR, duration=HOUR)["payment"]
            return paid, records["weight"][records["rate"] > 100].sum(), price

    paid, weight, price = learned(tmp_path / "changed", terms)
    assert weight == pytest.approx(paid, abs=1e-4)  # It counts only for the share that was a fee.
    assert paid < 0.01
    assert learned(tmp_path / "unchanged") == (0, 0, pytest.approx(price, rel=0.01))
