"""Flows follow their hosts, wherever and however those are attached, on real switches."""

import pytest
from live import Controller, eventually, isolated
from stock import pings, plug, stock_mininet

from pricepath.controller import ApiError
from pricepath.testbed.emulation.machine import run, wait_until
from pricepath.testbed.emulation.ovs import dump_rules

LINE = [("s1", "s2"), ("s2", "s3")]


def carried(switch, flow):
    return sum(rule.bytes for rule in dump_rules(switch) if rule.cookie == flow["id"])


def assert_reserved_pings(host, address, flow, switch):
    """Pings are answered, and went by the flow's rule on that switch."""
    before = carried(switch, flow)
    assert pings(host, address) == 10
    wait_until(lambda: carried(switch, flow) >= before + 10 * 98, "the flow's rule to count")


@isolated
def test_a_flow_follows_its_hosts_and_is_free_while_one_is_away():
    controller = Controller("--capacity", 10)
    net = stock_mininet(LINE, ["s1", "s2", "s3"])
    controller.wait_for_links(4)
    client, (h1, h2, thief) = controller.client, net.hosts
    client.request("10.0.0.1", "10.0.0.2", 5, match={"protocol": "tcp"})
    flow = client.request("10.0.0.1", "10.0.0.2", 1, match={"protocol": "icmp"}, duration=600)

    def becomes(state, nodes=None):
        def check():
            for one in client.flows():
                assert (one["state"], one["paths"][0]["nodes"] if one["paths"] else None) == (
                    state,
                    nodes,
                )

        eventually(check)

    def move(host, switch):
        """The host says nothing at its new port, as a receiver would not."""
        old = host.intfList()[-1]
        host.cmd(f"ip link set {old} down; ip address flush dev {old}")
        becomes("down")
        new = plug(net, host, switch)
        host.cmd(f"ip address add {host.IP()}/8 dev {new}")

    thief.cmd("ip address add 10.0.0.2/32 dev h3-eth0; ping -c1 -W0.2 -I 10.0.0.2 10.0.0.1")
    thief.cmd("ip address del 10.0.0.2/32 dev h3-eth0")
    assert_reserved_pings(h1, "10.0.0.2", flow, "s2")
    assert [event["event"] for event in next(iter(client.history()))["events"]] == ["admitted"]

    h2.cmd("ip link set h2-eth0 down")
    becomes("down")
    assert client.flow(2)["charge"] == client.flow(2)["charge"] > 0
    assert not any(link["reserved"] for link in client.links())
    assert "port s2:1 of host 10.0.0.2 is down" in controller.log.read_text()
    h2.cmd("ip link set h2-eth0 up")
    becomes("up", ["s1", "s2"])

    for host, switch, nodes in (
        (h2, "s2", ["s1", "s2"]),
        (h2, "s3", ["s1", "s2", "s3"]),
        (h1, "s3", ["s3"]),
    ):
        move(host, switch)
        becomes("up", nodes)
        h1.cmd("ip neigh flush all")
        assert_reserved_pings(h1, "10.0.0.2", flow, nodes[-1])
    assert not carried("s1", flow) and client.flow(2)["payment"] == flow["payment"]


@isolated
def test_hosts_that_talk_through_a_router_and_an_address_on_a_local_port():
    controller = Controller("--capacity", 10)
    net = stock_mininet(LINE, ["s1", "s2", "s3"])
    controller.wait_for_links(4)
    client, (h1, router, h3) = controller.client, net.hosts
    # Two halves of one /24, so that nothing can be guessed from the addresses.
    for host, own, gateway in ((h1, 1, 126), (h3, 129, 254)):
        host.setIP(f"10.0.0.{own}/25")
        host.cmd(f"ip route add default via 10.0.0.{gateway}")
    router.setIP("10.0.0.126/25")
    router.cmd("ip address add 10.0.0.254/25 dev h2-eth0; echo 1 > /proc/sys/net/ipv4/ip_forward")
    wait_until(lambda: pings(h1, "10.0.0.129") == 10, "pings through the router")
    flow = client.request("10.0.0.1", "10.0.0.129", 1)
    assert_reserved_pings(h1, "10.0.0.129", flow, "s3")

    with pytest.raises(ApiError, match=r"no host with address 10\.0\.0\.50"):
        client.request("10.0.0.1", "10.0.0.50", 1)
    # The userspace datapath leaves its ports in this namespace, where they must not answer too.
    run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/conf/all/arp_ignore")
    run("ip", "-batch", "-", lines=["address add 10.0.0.50/25 dev s3", "link set s3 up"])
    wait_until(lambda: pings(h1, "10.0.0.50") == 10, "the switch's own address")
    flow = client.request("10.0.0.1", "10.0.0.50", 1)
    assert flow["paths"][0]["nodes"] == ["s1", "s2", "s3"]
    assert_reserved_pings(h1, "10.0.0.50", flow, "s3")
