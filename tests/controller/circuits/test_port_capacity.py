"""The capacity of the ports at a flow's ends."""

import json
import random

import pytest
from simulation import T0, World, spans


def network(capacity):
    nodes = [{"name": "s1", "ports": [{"port": 1, "name": "lab", "capacity": capacity}]}]
    links = [{"from": f"s{n}", "to": f"s{n + 1}", "capacity": 1000} for n in (1, 2)]
    return json.dumps({"nodes": nodes, "links": links})


def end(node, vlan):
    return {"node": node, "port": 1, "vlan": vlan}


@pytest.fixture
def net(tmp_path):
    (tmp_path / "net.json").write_text(network(10))
    with World(tmp_path, "line:3", "net.json", "--mechanism", "first-come") as net:
        yield net


def test_each_direction_of_a_port_is_booked_up_to_its_capacity(net):
    first = net.book("s1", "s2", 6, port=1)
    refused = net.book("s1", "s3", 5, port=2)
    assert (refused["reason"], refused["fits"]) == ("capacity", 4)
    assert refused["detail"].startswith("port s1:lab has 4 Mbit/s free inward")
    assert not net.client.quote("s1", "s3", 5)["admitted"]
    assert [step["rate"] for step in net.client.availability("s1", "s3")] == [4]
    assert net.book("s3", "s1", 9, port=3)["admitted"]
    assert "1 Mbit/s free outward" in net.client.request(end("s1", 7), end("s2", 7), 2)["detail"]
    assert net.client.request(end("s1", 7), end("s2", 7), 2, reverse_rate=1)["admitted"]
    assert not net.client.change(first["id"], rate=8.5)["admitted"]
    assert net.client.change(first["id"], rate=8)["admitted"]
    port = net.client.ports()[0]
    assert (port["capacity"], port["reserved_in"], port["reserved_out"]) == (10, 10, 10)


def test_windows_and_transfers_are_planned_round_a_busy_port(net):
    net.book("s1", "s2", 8, port=1, start=T0 + 10, duration=90)
    assert "free inward from 2030" in net.book("s1", "s3", 5, port=2, duration=11)["detail"]
    window = net.book("s1", "s3", 5, port=2, duration=20, deadline=T0 + 200)
    assert spans(window) == [(100, 120, "s1", "s2", "s3")]
    steps = net.client.availability("s1", "s3", end=T0 + 200)
    assert [(step["start"] - T0, step["rate"]) for step in steps] == [
        (0, 10),
        (10, 2),
        (100, 5),
        (120, 10),
    ]
    transfer = net.book("s1", "s3", 50, port=3, volume=20e6, deadline=T0 + 100)
    assert [piece["paths"][0]["rate"] for piece in transfer["schedule"]] == [2]


def test_a_stay_is_refused_exactly_when_the_port_would_be_overbooked(net):
    draw, booked = random.Random(1), []
    for port in range(1, 80):
        start, length, rate = draw.randrange(30), draw.randrange(1, 9), draw.randrange(1, 6)
        fits = all(
            rate + sum(r for r, times, _ in booked if second in times) <= 10
            for second in range(start, start + length)
        )
        flow = net.book("s1", "s3", rate, port=port, start=T0 + start, duration=length)
        assert flow["admitted"] == fits
        booked += [(rate, range(start, start + length), flow["id"])] if fits else []
        if port % 4 == 0:
            net.client.release(booked.pop(draw.randrange(len(booked)))[2])


def test_a_transfer_that_is_behind_gets_only_what_its_port_has_left(net):
    now = net.now - T0
    transfer = net.book("s1", "s3", 8, port=1, volume=20e6, deadline=net.now + 40)
    net.book("s1", "s2", 9, port=2, start=net.now + 20, duration=5)
    net.book("s1", "s2", 10, port=3, start=net.now + 25, duration=5)
    net.cut(1)
    net.at(now + 20)
    net.cut(1, up=True)
    schedule = net.client.flow(transfer["id"])["schedule"]
    got = [(one["start"] - T0 - now, one["end"] - T0 - now) for one in schedule]
    assert got == [(20, 25), (30, 40)]
    assert net.client.ports()[0]["reserved_in"] == 10
    assert net.client.flow(transfer["id"])["paths"][0]["rate"] == 1


def test_a_lowered_capacity_ends_no_booking(net):
    flow = net.book("s1", "s3", 8, port=1)
    (net.folder / "net.json").write_text(network(5))
    net.restart()
    net.cut(0)
    net.cut(0, up=True)
    assert net.state(flow) == "up"
    assert net.client.change(flow["id"], rate=7)["admitted"]
    assert not net.book("s1", "s2", 0.1, port=2)["admitted"]
