"""Maintenance windows, and the flows that are in their way."""

import pytest
from simulation import T0, spans
from triangle import DETOUR, DIRECT, MBIT, error


def test_maintenance_moves_the_flows_that_can_leave_and_a_dry_run_names_the_rest(net):
    free = net.book("s1", "s2", 2, 1)
    tied = net.book("s1", "s2", 2, 2, max_hops=1, duration=1000)
    ahead = net.book("s1", "s2", 2, 3, start=T0 + 150, duration=10, max_hops=1)
    before = net.client.flows()
    fates = {"moved": [free["id"]], "stranded": [tied["id"], ahead["id"]]}
    for dry_run in (True, False):
        assert [f["schedule"] for f in net.client.flows()] == [f["schedule"] for f in before]
        window = net.client.add_maintenance(T0 + 100, T0 + 200, link=["s2", "s1"], dry_run=dry_run)
        assert fates.items() <= window.items() and len(net.client.maintenance()) == (not dry_run)
    assert spans(net.client.flow(free["id"])) == [
        (0, 99, *DIRECT),
        (99, 200, *DETOUR),
        (200, None, *DIRECT),
    ]
    assert [flow["at_risk"] for flow in net.client.flows()] == [False, True, True]
    assert net.client.quote("s1", "s2", 1, duration=120)["paths"][0]["nodes"] == list(DETOUR)
    net.at(99)
    net.assert_sound()
    assert net.paths()[free["id"]] == list(DETOUR) and net.state(tied) == "down"
    net.at(120)
    net.client.remove_maintenance(window["id"])
    assert not any(flow["at_risk"] for flow in net.client.flows())
    assert net.client.flow(tied["id"])["held"] == 99 and net.state(tied) == "up"


def test_a_flow_waits_out_the_maintenance_of_its_own_switch(net):
    flow = net.book("s1", "s2", 2, 1)
    assert net.client.add_maintenance(None, T0 + 50, switch="s2")["stranded"] == [flow["id"]]
    net.at(0.001)
    assert net.state(flow) == "down"
    net.at(50)
    assert net.state(flow) == "up"


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"switch": "s9"}, "unknown node 's9'"),
        ({"link": ["s1", "s1"]}, "two different nodes"),
        ({"link": 7}, "there is no link 7"),
        ({}, "either link or switch"),
        ({"switch": "s1", "end": T0 - 1}, "is not after now"),
    ],
)
def test_a_faulty_window_is_refused(net, fields, message):
    status, said = error(net.client.add_maintenance, **{"start": None, "end": T0 + 9} | fields)
    assert status == 422 and message in said and net.client.maintenance() == []


def test_a_transfer_that_is_planned_anew_for_an_earlier_time_begins_then(net):
    blocker = net.book("s1", "s2", 10, 9, duration=100, max_hops=1)
    terms = {"start": T0 + 5, "volume": 100 * MBIT, "deadline": T0 + 200, "max_hops": 1}
    flow = net.book("s1", "s2", 5, 1, **terms)
    assert flow["begins"] == T0 + 100
    net.client.release(blocker["id"])
    net.client.add_maintenance(T0 + 90, T0 + 300, link=["s1", "s2"])
    assert net.client.flow(flow["id"])["begins"] == T0 + 5
    net.at(10)
    assert "has begun" in net.client.change(flow["id"], start=T0 + 50)["detail"]


def test_a_refusal_names_the_maintenance_that_is_in_its_way(net):
    short = net.book("s1", "s2", 1, 1, duration=50)
    window = net.client.add_maintenance(T0 + 100, T0 + 200, link=["s1", "s2"])
    cause = f"maintenance {window['id']} closes link s1 to s2 from 2030-03-17T17:48:20Z to 2030"
    for terms in ({"max_hops": 1}, {"avoid": ["s3"]}, {"protect": True}):
        assert net.book("s1", "s2", 1, 2, **terms)["detail"].startswith(cause)
    assert cause in net.client.change(short["id"], duration=150, avoid=["s3"])["detail"]
    assert "maintenance" not in net.book("s1", "s2", 11, 2)["detail"]
    assert spans(net.book("s1", "s2", 1, 2)) == [(0, None, *DETOUR)]


@pytest.mark.parametrize("circuit", [False, True])
def test_a_switch_that_is_off_during_its_window_can_be_booked_for_after_it(net, circuit):
    def book(**times):
        ends = [{"node": node, "port": 1, "vlan": 10} for node in ("s1", "s2")]
        return (
            net.client.request(*ends, 1, **times)
            if circuit
            else net.book("s1", "s2", 1, 1, **times)
        )

    net.client.add_maintenance(T0, T0 + 600, switch="s2")
    net.disconnect("s2")
    net.at(100)
    assert not book(duration=60)["admitted"]
    flow = book(start=T0 + 700, duration=60)
    net.connect("s2")
    net.at(700)
    assert net.state(flow) == "up"
    net.client.release(flow["id"])
