"""Circuits through the real controller, on scripted switches."""

import json
import signal

import pytest
from commands import run
from scripted_network import EVERYONE, Host
from scripted_tables import tagged
from simulation import BEST_EFFORT, T0, World

from pricepath.controller import ApiError

RING = {
    "nodes": [
        {"name": "s1", "ports": [{"port": 1, "name": "lab", "vlans": "untagged,100-103"}]},
        "s2",
        "s3",
    ],
    "links": [{"from": f"s{a}", "to": f"s{a % 3 + 1}", "capacity": 10} for a in (1, 2, 3)],
}
FRAME = EVERYONE + bytes.fromhex("020000000009 88b5") + b"any frame"
LLDP = bytes.fromhex("0180c200000e 020000000009 88cc") + b"a neighbour's"


def end(node, vlan, port=1):
    return {"node": node, "port": port, "vlan": vlan}


def on(vlan, frame=FRAME, priority=0):
    return tagged(frame, vlan, priority) if vlan else frame


def arrivals(net, node, frame):
    """What each host gets of a frame that one sends, by the switches' rules alone."""
    for host in net.hosts.values():
        host.frames.clear()
    net.hosts[node].send(frame)
    return {name: host.frames[:] for name, host in net.hosts.items() if host.frames}


def assert_joins(net, one, other):
    for (src, before), (dst, after) in ((one, other), (other, one)):
        for frame in (FRAME, LLDP):
            assert arrivals(net, src, on(before, frame)) == {dst: [on(after, frame)]}


def error(client, *request, **fields):
    with pytest.raises(ApiError) as caught:
        client.request(*request, **fields)
    return caught.value.status, str(caught.value)


@pytest.fixture
def net(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(RING))
    with World(tmp_path, "ring:3", "net.json", *BEST_EFFORT) as net:
        yield net
        for flow in net.client.flows():
            net.client.release(flow["id"])
        assert not any(switch.cookies() for switch in net.switches.values())


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("s1", 100), ("s2", 200)),
        (("s1", 0), ("s2", 4094)),
        (("s1", 0), ("s3", 0)),
        (("s2", 7), ("s2", 8)),
    ],
)
def test_every_frame_crosses_both_ways_with_its_tag_translated(net, one, other):
    flow = net.client.request(*(end(n, v or "untagged") for n, v in (one, other)), 3)
    assert flow["circuit"]["dst"] == end(other[0], other[1] or "untagged")
    assert (flow["reverse_rate"], flow["match"]["protocol"]) == (3, "ethernet")
    assert_joins(net, one, other)
    assert sum(link["reserved"] for link in net.client.links()) == 6 * (one[0] != other[0])
    meters = [m.rate for s in net.switches.values() for id, m in s.meters.items() if id > 3]
    assert meters == [3000, 3000]


def test_the_shared_network_reaches_no_circuit_whatever_tag_it_bears(net):
    net.client.request(end("s1", 100), end("s2", 200), 1)
    net.client.request(end("s1", "untagged"), end("s2", 201), 1)
    s1, s2, s3 = net.hosts.values()
    broadcast = EVERYONE + s3.mac + FRAME[12:]
    assert arrivals(net, "s3", on(100, broadcast)) == {"s2": [on(100, broadcast)]}
    assert arrivals(net, "s3", broadcast) == {"s2": [broadcast]}
    assert arrivals(net, "s3", tagged(broadcast, 0)) == {"s2": [tagged(broadcast, 0)]}
    assert arrivals(net, "s3", s3.udp(s1, 5)) == {}
    assert arrivals(net, "s3", on(200, s3.udp(s2, 5))) == {}
    assert arrivals(net, "s3", on(101, s3.udp(s1, 5))) == {"s1": [on(101, s3.udp(s1, 5))]}
    # From the circuits' own port too, a frame that bears a label stays on its VLAN.
    packet = s1.udp(s2, 5)
    for label in (*range(2, 2 * net.client.flows()[-1]["id"] + 4), 4094):
        assert arrivals(net, "s1", on(label, packet, 5)) == {"s2": [on(label, packet)]}
    # Nor does the controller pass on what it is asked to flood.
    stranger = Host(77)
    asking = stranger.arp(1, EVERYONE, stranger.ip)
    arrivals(net, "s3", asking)

    def relayed():
        assert asking in s2.frames

    net.eventually(relayed)
    assert s1.frames == []


