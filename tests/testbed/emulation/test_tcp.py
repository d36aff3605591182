"""The TCP sender on its own, between two hosts with no meter between them."""

import resource
from dataclasses import replace

import pytest
from live import isolated

from pricepath.testbed.emulation.ovs import ofctl
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.tcp import sending_tcp
from pricepath.testbed.emulation.senders.udp import Stream
from pricepath.topologies import load_network


def processor_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


@isolated
def test_many_connections_keep_their_pace_and_leave_the_processor_idle():
    rig = Rig(load_network("line:2"))
    rig.fill_arp_caches([("s1", "s2")])
    for bridge in ("s1", "s2"):
        ofctl("add-flow", bridge, "priority=1,actions=flood")
    ofctl("add-flow", "s1", "priority=2,tcp,tp_dst=3,actions=drop")
    single = Stream(rig.hosts["s1"].pid, rig.hosts["s2"].pid, rig.address("s2"), 1, 2, 1514)
    many = replace(single, port=2, rate=1, source_ports=range(30_000, 30_100))
    before = processor_seconds()

    with sending_tcp([single, many, replace(single, port=3)], 3, 1) as finish:
        rates = finish(lambda _: None)

    assert [got.offered for got in rates] == pytest.approx([2, 1, 0], rel=0.05)
    assert [got.delivered for got in rates] == pytest.approx([2, 1, 0], rel=0.05)
    # A sender that spins would take the whole 4 s, for one connection.
    assert processor_seconds() - before < 1

    with (
        pytest.raises(OSError, match="Cannot assign requested address"),
        sending_tcp([replace(single, address=rig.address("s1"))], 1, 1),
    ):
        pass
