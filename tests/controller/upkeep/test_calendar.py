"""Bookings over time, through the real controller, on a clock that the tests set."""

import json
import os
import signal
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from commands import refusal, run
from scripted_tables import Refused
from simulation import T0, World, spans
from triangle import DETOUR, DIRECT, MBIT, TRIANGLE, error

from pricepath.controller.framework import ofp
from pricepath.topologies import Link, Network
from pricepath.topologies.formats.native import network_document


def test_an_advance_booking_has_rules_and_a_charge_only_in_its_time(net):
    net.book("s1", "s2", 5, 1, max_hops=1)
    flow = net.book("s1", "s2", 2, 2, start="2030-03-17T18:47:40+01:00", duration=30, max_hops=1)
    assert (flow["state"], spans(flow)) == ("scheduled", [(60, 90, *DIRECT)])
    assert flow["total"] == pytest.approx(30 * 2 * (7**0.5 - 1)) and flow["unit"] == "second"
    for moment, state in ((59.9, "scheduled"), (60, "up"), (89.9, "up"), (90, "expired")):
        net.at(moment)
        assert (net.state(flow), net.delivers("s1", "s2", 2)) == (state, state == "up")
    (past,) = (one for one in net.client.history() if one["id"] == flow["id"])
    assert (past["held"], past["charge"]) == (30, pytest.approx(flow["total"]))


def test_what_was_promised_for_later_is_not_given_to_a_request_now(net):
    start = datetime.fromtimestamp(T0 + 60, UTC)
    net.book("s1", "s2", 8, 1, start=start, duration=30, max_hops=1)
    assert net.book("s1", "s2", 5, 2, max_hops=1)["reason"] == "capacity"
    assert net.book("s1", "s2", 5, 2, max_hops=1, duration=60.5)["reason"] == "capacity"
    assert net.book("s1", "s2", 5, 2, max_hops=1, duration=60)["state"] == "up"
    net.book("s1", "s3", 10, 3, max_hops=1)
    steps = net.client.availability("s1", "s2", end=T0 + 100)
    assert [(step["start"] - T0, step["rate"]) for step in steps] == [(0, 5), (60, 2), (90, 10)]


def test_one_match_can_be_booked_for_times_that_do_not_overlap(net):
    first = net.book("s1", "s2", 10, 1, duration=60)
    assert net.book("s1", "s2", 1, 1, start=T0 + 59, duration=9)["reason"] == "overlap"
    assert net.book("s1", "s2", 1, 1, deadline=T0 + 50, duration=9)["reason"] == "overlap"
    second = net.book("s1", "s2", 10, 1, start=T0 + 60, duration=60)
    assert net.client.change(first["id"], duration=61)["admitted"] is False
    net.at(60)
    assert (net.state(first), net.state(second)) == ("expired", "up")


def test_a_transfer_pauses_for_a_booking_and_names_its_earliest_finish(net):
    net.book("s1", "s2", 10, 1, start=T0 + 10, duration=20, max_hops=1)
    terms = {"volume": 200 * MBIT, "max_hops": 1}
    late = net.book("s1", "s2", 10, 2, deadline=T0 + 39, **terms)
    assert late["earliest_finish"] == T0 + 40 and "finish is 2030-03-17T17:47:20Z" in late["detail"]
    flow = net.book("s1", "s2", 10, 2, deadline=T0 + 40, **terms)
    assert spans(flow) == [(0, 10, *DIRECT), (30, 40, *DIRECT)] and flow["unit"] == "transfer"
    for moment in (10, 30, 40):
        net.at(moment)
        net.assert_sound()
    assert net.events(flow) == ["admitted", "paused", "started", "expired"]


def test_a_transfer_ends_once_its_volume_has_passed(net):
    flow = net.book("s1", "s2", 0.001, 1, volume=5000, deadline=T0 + 100)
    assert all(net.delivers("s1", "s2", 1, size=1000) for _ in range(4))

    def counted():
        assert net.client.flow(flow["id"])["measured"] is not None

    net.eventually(counted)
    assert net.state(flow) == "up" and net.delivers("s1", "s2", 1, size=1000)

    def completed():
        assert net.state(flow) == "completed"

    net.eventually(completed)