def test_a_vlan_has_one_circuit_at_a_time(net):
    first = net.client.request(end("s1", 100, "lab"), end("s2", 200), 1, start=T0 + 60, duration=60)
    assert (first["state"], first["src_address"]) == ("scheduled", "s1:lab/100")
    refused = net.client.request(end("s3", 5), end("s1", 100), 1, duration=61)
    assert refused["reason"] == "overlap"
    assert refused["detail"].startswith(
        f"VLAN 100 on port s1:lab is taken by circuit {first['id']}"
    )
    early = net.client.request(end("s3", 5), end("s1", 100), 1, duration=60)
    assert net.client.change(early["id"], duration=90)["reason"] == "overlap"
    assert net.client.change(early["id"], rate=2)["reverse_rate"] == 2
    assert_joins(net, ("s1", 100), ("s3", 5))
    net.at(60)
    assert_joins(net, ("s1", 100), ("s2", 200))
    assert arrivals(net, "s3", on(100, EVERYONE + net.hosts["s3"].mac + FRAME[12:])).keys() == {
        "s2"
    }
    net.at(120)
    assert "s1" in arrivals(net, "s3", on(100, EVERYONE + net.hosts["s3"].mac + FRAME[12:]))


def test_a_circuit_and_a_hosts_flow_do_not_share_a_vlan(net):
    flow = net.book("s1", "s2", 1, port=5, duration=30)
    ends = end("s1", "untagged"), end("s3", 9)
    assert f"taken by flow {flow['id']}" in net.client.request(*ends, 1)["detail"]
    circuit = net.client.request(*ends, 1, start=T0 + 30)
    assert f"taken by circuit {circuit['id']}" in net.book("s2", "s1", 1, port=6)["detail"]


def test_a_transfer_has_its_vlan_until_its_deadline_and_a_window_for_its_stay(net):
    net.client.request(end("s1", 100), end("s2", 100), 8, volume=1e6, deadline=T0 + 100)
    net.client.request(end("s1", 101), end("s2", 101), 1, duration=5, deadline=T0 + 100)
    later = [net.client.request(end("s1", v), end("s3", v), 1, start=T0 + 99) for v in (100, 101)]
    assert [flow["reason"] for flow in later] == ["overlap", None]


def test_any_takes_a_free_vlan_and_a_hold_keeps_it(net):
    held = net.client.request(end("s1", "any"), end("s2", "any"), 1, hold=30)
    chosen = [net.client.request(end("s1", "any"), end("s2", vlan), 1) for vlan in (103, 7, 8, 9)]
    assert [flow["circuit"]["src"]["vlan"] for flow in (held, *chosen[:3])] == [100, 103, 101, 102]
    assert chosen[3]["detail"] == "no VLAN is free on port s1:1 then, of untagged,100-103"
    net.client.commit(held["id"])
    assert_joins(net, ("s1", 100), ("s2", 100))
    looped = net.client.request(end("s3", "any"), end("s3", "any"), 1)["circuit"]
    assert (looped["src"]["vlan"], looped["dst"]["vlan"]) == (2, 3)


@pytest.mark.parametrize(
    ("src", "message"),
    [
        (end("s1", 99), "port s1:1 does not offer VLAN 99; its VLANs are untagged,100-103"),
        (end("s1", 4095), "src: vlan must be from 1 to 4094, 'untagged' or 'any', not 4095"),
        (end("s1", True), "vlan must be from 1 to 4094"),
        (end("s1", 100, 2), "port s1:2 is a trunk to another switch"),
        (end("s1", 100, 9), "switch s1 has no port 9"),
        (end("s1", 100, 1.5), "port must be a number or a name"),
        (end("s1", 100, "lap"), "unknown port 'lap'; choose from lab"),
        (end("s9", 100), "unknown node 's9'"),
        (end("s2", 200), "src and dst are both s2:1/200"),
        ({"node": "s1", "port": 1}, "src.vlan is missing"),
        ({"node": "s1", "port": 1, "vlam": 1}, "src: unknown field 'vlam'; did you mean 'vlan'"),
        ("s1", "a circuit joins two ports"),
    ],
)
def test_a_wrong_end_is_named(net, src, message):
    status, detail = error(net.client, src, end("s2", 200), 1)
    assert status == 422 and message in detail


