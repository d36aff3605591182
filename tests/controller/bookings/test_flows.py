"""Booking, policing and releasing on real switches."""

import json
import math
import socket
import time

import pytest
from commands import run, run_json
from live import Bed, eventually, frozen, isolated, together

from pricepath.controller import ApiError
from pricepath.testbed.emulation import machine
from pricepath.testbed.emulation.isolation import SCRATCH, socket_in
from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.senders.tcp import POLICED_SECONDS, sending_tcp
from pricepath.testbed.emulation.senders.udp import send_udp


@isolated
def test_a_flow_from_quote_to_release():
    bed = Bed("line:3", "--unreserved", "drop")
    bed.book("s1", "s2", 5, 1)
    quote = bed.client.quote("s1", "s3", 4)
    assert quote["payment"] == pytest.approx(4 * (math.sqrt(7) - 1))
    assert len(bed.client.flows()) == 1
    assert bed.book("s1", "s3", 4, 2, value=quote["payment"] - 0.01)["reason"] == "price"

    flow = bed.book("10.0.0.1", "s3", 4, 2, value=quote["payment"])
    assert (flow["state"], flow["payment"]) == ("up", quote["payment"])
    assert bed.client.flow(flow["id"])["paths"][0]["nodes"] == ["s1", "s2", "s3"]
    bed.assert_consistent()

    streams = [bed.stream("s1", "s3", 3, 2), bed.stream("s1", "s3", 1, 3)]
    streams.append(bed.stream("s3", "s1", 1, 2))
    seen = []
    shares = bed.shares(streams, 3, tick=lambda _: seen.append(bed.client.links()))
    assert shares == [pytest.approx(1, abs=0.02), 0, 0]
    assert [(k["from"], k["to"], k["reserved"]) for k in seen[-1]] == [
        ("s1", "s2", 9),
        ("s2", "s1", 0),
        ("s2", "s3", 4),
        ("s3", "s2", 0),
    ]
    assert [link["measured"] for link in seen[-1]] == pytest.approx(
        [3, 0, 3, 0], rel=0.25, abs=0.01
    )

    assert bed.client.release(flow["id"])["charge"] == quote["payment"]
    assert bed.client.quote("s1", "s3", 4) == quote
    bed.rig.ovs.refresh_counters()
    assert bed.shares(streams[:1], 0.3) == [0]
    bed.client.release(1)
    assert bed.rig.flow_entries() == 0
    assert {(link["reserved"], link["price"]) for link in bed.client.links()} == {(0, 0)}


@isolated
def test_tcp_that_sends_all_it_can_gets_its_rate_on_a_full_link():
    bed = Bed("line:3", "--unreserved", "drop")
    bed.book("s1", "s3", 6, 5001, "tcp")
    bed.book("s1", "s3", 4, 5002)
    with sending_tcp([bed.stream("s1", "s3", 10_000, 5001)], POLICED_SECONDS, 1) as finish:
        (share,) = bed.shares([bed.stream("s1", "s3", 4, 5002)], POLICED_SECONDS + 1)
        ((_, delivered),) = finish(lambda _: None)
    assert 0.95 * 6 <= delivered <= 1.1 * 6
    assert share >= 0.95


@isolated
def test_the_way_back_for_acknowledgements_is_no_free_ride():
    bed = Bed("line:2", "--unreserved", "drop")
    bed.client.request("s1", "s2", 8)
    with sending_tcp([bed.stream("s2", "s1", 8, 5001)], 2, 1) as finish:
        ((_, delivered),) = finish(lambda _: None)
    assert delivered < 0.1 * 8


@isolated
def test_32_clients_race_for_the_last_capacity():
    bed = Bed("ring:4")
    answers = together(32, lambda number: bed.book("s1", "s3", 1.9, 1000 + number))
    assert sorted(a["reason"] or "won" for a in answers) == ["capacity"] * 22 + ["won"] * 10
    assert sorted(bed.states()) == sorted(a["id"] for a in answers if a["admitted"])
    bed.assert_consistent()


