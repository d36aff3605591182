"""Faults that the seeded run has found, each cut down to the few steps that show it."""

import json

import pytest
from simulation import T0, World, spans

from pricepath.controller import ApiError

RELAYS = {
    "nodes": [{"name": "s1"}, {"name": "s2", "cost": 1, "prior": {"uniform": [0, 5]}}],
    "links": [
        {"from": "s1", "to": "s2", "capacity": 10},
        {"from": "s2", "to": "s3", "capacity": 10},
    ],
}


@pytest.fixture
def net(tmp_path):
    """A ring of four with a chord, link 4, from s1 to s3."""
    pairs = ("12", "23", "34", "41", "13")
    links = [{"from": f"s{a}", "to": f"s{b}", "capacity": 10} for a, b in pairs]
    (tmp_path / "net.json").write_text(json.dumps({"links": links}))
    with World(tmp_path, str(tmp_path / "net.json"), "net.json", "--mechanism", "index") as net:
        yield net


@pytest.fixture
def relayed(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(RELAYS))
    with World(tmp_path, "line:3", "net.json", "--mechanism", "vcg") as net:
        yield net


def plan(net, flow):
    return spans(net.client.flow(flow["id"]))


def test_a_step_back_after_a_restart_bills_no_time_that_has_not_come(net):
    flow = net.book("s1", "s2", 2, 5, duration=600)
    net.wait(2)
    net.restart()
    net.step_clock(-100)
    net.unplug("s2")
    assert net.client.flow(flow["id"])["held"] <= 2


def test_a_crash_soon_after_the_first_flow_leaves_its_outage_free(net):
    flow = net.book("s1", "s2", 2, 5, duration=600)
    net.crash()
    net.set_link(0, up=False)
    net.wait(100)
    net.restart()
    assert net.client.flow(flow["id"])["held"] == 0


def test_a_cancelled_window_returns_a_flow_that_had_followed_its_host(net):
    flow = net.book("10.0.0.1", "10.0.0.2", 2, 5, duration=600)
    net.move("s2", "s3")
    before = plan(net, flow)
    window = net.client.add_maintenance(None, T0 + 1000, link=4)
    assert plan(net, flow) != before
    net.restart()
    net.client.remove_maintenance(window["id"])
    assert plan(net, flow) == before


def test_a_window_is_undone_after_a_step_of_the_clock(net):
    flow = net.book("s1", "s3", 2, 5)
    window = net.client.add_maintenance(T0 + 100, T0 + 200, link=4)
    net.step_clock(-20)
    net.client.remove_maintenance(window["id"])
    assert plan(net, flow) == [(-20, None, "s1", "s3")]


def test_a_renewal_keeps_off_agreed_routes_that_new_terms_avoid(tmp_path):
    with World(tmp_path, "line:2", "--mechanism", "market:term=100") as net:
        flow = net.book("s1", "s2", 2, 5)
        net.cut(0)
        net.client.change(flow["id"], avoid=[["s1", "s2"]])
        net.at(90)
        assert plan(net, flow) == [(0, 200)]


def test_a_former_backup_that_new_terms_avoid_is_not_in_the_way_of_another(net):
    flow = net.book("s1", "s2", 2, 5, protect=True)
    net.cut(4)
    net.cut(0)
    net.client.change(flow["id"], avoid=["s4"], rate=1)
    net.cut(0, up=True)
    net.cut(4, up=True)
    net.wait(2)
    assert net.client.flow(flow["id"])["protected"]


def test_a_transfers_new_value_must_cover_what_it_has_missed(net):
    flow = net.book("s1", "s2", 2, 5, volume=25e6, deadline=T0 + 100, max_hops=1)
    net.cut(0)
    net.at(90)
    refusal = net.client.change(flow["id"], value=flow["payment"] / 2)
    assert (refusal["reason"], refusal["asking"]) == ("price", pytest.approx(flow["payment"]))


def test_a_protected_flow_can_follow_its_host_to_the_other_ones_switch(net):
    flow = net.book("10.0.0.1", "10.0.0.2", 2, 5, duration=600, protect=True)
    net.move("s2", "s1")
    net.wait(2)
    assert plan(net, flow) == [(0, 600, "s1")]


def test_the_rest_of_a_gap_is_tried_on_another_path(net):
    flow = net.book("s1", "s3", 4, 5, duration=100)
    net.book("s1", "s2", 7, 6, start=T0 + 30, duration=100, max_hops=1)
    net.book("s1", "s4", 7, 7, duration=30, max_hops=1)
    net.cut(4)
    assert plan(net, flow) == [(0, 30, "s1", "s2", "s3"), (30, 100, "s1", "s4", "s3")]


@pytest.mark.parametrize("cause", ["clock step", "change"])
def test_a_relayed_flow_keeps_its_rules_and_its_account_over_a_restart(relayed, cause):
    flow = relayed.book("s1", "s3", 2, 5, duration=600)
    relayed.wait(10)
    if cause == "clock step":
        relayed.step_clock(100)
    else:
        relayed.crash(1, stored=True)
        with pytest.raises(ApiError):
            relayed.client.change(flow["id"], duration=500)
    relayed.restart()
    relayed.wait(20)
    assert relayed.delivers("s1", "s3", 5)
    relayed.client.release(flow["id"])
    relayed.wait(5)
    (settlement,) = relayed.client.settlements()
    assert settlement["promised"] == pytest.approx(flow["payouts"]["s2"] * 30)