def test_a_hold_keeps_room_and_price_without_rules_until_it_is_committed_or_lapses(net):
    net.book("s1", "s2", 1, 9, max_hops=1)
    kept, dropped = (net.book("s1", "s2", 4, p, hold=20, duration=99, max_hops=1) for p in (1, 2))
    assert (kept["state"], kept["lapses"]) == ("pending", T0 + 20)
    assert not net.delivers("s1", "s2", 1)
    assert net.book("s1", "s2", 2, 3, max_hops=1)["reason"] == "capacity"
    net.at(19)
    for _ in range(2):
        firm = net.client.commit(kept["id"])
        assert (firm["state"], firm["payment"], firm["charge"]) == ("up", kept["payment"], 0)
    net.at(20)
    status, message = error(net.client.commit, dropped["id"])
    assert status == 409 and "lapsed" in message
    assert net.book("s1", "s2", 5, 3, max_hops=1)["admitted"]
    assert error(net.book, "s1", "s2", 1, 4, hold=901) == (422, "hold must be at most 900, not 901")


def test_a_change_is_all_or_nothing_and_what_it_adds_costs_what_a_new_request_would(net):
    net.book("s1", "s2", 1, 9, max_hops=1)
    flow = net.book("s1", "s2", 3, 1, duration=100, max_hops=1)
    net.at(40)
    before = net.client.flow(flow["id"])
    assert net.client.change(flow["id"], rate=9.5)["reason"] == "capacity"
    assert net.client.change(flow["id"], rate=5, value=flow["payment"])["reason"] == "price"
    assert "has begun" in net.client.change(flow["id"], start=T0 + 50)["detail"]
    for terms in ({}, {"rate": None}, {"rate": -1}, {"duration": 30}, {"volume": 5}):
        assert error(net.client.change, flow["id"], **terms)[0] == 422
    assert net.client.flow(flow["id"])["schedule"] == before["schedule"]
    more = net.client.quote("s1", "s2", 2, duration=60, max_hops=1)
    changed = net.client.change(flow["id"], rate=5)
    assert changed["total"] == pytest.approx(flow["total"] + more["total"])
    assert 5000 in [meter.rate for meter in net.switches["s1"].meters.values()]
    assert spans(net.client.change(flow["id"], duration=200)) == [(40, 200, *DIRECT)]
    later = net.book("s1", "s2", 1, 2, start=T0 + 500, duration=10)
    assert net.client.change(later["id"], start=T0 + 40)["state"] == "up"


def test_a_flow_that_pays_once_pays_only_for_what_a_change_adds(net):
    net.book("s1", "s2", 1, 9, max_hops=1)
    flow = net.book("s1", "s2", 3, 1, max_hops=1)
    more = net.client.quote("s1", "s2", 2, max_hops=1)["payment"]
    for rate in (5, 1):
        assert net.client.change(flow["id"], rate=rate)["charge"] == pytest.approx(
            flow["payment"] + more
        )
    ahead = net.book("s1", "s2", 1, 2, start=T0 + 60, max_hops=1)
    assert ahead["payment"] > 0 == net.client.release(ahead["id"])["charge"]


@contextmanager
def on_its_way(net, port):
    """A packet enters the first link before the block, and must arrive after it."""
    switch, number = net.cables[0][0]
    cable, held = switch.ports[number], []
    onward = cable.peer
    cable.peer = lambda *sent: held.append(sent) if sent[0][12:14] == b"\x81\x00" else onward(*sent)
    assert not net.delivers("s1", "s2", port)
    cable.peer = onward
    yield
    before = len(net.hosts["s2"].frames)
    onward(*held[-1])
    assert len(net.hosts["s2"].frames) == before + 1


