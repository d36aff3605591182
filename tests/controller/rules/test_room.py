"""Room for rules and meters is capacity, and a flow is up only on rules that are confirmed."""

from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import pytest
from scripted_switch import message
from scripted_tables import Refused
from simulation import World

from pricepath.controller import ApiError
from pricepath.controller.framework import ofp
from pricepath.topologies import Link, Network

# Three ways from s1 to s2, each a hop longer than the last.
WAYS = SHORT, MIDDLE, LONG = [["s1", *via.split(), "s2"] for via in ("s3", "s4 s5", "s6 s7 s8")]
NETWORK = Network([Link(a, b, 100) for way in WAYS for a, b in pairwise(way)])
FLAGS = ("--unreserved", "drop", "--switch-timeout", 2, "--mechanism", "first-come")


@pytest.fixture
def net(tmp_path):
    with World(tmp_path, NETWORK, *FLAGS) as net:
        yield net


def state(net, name):
    return next(one["state"] for one in net.client.switches() if one["name"] == name)


def reconnect(net, name):
    net.switches[name].disconnect()
    net.until(lambda: state(net, name) == "disconnected")
    net.switches[name].connect(net.port)
    net.until(lambda: state(net, name) == "ready")


def leave_room(net, name, rules, *, stated):
    switch = net.switches[name]
    switch.states_limits = stated
    # The limit is for each table, and only the first is to fill.
    while len(switch.select(0)) + rules < max(len(switch.select(table)) for table in (1, 2)):
        net.book(name, "s1", 0.01, 60000 + len(switch.select(0)))
    switch.max_rules = len(switch.select(0)) + rules
    reconnect(net, name)


def way(answer):
    return answer["paths"][0]["nodes"]


@contextmanager
def deaf_to_rules(net, *names, then=lambda: None):
    """Each falls silent at the first rule that it is sent, and joins the list that is given."""
    silent = []

    def intercept(name, kind, xid, body):
        if kind == ofp.OFPT_FLOW_MOD:
            net.switches[name].connection.unread.appendleft(message(kind, xid, body))
            net.silence(name)
            silent.append(name)
            if len(silent) == len(names):
                then()
        return kind == ofp.OFPT_FLOW_MOD

    for name in names:
        net.switches[name].intercept = partial(intercept, name)
    yield silent
    for name in names:
        net.switches[name].intercept = None
        net.wake(name)


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "learned"])
def test_the_same_call_goes_round_a_full_switch_and_quotes_agree(net, stated):
    leave_room(net, "s3", 2, stated=stated)
    flows = [net.book("s1", "s2", 1, port, key=f"{stated}{port}") for port in (1, 2, 3)]
    assert list(map(way, flows)) == [SHORT, SHORT, MIDDLE]
    assert all(net.delivers("s1", "s2", port) for port in (1, 2, 3))
    assert net.book("s1", "s2", 1, 3, key=f"{stated}3")["id"] == flows[2]["id"]
    assert flows[2]["id"] == flows[1]["id"] + (1 if stated else 2)
    udp = {"protocol": "udp"}
    assert way(net.client.quote("s1", "s2", 1, match=udp)) == MIDDLE
    for answer in (net.client.quote("s1", "s2", 1, max_hops=2), net.book("s3", "s2", 1, 4)):
        assert answer["reason"] == "capacity"
        assert answer["note"] == "switch s3 has no room for its rules"
    net.client.release(flows[0]["id"])
    assert way(net.book("s1", "s2", 1, 5, "tcp")) == MIDDLE  # It needs two rules.
    assert way(net.client.quote("s1", "s2", 1, match=udp)) == SHORT


def test_a_batch_fills_tables_of_unknown_size_exactly(net):
    leave_room(net, "s3", 3, stated=False)
    leave_room(net, "s5", 4, stated=False)
    ends = {"src": "s1", "dst": "s2", "rate": 1}
    asked = [ends | {"match": {"protocol": "udp", "dst_port": port}} for port in range(1, 11)]
    answers = net.client.request_many(asked)
    assert Counter(len(way(answer)) for answer in answers) == {3: 3, 4: 4, 5: 3}
    assert all(net.delivers("s1", "s2", port) for port in range(1, 11))


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "learned"])
def test_a_switch_with_no_meter_left_starts_no_flow_until_one_ends(net, stated):
    switch = net.switches["s3"]
    switch.max_meters, switch.states_limits = len(switch.meters) + 1, stated
    reconnect(net, "s3")
    first = net.book("s3", "s2", 1, 1)
    for answer in (net.book("s3", "s2", 1, 2), net.client.quote("s3", "s2", 1)):
        assert answer["note"] == "switch s3 has no room for its meters"
    assert way(net.book("s1", "s2", 1, 2)) == SHORT
    net.client.release(first["id"])
    assert net.book("s3", "s2", 1, 2)["admitted"]


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "learned"])
def test_a_flow_moves_round_a_full_switch_and_within_its_own_room_on_another(net, stated):
    flow = net.book("s1", "s2", 1, 1)
    leave_room(net, "s4", 0, stated=stated)
    leave_room(net, "s2", 0, stated=stated)
    net.set_link(1, up=False)

    def moved():
        assert net.paths()[flow["id"]] == LONG and net.delivers("s1", "s2", 1)

    net.eventually(moved)


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "learned"])
def test_a_booking_that_finds_a_table_full_at_its_start_gets_the_first_room(net, stated):
    switch = net.switches["s3"]
    switch.max_meters, switch.states_limits = len(switch.meters) + 1, stated
    reconnect(net, "s3")
    later, first = net.book("s3", "s2", 1, 2, hold=600), net.book("s3", "s2", 1, 1)
    assert net.client.commit(later["id"])["state"] == "down"
    net.client.release(first["id"])
    assert net.client.flow(later["id"])["state"] == "up" and net.delivers("s3", "s2", 2)


