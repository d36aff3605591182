"""Losses on one path of a split flow and of acknowledgements, and flows within one switch."""

import pytest
from frameworks import FRAMEWORKS
from live import Controller, isolated
from scripted_tables import split_tag
from simulation import BEST_EFFORT, World
from stock import pings, stock_mininet

from pricepath.testbed.emulation.machine import wait_until


def test_one_lossy_path_of_a_split_flow_and_lost_acknowledgements_are_found(tmp_path):
    with World(tmp_path, "ring:4", *BEST_EFFORT, "--mechanism", "split") as net:
        assert len(net.client.request("s1", "s3", 12, match={"protocol": "udp"})["paths"]) == 2
        pinned = {"protocol": "tcp", "src_port": 7, "dst_port": 4000}
        assert net.client.request("s2", "s1", 1, match=pinned)["paths"][0]["nodes"] == ["s2", "s1"]
        h1, _, h3, _ = hosts = list(net.hosts.values())
        ack = bytearray(h1.udp(hosts[1], 7))
        ack[23] = 6  # TCP has its ports where UDP does.
        port = net.switches["s1"].ports[2]
        onward = port.peer
        port.peer = lambda frame, hops: split_tag(frame)[1] or onward(frame, hops)

        def both_are_found():
            """Unreserved packets still cross, so the link as a whole is not to blame."""
            for src_port in range(4000, 4016, 2):
                h1.send(h1.udp(h3, 5, src_port=src_port))
            h1.send(bytes(ack))
            h1.send(h1.udp(hosts[1], 9))
            assert net.paths() == {1: [], 2: ["s2", "s3", "s4", "s1"]}

        net.eventually(both_are_found)
        assert "flow 1: its packets are lost from s1:2 to s2:2\n" in net.log()


@pytest.mark.parametrize("framework", FRAMEWORKS)
@isolated
def test_a_flow_within_one_switch_is_measured_by_its_meter(framework):
    controller = Controller("--framework", framework)
    net = stock_mininet([("s1", "s2")], ["s1", "s1", "s2"])
    controller.wait_for_links(2)
    client, h1 = controller.client, net["h1"]
    for address in ("10.0.0.2", "10.0.0.3"):
        client.request("10.0.0.1", address, 0.01)
    # Thirty full frames are three times what the bucket holds.
    lost = [30 - pings(h1, f"-s1400 {address}", 30) for address in ("10.0.0.2", "10.0.0.3")]
    assert min(lost) > 10
    wait_until(lambda: [flow["dropped"] for flow in client.flows()] == lost, "the drops", 10)
    assert [flow["state"] for flow in client.flows()] == ["up", "up"]