def test_packets_on_a_path_that_a_flow_leaves_still_arrive(tmp_path):
    far = Network([Link("s1", "s2", 10, delay=60_000), *TRIANGLE.links[1:]])
    (tmp_path / "far.json").write_text(json.dumps(network_document(far)))
    with World(tmp_path, far, "far.json") as net:
        flow = net.book("s1", "s2", 3, 1, duration=100, avoid=["s3"])

        def rules_at_s2():
            return sum(rule.cookie == flow["id"] for rule in net.switches["s2"].select())

        def only_one_is_left():
            assert rules_at_s2() == 1

        with on_its_way(net, 1):
            assert spans(net.client.change(flow["id"], avoid=[DIRECT])) == [(0, 100, *DETOUR)]
        net.client.change(flow["id"], avoid=["s3"])
        net.eventually(only_one_is_left)
        net.client.change(flow["id"], avoid=None)
        net.client.add_maintenance(link=DIRECT, start=T0 + 50, end=T0 + 200)
        with on_its_way(net, 1):
            net.at(50)
            assert net.paths() == {flow["id"]: list(DETOUR)}
        net.client.release(flow["id"])
        assert not rules_at_s2()


def test_a_change_that_a_switch_rejects_leaves_the_old_rules(net):
    def no_new_rules(kind, _, body):
        if kind == ofp.OFPT_FLOW_MOD and body[17] == ofp.OFPFC_ADD:
            raise Refused(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_EPERM)

    net.book("s1", "s2", 6, 9, max_hops=1)
    net.book("s1", "s3", 9, 8, max_hops=1, duration=1)
    flow = net.book("s1", "s2", 3, 1, duration=100)
    net.at(1)
    net.switches["s3"].intercept = no_new_rules
    try:
        assert error(net.client.change, flow["id"], rate=8)[0] == 502
    finally:
        net.switches["s3"].intercept = None
    assert net.client.flow(flow["id"])["rate"] == 3 and net.events(flow) == ["admitted"]
    assert spans(net.client.change(flow["id"], rate=8)) == [(1, 100, *DETOUR)]


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"start": T0 - 60}, "start 2030-03-17T17:45:40Z is in the past"),
        ({"start": "2030-04-01T02:00:00"}, "needs an offset"),
        ({"start": "soon"}, "must be a time such as"),
        ({"start": True}, "start must be"),
        ({"start": T0 + 4e7}, "the calendar reaches 366 days"),
        ({"deadline": T0, "volume": 9}, "is in the past"),
        ({"volume": 9}, "needs a deadline"),
    ],
)
def test_a_faulty_time_is_refused(net, fields, message):
    for call in (net.client.quote, net.client.request):
        status, said = error(call, "s1", "s2", 1, **fields)
        assert status == 422 and message in said


def test_a_failure_flags_later_bookings_and_replans_them_as_they_come_near(net):
    near, far = (net.book("s1", "s2", 2, p, start=T0 + p, duration=10) for p in (100, 900))
    net.cut(0)
    assert [flow["at_risk"] for flow in net.client.flows()] == [True, True]
    net.at(50)

    def replanned():
        assert [flow["at_risk"] for flow in net.client.flows()] == [False, True]

    net.eventually(replanned)
    net.cut(0, up=True)
    now = net.client.flows()
    assert list(map(spans, now)) == [[(100, 110, *DETOUR)], [(900, 910, *DIRECT)]]
    assert [(f["at_risk"], f["total"]) for f in now] == [(False, f["total"]) for f in (near, far)]


def test_a_flow_takes_a_detour_for_as_long_as_later_bookings_leave_it_free(net):
    flow = net.book("s1", "s2", 8, 1)
    net.book("s1", "s3", 8, 2, start=T0 + 4000, duration=10, max_hops=1)
    net.cut(0)
    assert spans(net.client.flow(flow["id"])) == [(0, 3600, *DETOUR), (3600, None)]
    net.cut(0, up=True)
    net.at(3600)
    assert spans(net.client.flow(flow["id"])) == [(3600, None, *DIRECT)]


def test_a_transfer_makes_up_for_a_failure_at_the_price_that_was_agreed(net):
    net.book("s1", "s2", 1, 9, max_hops=1)
    flow = net.book("s1", "s2", 5, 1, volume=500 * MBIT, deadline=T0 + 300, max_hops=1)
    net.at(40)
    net.cut(0)
    net.at(140)
    net.cut(0, up=True)
    now = net.client.flow(flow["id"])
    assert spans(now) == [(140, 200, *DIRECT)] and now["total"] == pytest.approx(flow["total"])