@isolated
def test_a_stray_meter_is_taken_over_and_a_full_table_rolls_everything_back():
    bed = Bed("line:3")
    bed.book("s2", "s3", 1, 1)
    ofctl("add-meter", "s1", "meter=4,kbps,band=type=drop,rate=1")
    assert bed.book("s1", "s3", 1, 2)["admitted"]
    assert "rate=1 " not in ofctl("dump-meters", "s1").replace("\n", " ")
    bed.assert_consistent()

    limit = "--id=@t create Flow_Table flow_limit=1 overflow_policy=refuse"
    machine.run("ovs-vsctl", "--", *limit.split(), "--", "set", "Bridge", "s2", "flow_tables:0=@t")
    refusal = bed.book("s1", "s3", 1, 3, "tcp")
    assert (refusal["reason"], refusal["note"]) == (
        "capacity",
        "switch s2 has no room for its rules",
    )
    assert bed.states() == {1: "up", 2: "up"}
    bed.assert_consistent()
    assert [(f["state"], f["charge"]) for f in bed.client.history()][2:] == [("failed", 0)]


@isolated
def test_a_silent_switch_rolls_everything_back():
    bed = Bed("line:3", "--switch-timeout", 1)
    bed.book("s1", "s3", 1, 1)
    with frozen(bed.rig.ovs.daemon):
        status, message = bed.error("s1", "s3", 1, 2)
        assert status == 504 and "did not answer in 1 s; nothing was booked" in message
        assert bed.states() == {1: "up"}
    eventually(bed.assert_consistent)
    assert bed.book("s1", "s3", 1, 2)["admitted"]


@isolated
def test_a_full_disk_refuses_changes_and_loses_nothing():
    disk = SCRATCH / "disk"
    disk.mkdir()
    machine.run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk)
    bed = Bed("ring:3", "--state", disk / "ledger.db")
    bed.book("s1", "s2", 1, 1)
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(2**21))

    status, message = bed.error("s1", "s2", 1, 2)
    assert status == 507 and "disk is full; nothing was booked" in message
    with pytest.raises(ApiError, match="flow 1 was not released"):
        bed.client.release(1)
    assert bed.controller.send("GET", "/healthz")[0] == 503
    bed.assert_consistent()
    bed.rig.set_link(0, up=False)
    machine.wait_until(lambda: len(bed.client.flow(1)["paths"][0]["nodes"]) == 3, "the move")

    (disk / "filler").unlink()
    eventually(bed.assert_consistent)
    assert bed.book("s1", "s2", 1, 2)["admitted"] and bed.client.health()["status"] == "ok"
    bed.restart()
    assert list(bed.states().values()) == ["up", "up"]


@isolated
def test_hosts_cannot_mark_their_way_into_the_reserved_class(monkeypatch):
    bed = Bed("line:3")
    bed.rig.announce_hosts()
    bed.book("s1", "s3", 8, 1)
    streams = [bed.stream("s1", "s3", 8, 1), bed.stream("s2", "s3", 30, 2)]

    def marking(*where, **how):
        made = socket_in(*where, **how)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
        return made

    monkeypatch.setattr("pricepath.testbed.emulation.senders.udp.socket_in", marking)
    reserved, marked = bed.shares(streams, 3, warm_up=0.5)
    assert reserved >= 0.95
    assert marked == pytest.approx(2 / 30, abs=0.03)


@isolated
def test_packets_ask_for_flows_by_policy():
    (SCRATCH / "policy.yaml").write_text(
        "policies:\n"
        "  - {match: {protocol: udp, dst_port: 1, src: 10.0.0.0/24}, rate: 5, idle: 1}\n"
        "  - {match: {protocol: udp, dst_port: 2}, rate: 1, value: 0.5, tenant: thrifty}\n"
        "  - {match: {protocol: tcp, dst_port: 3}, rate: 2, idle: 1}\n"
    )
    bed = Bed("line:3", "--policy", SCRATCH / "policy.yaml", "--unreserved", "drop")
    policed, during = bed.stream("s1", "s3", 10, 1), []
    # Hosts are believed once their port has been quiet of switches for a moment.
    machine.wait_until(lambda: bed.shares([policed], 0.1)[0], "the first packets to pass")
    machine.wait_until(lambda: not bed.states(), "the flow to go idle")

    def look(_):
        during[:] = bed.client.flows()

    assert bed.shares([policed], 2, warm_up=0.5, tick=look) == [pytest.approx(0.5, abs=0.05)]
    assert [(f["tenant"], f["rate"], f["match"]["dst_port"]) for f in during] == [("policy", 5, 1)]
    machine.wait_until(lambda: not bed.states(), "the flow to go idle")
    assert {flow["state"] for flow in bed.client.history()} == {"idle"}
    bed.assert_consistent()

    bed.book("s1", "s2", 5, 9)
    before = bed.controller.metric('packet_ins_total{kind="host"}')
    assert bed.shares([bed.stream("s1", "s3", 4, 2)], 2) == [0]
    assert bed.controller.metric('requests_total{outcome="price"}') >= 1
    assert bed.controller.metric('packet_ins_total{kind="host"}') - before < 200  # Of 1,000.
    with sending_tcp([bed.stream("s1", "s3", 1.5, 3)], 2, 1) as finish:
        assert finish(lambda _: None)[0][1] == pytest.approx(1.5, rel=0.1)