def test_the_commands_book_and_list(net):
    api = ("--api", net.controller.url)
    assert "s1 > s2" in run("quote", "s1:lab/any", "s2:1/untagged", "2", *api).stdout
    run("request", "s1:lab/101", "s2:1/untagged", "2", "--reverse-rate", "1", *api)
    rows = [line.split() for line in run("ports", *api).stdout.splitlines()]
    assert rows[2] == ["s1:1", "lab", "up", "untagged,100-103", "-", "2", "1", "101"]
    assert len(rows) == 5


def test_a_circuit_outlives_a_cut_and_a_crash_and_stays_sealed_while_down(net):
    flow = net.client.request(end("s1", 100), end("s2", 200), 3)
    net.cut(0)
    assert net.paths() == {flow["id"]: ["s1", "s3", "s2"]}
    assert_joins(net, ("s1", 100), ("s2", 200))
    before = {name: set(switch.rules) for name, switch in net.switches.items()}
    net.restart(signal.SIGKILL, wait=False)

    def back():
        assert [one["state"] for one in net.client.switches()] == ["ready"] * 3

    net.eventually(back)
    assert {name: set(switch.rules) for name, switch in net.switches.items()} == before
    assert_joins(net, ("s1", 100), ("s2", 200))
    net.cut(1)
    assert net.state(flow) == "down"
    assert arrivals(net, "s1", on(100, EVERYONE + net.hosts["s1"].mac + FRAME[12:])) == {}
    for link in (0, 1):
        net.cut(link, up=True)
    assert_joins(net, ("s1", 100), ("s2", 200))
    net.switches["s2"].set_port(1, up=False)

    def down():
        assert net.state(flow) == "down"

    net.eventually(down)
    net.switches["s2"].set_port(1, up=True)
    net.eventually(lambda: assert_joins(net, ("s1", 100), ("s2", 200)))


def test_a_protected_circuit_outlives_each_cut_without_a_controller(tmp_path):
    with World(tmp_path, "ring:5", *BEST_EFFORT) as net:
        flow = net.client.request(end("s1", 100), end("s3", "untagged"), 3, protect=True)
        assert flow["protected"]
        net.controller.stop(signal.SIGKILL)
        for link in flow["paths"][0]["links"]:
            net.set_link(link, up=False)
            assert_joins(net, ("s1", 100), ("s3", 0))
            net.set_link(link, up=True)


def test_a_token_grants_ports_and_vlans(tmp_path):
    ports = [{"node": "s1", "port": "lab", "vlans": [101, "102-200"]}, {"node": "s2", "port": 1}]
    tokens = [
        {"name": "root", "token": "r" * 20, "role": "operator"},
        {"name": "ann", "token": "a1" * 10, "ports": ports},
    ]
    (tmp_path / "net.json").write_text(json.dumps(RING))
    (tmp_path / "tokens.json").write_text(json.dumps({"tokens": tokens}))
    with World(tmp_path, "ring:3", "net.json", "--tokens", "tokens.json", token="r" * 20) as net:
        ann = net.client_for("a1" * 10)
        assert error(ann, end("s1", 101), end("s3", 5), 1) == (
            403,
            "s3:1 is not one of ann's ports",
        )
        status, detail = error(ann, end("s1", 100), end("s2", 5), 1)
        assert status == 403 and "ann may not use VLAN 100 on port s1:1" in detail
        net.client.request(end("s1", 101), end("s3", 5), 1)
        assert "another tenant's circuit" in ann.request(end("s1", 101), end("s2", 5), 1)["detail"]
        own = ann.request(end("s1", "any"), end("s2", 5), 1)
        first, _ = ann.ports()
        assert first["vlans"] == "101-103"
        assert [(c["vlan"], c["flow"]) for c in first["circuits"]] == [
            (101, None),
            (102, own["id"]),
        ]


def test_a_switch_without_vlans_keeps_dscp_marks_and_circuits_go_round_it(tmp_path):
    with World(tmp_path, "ring:5", *BEST_EFFORT, quirks={"s2": {"vlans": False}}) as net:
        assert net.book("s1", "s3", 1, port=5)["paths"][0]["nodes"] == ["s1", "s2", "s3"]
        assert net.delivers("s1", "s3", port=5)
        flow = net.client.request(end("s1", 7), end("s3", 8), 1)
        assert flow["paths"][0]["nodes"] == ["s1", "s5", "s4", "s3"]
        assert_joins(net, ("s1", 7), ("s3", 8))
        assert "cannot change VLAN tags" in error(net.client, end("s2", 7), end("s3", 9), 1)[1]