def test_a_rule_whose_meter_was_wiped_does_not_make_its_table_seem_full(net):
    flow, switch = net.book("s1", "s2", 1, 1), net.switches["s1"]

    def as_open_vswitch(kind, *_):
        if kind == ofp.OFPT_FLOW_MOD and not switch.meters:
            raise Refused(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER)

    switch.intercept = as_open_vswitch
    switch.meters.clear()
    net.set_link(1, up=False)

    def moved():
        assert net.paths()[flow["id"]] == MIDDLE and net.delivers("s1", "s2", 1)

    net.eventually(moved)
    switch.intercept = None
    net.cut(1, up=True)
    moved()
    assert "OFPMMFC_INVALID_METER" in net.log()
    assert all(net.book("s1", "s2", 1, port)["admitted"] for port in (2, 3))


def test_a_booking_never_passes_a_switch_that_fell_silent_in_a_release(net):
    first = net.book("s1", "s2", 1, 1)
    booking = {"src": "s1", "dst": "s2", "rate": 1, "match": {"protocol": "udp", "dst_port": 2}}
    with deaf_to_rules(net, "s3"):
        calls = [("DELETE", f"/v1/flows/{first['id']}", None), ("POST", "/v1/flows", booking)]
        _, (_, answer, _) = net.controller.send_together(calls)
        assert way(answer) == MIDDLE and net.delivers("s1", "s2", 2)
        assert state(net, "s3") == "silent" and net.client.health()["status"] == "degraded"


def test_a_booking_through_a_silent_switch_leaves_nothing(net):
    with deaf_to_rules(net, "s3"), pytest.raises(ApiError, match="s3 did not answer"):
        net.book("s1", "s2", 1, 1)
    assert net.paths() == {} and not net.switches["s1"].cookies()


@pytest.mark.parametrize(("silent", "then"), [(["s4"], LONG), (["s4", "s7"], SHORT)])
def test_the_old_path_carries_a_flow_until_a_new_one_is_confirmed(net, silent, then):
    flow, arrived = net.book("s1", "s2", 1, 1), []
    for switch in net.switches.values():
        # Only a message changes a table, so this tries every state that the tables pass through.
        def take(*message, take=switch.take):
            take(*message)
            arrived.append(net.delivers("s1", "s2", 1))

        switch.take = take
    with deaf_to_rules(net, *silent, then=lambda: net.connect("s3", wait=False)) as asked:
        net.disconnect("s3")  # It still forwards.
        net.until(lambda: asked == silent)
        assert net.paths() == {flow["id"]: then}
        assert len(arrived) > 20 and all(arrived)


def test_a_flow_with_no_confirmed_path_is_down(net):
    flow = net.book("s1", "s2", 1, 1, max_hops=3)
    with deaf_to_rules(net, "s4") as asked:
        net.cut(0)
        assert asked and net.paths() == {flow["id"]: []}

    def up_again():
        assert net.paths() == {flow["id"]: MIDDLE} and net.delivers("s1", "s2", 1)

    net.eventually(up_again)


@pytest.mark.parametrize("mechanism", [["split"], ["vcg", "-o", "reserve=20"]], ids=lambda m: m[0])
def test_mechanisms_that_split_flows_go_round_a_full_switch_too(tmp_path, mechanism):
    with World(tmp_path, NETWORK, "--unreserved", "drop", "--mechanism", *mechanism) as net:
        leave_room(net, "s3", 1, stated=True)  # Enough for a whole flow, but not for a share.
        flow = net.book("s1", "s2", 170, 1)
        assert sorted(path["nodes"] for path in flow["paths"]) == [MIDDLE, LONG]
        assert net.delivers("s1", "s2", 1)