def test_a_restart_keeps_the_calendar_and_catches_up(tmp_path):
    with World(tmp_path, TRIANGLE) as net:
        net.book("s1", "s2", 1, 9, max_hops=1)
        missed = net.book("s1", "s2", 1, 1, start=T0 + 10, duration=10)
        due = net.book("s1", "s2", 9, 2, start=T0 + 90, duration=100, max_hops=1)
        held = net.book("s1", "s3", 1, 3, hold=50)
        behind = net.book("s3", "s2", 5, 4, start=T0 + 50, volume=100 * MBIT, deadline=T0 + 200)
        window = net.client.add_maintenance(T0 + 500, T0 + 600, switch="s3", note="<b>")
        net.controller.stop(signal.SIGKILL)
        net.set(100)
        net.controller.start()
        assert net.state(due) == "scheduled"
        status, _, headers = net.controller.send(
            "POST", "/v1/flows", {"src": "s2", "dst": "s1", "rate": 1}
        )
        assert (status, headers["Retry-After"]) == (503, "1")
        net.connect()
        assert [net.state(f) for f in (missed, due, held)] == ["expired", "up", "lapsed"]
        assert net.client.flow(due["id"])["charge"] == 0
        assert spans(net.client.flow(behind["id"])) == [(100, 120, "s3", "s2")]
        assert net.client.maintenance()[0].items() <= window.items()
        assert not net.client.quote("s1", "s3", 1)["admitted"]
        net.assert_sound()


def test_the_commands_take_typed_times_and_print_the_zone_the_unit_and_the_total(net):
    how = {"env": os.environ | {"PRICEPATH_API": net.controller.url, "TZ": "Europe/Paris"}}

    def typed(line, code=0):
        done = run(*line.split(), **how)
        assert done.returncode == code, done.stderr
        return done.stdout

    net.book("s1", "s2", 5, 9, max_hops=1)
    said = typed(
        "request s1 s2 2M --start 2030-03-18T02:00 --for 2h --hold 5m --protocol tcp --max-hops 1"
    )
    assert "a second, 23,699 in all" in said
    assert "2030-03-18 02:00:00 CET to 2030-03-18 04:00:00 CET: 2 Mbit/s by s1 > s2" in said
    id = said.split()[1].rstrip(":")
    assert "held until" not in typed(f"commit {id}")
    assert "03:00:00 CET" in typed(f"change {id} --for 1h")
    said = typed("request s2 s3 10G --volume 500GB --by 2030-03-18T08:00", code=3)
    assert "the earliest finish is 2030-03-22" in said and "CET" in said
    said = typed("maintenance add s1 s2 --start 2030-03-18T02:30 --for 1h --dry-run")
    assert f"would be down meanwhile: {int(id) - 1}, {id}" in said
    assert "scheduled" in typed("flows")
    assert "2030-03-18 00:00:00 CET" in typed("availability s1 s2 --start 2030-03-18")
    assert "is in the past" in refusal("request", "s1", "s2", 1, "--start", "2020-01-01", **how)


@pytest.mark.parametrize("mended", [5, 15], ids=["within its schedule", "after it"])
def test_a_transfer_that_is_planned_anew_pauses_for_a_flow_with_the_same_packets(net, mended):
    transfer = net.book("s1", "s2", 5, 1, volume=50 * MBIT, deadline=T0 + 100, max_hops=1)
    other = net.book("s1", "s2", 5, 1, start=T0 + 10, duration=30, via=["s3"])
    net.cut(0)
    net.at(mended)
    net.cut(0, up=True)
    assert net.client.change(other["id"], rate=4)["admitted"]
    for moment in (mended + 5, 20, 39):
        net.at(moment)
        assert (net.state(transfer), net.state(other)) == ("scheduled", "up")
    net.at(40)
    assert spans(net.client.flow(transfer["id"])) == [(40, 45 + 5 * (mended > 10), *DIRECT)]


def test_a_flows_own_total_does_as_its_new_limit(net):
    net.book("s1", "s2", 5, 1, max_hops=1)
    for port in range(2, 10):
        flow = net.book("s1", "s2", 0.1, port, duration=10 + port / 7, max_hops=1)
        assert net.client.change(flow["id"], max_total=flow["total"])["admitted"]
    net.at(5)
    assert "charged so far" in net.client.change(flow["id"], max_total=flow["total"] / 2)["detail"]
