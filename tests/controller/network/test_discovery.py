"""A controller with no network file, and Mininet as people build it themselves."""

import pytest
from live import Controller, eventually, isolated
from stock import stock_mininet

from pricepath.controller import ApiError
from pricepath.controller.model.ports import Hop, Port, PortState
from pricepath.controller.network.discovery import Cable, Discovery
from pricepath.controller.network.frames import link_probe, probe_origin
from pricepath.controller.network.hosts import Hosts
from pricepath.controller.network.topology import Topology
from pricepath.testbed.emulation.machine import wait_until
from pricepath.topologies import Link, Network


def pairs(controller):
    return sorted((link["from"], link["to"]) for link in controller.client.links() if link["up"])


def both_ways(links):
    return sorted([*links, *((b, a) for a, b in links)])


@isolated
def test_a_stock_ring_is_found_and_every_ping_succeeds():
    ring = [(f"s{n}", f"s{n % 5 + 1}") for n in range(1, 6)]
    controller = Controller()
    net = stock_mininet(ring, [a for a, _ in ring])
    controller.wait_for_links(10)
    assert net.pingAll() == 0
    assert pairs(controller) == both_ways(ring)
    assert {link["capacity"] for link in controller.client.links()} == {10_000}  # A veth's speed.
    # Ten ARP exchanges, and each host's few IPv6 announcements.
    assert controller.metric('packet_ins_total{kind="host"}') < 120
    assert controller.client.request("s1", "s3", 5)["paths"][0]["nodes"] == ["s1", "s2", "s3"]

    # Unicast needs no controller, and ARP caches are renewed without one.
    controller.stop()
    net["h1"].cmd("ip neigh change 10.0.0.4 dev h1-eth0 nud probe")
    wait_until(lambda: "REACHABLE" in net["h1"].cmd("ip neigh show 10.0.0.4"), "ARP")
    assert net.pingAll() == 0


@isolated
def test_parallel_links_later_links_and_hosts_that_have_not_spoken():
    links = [("s1", "s2"), ("s1", "s2"), ("s2", "s30")]
    net = stock_mininet(links, ["s1", "s2", "s2", "s30"])
    controller = Controller("--capacity", 10, "--unreserved", "drop")
    controller.wait_for_links(6)
    client = controller.client

    flows = [
        client.request("10.0.0.1", "10.0.0.2", 8, match={"protocol": "udp", "dst_port": port})
        for port in (1, 2, 3)
    ]
    assert [flow["reason"] for flow in flows] == [None, None, "capacity"]
    assert flows[0]["paths"][0]["links"] != flows[1]["paths"][0]["links"]
    assert net.ping([net["h2"], net["h3"]], timeout="0.5") == 100
    for src, dst in (("10.0.0.2", "10.0.0.3"), ("10.0.0.3", "10.0.0.2")):
        assert client.request(src, dst, 1)["paths"][0]["nodes"] == ["s2"]
    eventually(lambda: _assert_ping(net["h2"], net["h3"]))
    with pytest.raises(ApiError, match="node 's2' has 2 hosts"):
        client.request("s1", "s2", 1)
    with pytest.raises(ApiError, match=r"no host with address 10\.0\.0\.99"):
        client.request("10.0.0.1", "10.0.0.99", 1)

    assert client.request("10.0.0.1", "10.0.0.4", 8)["reason"] == "capacity"
    added = net.addLink("s1", "s30")
    for end in (added.intf1, added.intf2):
        end.node.attach(end)
    controller.wait_for_links(8)
    assert pairs(controller) == both_ways([*links, ("s1", "s30")])
    assert client.request("10.0.0.1", "10.0.0.4", 8)["paths"][0]["nodes"] == ["s1", "s30"]
    assert sum(link["reserved"] for link in client.links()) == 24


def _assert_ping(src, dst):
    assert " 0% packet loss" in src.cmd(f"ping -c1 -W1 {dst.IP()}")


HOP = Hop(Port(1, 2), Port(2, 2))


def linked():
    found = Discovery({}, 0)
    for dpid in (1, 2):
        found.connect(dpid, dict.fromkeys((1, 2), PortState(True, 100)), 0)
    assert found.probe_arrived(HOP) and not found.alive(HOP)
    found.probe_arrived(HOP.reverse())
    return found


def test_a_cable_that_works_one_way_dies_but_a_flooded_one_does_not():
    broken, flooded = linked(), linked()
    for now in range(6):
        for found in (broken, flooded):
            found.next_round(now)
            found.probe_arrived(HOP)
        flooded.traffic_arrived(HOP.out)
    assert (broken.alive(HOP), flooded.alive(HOP)) == (False, True)
    assert broken.is_edge(Port(1, 1), 6) and not broken.is_edge(HOP.out, 6)


def test_after_a_restart_cables_are_trusted_until_a_switch_is_overdue():
    found = Discovery(linked().facts(), 100)
    found.connect(1, {2: PortState(True, 100)}, 101)
    for now in range(101, 115):
        found.next_round(now)
    assert found.alive(HOP)
    found.next_round(115)
    assert not found.alive(HOP) and not found.present(2)


def test_only_our_own_probes_count():
    probe = link_probe(Port(2**64 - 1, 7), b"secret")
    assert probe_origin(probe, b"secret") == (2**64 - 1, 7)
    assert probe_origin(probe, b"other") is None and probe_origin(probe[:20], b"secret") is None


def test_an_address_that_is_pinned_or_in_use_stays_where_it_is():
    hosts = Hosts({"10.0.0.1": Port(1, 1)}, {})
    assert not hosts.learn("b", Port(2, 1), "10.0.0.1", lambda _: False)
    assert hosts.learn("b", Port(2, 1), "10.0.0.2", lambda _: True)
    assert not hosts.learn("c", Port(3, 1), "10.0.0.2", lambda _: True)
    assert hosts.learn("c", Port(3, 1), "10.0.0.2", lambda _: False)
    assert (hosts.port_of("10.0.0.2"), list(hosts.by_mac)) == (Port(3, 1), ["c"])


def test_capacity_comes_from_the_file_then_the_flag_then_the_port():
    stated = Network([Link("a", "b"), Link("a", "b", 5, src_port=2), Link("b", "c", 7)])
    cables = [Cable(Hop(Port(1, n), Port(2, n)), 1000) for n in (2, 3, 4)]
    for flag, filled in ((None, 1000), (40, 40)):
        topology = Topology(stated, flag, [1, 2, 9], cables)
        assert [link.capacity for link in topology.network.links] == [filled, 5, 7, filled]
    assert [hop and hop.out.number for hop in topology.hops[::2]] == [3, 2, None, 4]
    assert topology.names == {1: "a", 2: "b", 3: "c", 9: "s9"}