@isolated
def test_packet_ins_are_limited_in_rate():
    bed = Bed("line:2")
    start = time.monotonic()
    run = send_udp([bed.stream("s1", "s2", 8, 1, frame=100)], 2)  # To a host that never spoke.
    assert bed.book("s1", "s2", 1, 2)["admitted"]
    allowed = 200 * (time.monotonic() - start + 1)
    assert 0 < bed.controller.metric('packet_ins_total{kind="host"}') <= allowed
    assert run.receptions[0].sent > 10 * allowed


@isolated
def test_the_client_commands():
    bed = Bed("line:3")
    assert run("quote", "s1", "s3", "5").stdout == "s1 > s2 > s3 for 0 once\n"
    assert run("request", "s1", "s3", "5000kbps").stdout.startswith("flow 1: s1 > s2 > s3")
    refused = run("request", "s2", "s3", "1", "--value", "0.1", "--json")
    assert (refused.returncode, json.loads(refused.stdout)["reason"]) == (3, "price")
    flow = run_json("request", "s2", "10.0.0.3", "1", "--protocol", "tcp", "--dst-port", "80")
    assert flow["match"] == {"protocol": "tcp", "src_port": None, "dst_port": 80}
    assert "tcp *>80" in run("flows").stdout
    assert run_json("links")["links"][2]["reserved"] == 6 and "s3" in run("links").stdout
    assert run("release", "2").stdout == "flow 2 released; charge 1.646\n"
    assert run("release", "2").returncode == 2
    assert bed.controller.stop() == 0
    assert bed.rig.flow_entries() > 0
    exported = run("history", "--state", SCRATCH / "pricepath.db", "--csv").stdout.splitlines()
    assert [line.split(",")[:2] for line in exported[1:]] == [["1", "up"], ["2", "released"]]


@isolated
def test_batches_and_releases_that_share_rounds_each_get_their_own_answer():
    bed = Bed("ring:3", capacity=100)
    # Room for 1,300 rules, so that the switch fills up while later batches are being decided.
    limit = "flow_limit=1300 overflow_policy=refuse -- set Bridge s2 flow_tables:0=@t"
    machine.run("ovs-vsctl", "--", "--id=@t", "create", "Flow_Table", *limit.split())

    def book(client):
        ports = range(1 + 200 * client, 201 + 200 * client)
        matches = ({"protocol": "udp", "dst_port": port} for port in ports)
        ends = {"src": "s1", "dst": "s2", "rate": 0.01}
        return bed.client.request_many(ends | {"match": match} for match in matches)

    answers = [answer for batch in together(8, book) for answer in batch]
    ids = [answer["id"] for answer in answers if answer["status"] == 201]
    assert {answer["status"] for answer in answers} == {201, 409} and len(ids) > 1200
    assert sorted(ids) == list(bed.states())
    bed.assert_consistent()

    def release(client):  # Two clients ask for each flow.
        return [
            bed.controller.send("DELETE", f"/v1/flows/{id}")[0] for id in ids[client // 2 :: 40]
        ]

    statuses = together(16, release)
    for one, other in zip(statuses[::2], statuses[1::2], strict=True):
        assert all(sorted(pair) == [200, 404] for pair in zip(one, other, strict=True))
    bed.assert_consistent()
