"""What was learned is corrected when it changes, also across a restart."""

import json
import signal
import sqlite3
import time
from contextlib import closing

import pytest
from commands import ROOT
from live import Controller, eventually, isolated
from scripted_network import Host
from scripted_tables import Refused
from simulation import BEST_EFFORT, World
from stock import another_mininet, pings, stock_mininet

from pricepath.controller.framework import ofp
from pricepath.controller.model.ports import Hop, Port, PortState
from pricepath.controller.network.discovery import GRACE_SECONDS, Discovery
from pricepath.testbed.emulation.machine import wait_until
from pricepath.testbed.emulation.ovs import ofctl

HOP = Hop(Port(1, 2), Port(2, 2))


@isolated
def test_another_mininet_on_the_same_ledger_is_served_within_seconds():
    controller = Controller()
    net = stock_mininet([("s1", "s2")], ["s1", "s2"])
    controller.wait_for_links(2)
    assert net.pingAll() == 0
    for setting, up in (("no-forward", False), ("forward", True)):
        ofctl("mod-port", "s1", "2", setting)
        wait_until(lambda up=up: controller.client.links()[0]["up"] == up, setting, 3)
    controller.stop(signal.SIGKILL)
    net.stop()

    controller.start()
    began = time.monotonic()
    net = another_mininet([], ["s1", "s1"])
    wait_until(lambda: pings(net["h1"], "10.0.0.2", 1), "the first ping")
    assert time.monotonic() - began < GRACE_SECONDS - 3
    assert controller.client.request("10.0.0.1", "10.0.0.2", 1)["paths"][0]["nodes"] == ["s1"]
    net.stop()

    # And back again, while the controller runs and a flow holds both addresses.
    net = another_mininet([("s1", "s2")], ["s1", "s2"])

    def followed():
        assert [path["nodes"] for path in controller.client.flow(1)["paths"]] == [["s1", "s2"]]

    eventually(followed)
    assert net.pingAll() == 0


def linked(mac="a"):
    found = Discovery({}, 0)
    for dpid in (1, 2):
        found.connect(dpid, dict.fromkeys((1, 2), PortState(True, 100, mac)), 0)
    found.probe_arrived(HOP)
    found.probe_arrived(HOP.reverse())
    found.ports.settle(1)
    return found


def restarted(found, now):
    return Discovery(json.loads(json.dumps(found.facts())), now)


@pytest.mark.parametrize(("mac", "freed_at", "doubtful"), [("new", 3, False), ("a", 17, True)])
def test_a_port_that_led_to_a_switch_is_freed_for_hosts(mac, freed_at, doubtful):
    found = restarted(linked(), 0)
    found.connect(1, dict.fromkeys((1, 2), PortState(True, 100, mac)), 0)
    for now in range(1, freed_at + 1):
        assert found.is_trunk(HOP.out)
        found.next_round(now)
    found.ports.settle(now + 1)
    assert found.is_edge(HOP.out, now + 1) and found.is_doubtful(HOP.out) == doubtful
    assert HOP.out in restarted(found, 50).edges()

    found.connect(2, {2: PortState(True, 100, "a")}, 30)
    found.probe_arrived(HOP)
    found.probe_arrived(HOP.reverse())
    assert found.alive(HOP) and HOP.out not in found.edges()


def test_a_cable_that_works_one_way_never_gets_hosts():
    found = linked()
    for now in range(100):
        found.next_round(now)
        found.probe_arrived(HOP)
    assert not found.alive(HOP) and found.is_trunk(HOP.out) and found.is_trunk(HOP.into)


def test_speeds_pins_and_claims_on_scripted_switches(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "nodes: [s1, {name: s2, hosts: [{address: 10.0.0.2, port: 1}]}, s3]\n"
        "links: [{from: s1, to: s2}, {from: s2, to: s3}]"
    )
    with World(tmp_path, "line:3", *BEST_EFFORT, tmp_path / "net.yaml") as net:
        s1, s2, s3 = net.switches.values()

        def paths_become(*paths):
            net.until(lambda: list(net.paths().values()) == list(paths))

        net.book("s1", "s2", 6, 1)
        for speed, path in ((5, []), (20, ["s1", "s2"])):
            for switch in (s1, s2):
                switch.ports[2].speed = speed
                switch.set_port(2, up=True)
            paths_become(path)
        assert net.client.links()[0]["capacity"] == 20

        # A pinned address waits for its own port.
        s2.set_port(1, up=False)
        paths_become([])
        refused = net.book("s1", "s2", 1, 2)
        assert refused["reason"] == "unreachable" and "s2:1 of host" in refused["detail"]
        impostor = Host(2)
        impostor.plug(s3, 8)
        for _ in range(15):
            impostor.announce()
            net.wait(0.05)  # Past the time in which a new port is not believed.
        assert net.paths() == {1: []}
        s2.set_port(1, up=True)
        paths_become(["s1", "s2"])

        # A host that has left a port which stays up loses its flow's rules, but not its address.
        net.book("s1", "s3", 1, 2)
        host, rival = net.hosts["s3"], Host(3)
        s3.ports[1].peer = None
        rival.plug(s2, 8)
        net.until(lambda: rival.announce() or net.paths()[2] == [])
        assert "host 10.0.0.3 does not answer on s3:1, and s2:8 claims" in net.log()
        host.mac = b"\x02" * 6  # It is back with another network card.
        host.plug(s3, 1)
        paths_become(["s1", "s2"], ["s1", "s2", "s3"])
        assert net.delivers("s1", "s3", 2)


def test_a_frame_finds_a_new_host_whose_address_was_last_seen_elsewhere(tmp_path):
    with World(tmp_path, "line:3", *BEST_EFFORT) as net:
        sender, heir = net.hosts["s1"], Host(3)
        heir.mac = b"\x02" * 6
        heir.plug(net.switches["s2"], 8)
        frame = sender.udp(heir, 1)
        net.until(lambda: sender.send(frame) or frame in heir.frames, 5)


def test_a_switch_that_cannot_set_addresses_carries_flows_as_ever(tmp_path):
    def refuse(kind, _, body):
        if kind == ofp.OFPT_FLOW_MOD and bytes.fromhex("0019001080000606") in body:
            raise Refused(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_SET_TYPE)

    with World(tmp_path, "line:2", *BEST_EFFORT, quirks={"s2": {"intercept": refuse}}) as net:
        assert net.book("s1", "s2", 1, 1, "tcp")["admitted"]
        assert net.book("s1", "s2", 1, 1)["admitted"] and net.delivers("s1", "s2", 1)
        assert "switch s2 took no rule that sets a destination MAC" in net.log()
        assert "switch s1 took no" not in net.log()


def test_a_released_ledgers_flow_keeps_the_meter_that_arp_would_have(tmp_path):
    with closing(sqlite3.connect(tmp_path / "pricepath.db")) as ledger:
        ledger.executescript((ROOT / "tests/controller/ledger/ledger-v1.sql").read_text())
    with World(tmp_path, "ring:3", *BEST_EFFORT) as net:
        s1 = net.switches["s1"]
        assert s1.meters[3].flags & ofp.OFPMF_KBPS and s1.meters[3].rate == 5000
        for flow in net.client.flows():
            net.client.release(flow["id"])
        assert net.book("10.0.0.1", "10.0.0.2", 1, 1)["admitted"] and net.delivers("s1", "s2", 1)
        assert s1.meters[3].flags & ofp.OFPMF_PKTPS and s1.meters[4].rate == 1000
