"""Mininet as people build it themselves: no shaping, and nothing told to the controller."""

from mininet.node import OVSSwitch

from pricepath.testbed.emulation.ovs import OpenVSwitch
from pricepath.testbed.emulation.rig import LocalController, start_mininet


def stock_mininet(links, hosts):
    OpenVSwitch()
    return another_mininet(links, hosts)


def another_mininet(links, hosts):
    """On the Open vSwitch that is running. Host h1 is on the first of `hosts`, and so on."""
    net = start_mininet()
    net.addController("c0", LocalController)
    for name in sorted({*hosts, *(end for link in links for end in link)}):
        net.addSwitch(name, OVSSwitch, datapath="user")
    for number, switch in enumerate(hosts, 1):
        net.addLink(net.addHost(f"h{number}"), switch)
    for link in links:
        net.addLink(*link)
    net.start()
    return net


def plug(net, node, switch, **options):
    """Add a cable to a running network; the interface at `node`."""
    link = net.addLink(node, switch, **options)
    net[switch].attach(link.intf2)
    return link.intf1


def pings(host, address, count=10):
    """How many are answered. A reply that comes twice fails the test."""
    said = host.cmd(f"ping -c{count} -i0.02 -W1 {address}")
    assert "DUP" not in said, said
    return said.count("bytes from")
