"""Nodes' names at the lab's prompt."""

import pytest

from pricepath.testbed.emulation.prompt import translated
from pricepath.testbed.emulation.rig import switch_numbers
from pricepath.topologies import Link, Network

NETWORK = Network([Link("Oslo", "New York"), Link("s1", "7"), Link("7", "net")])
NUMBERS = dict(zip((node.name for node in NETWORK.nodes), switch_numbers(NETWORK), strict=True))


def test_a_node_that_is_named_as_a_switch_is_that_switch():
    assert NUMBERS == {"Oslo": 2, "New York": 3, "s1": 1, "7": 4, "net": 5}


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("link Oslo 'New York' down", "link s2 s3 down"),
        ("link s1 7 up", "link s1 s4 up"),
        ("link s2 s3 up", "link s2 s3 up"),
        ("switch Oslo stop", "switch s2 stop"),
        ('Oslo ping -c 7 "New York"', "h2 ping -c 7 h3"),
        ("7 ping s1", "h4 ping h1"),
        ("h2 ping net", "h2 ping h5"),
        ("iperf Oslo s1", "iperf h2 h1"),
        ("net", "net"),
        ("'net' ping Oslo", "h5 ping h2"),
        ("s1 ovs-ofctl show s1", "s1 ovs-ofctl show s1"),
        ("sh pricepath request Oslo 'New York' 5", "sh pricepath request Oslo 'New York' 5"),
        ("", ""),
    ],
)
def test_a_line_gets_mininets_names(typed, meant):
    switches, hosts = ({node: f"{kind}{n}" for node, n in NUMBERS.items()} for kind in "sh")
    assert translated(typed, switches, hosts) == meant
