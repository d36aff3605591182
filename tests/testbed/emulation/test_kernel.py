"""What only a kernel with Open vSwitch's module and netem can show: see scripts/test-kernel."""

import os
import re
from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT
from live import isolated

from pricepath.controller.settings import Settings
from pricepath.mechanisms import Request
from pricepath.testbed import emulate
from pricepath.testbed.emulation.isolation import SCRATCH, run_isolated
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.ovs import kernel_datapath_works
from pricepath.testbed.emulation.process import start_controller
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.senders.udp import Stream, send_udp
from pricepath.testbed.emulation.shaping import delay_works
from pricepath.topologies import Link, Network, load_network


def needs(works, what):
    if not run_isolated(lambda _: works()):
        missing = pytest.fail if os.environ.get("KERNEL_TESTS") else pytest.skip
        missing(f"this kernel has no {what}; scripts/test-kernel runs this test")


@pytest.fixture
def netem():
    needs(delay_works, "netem")


@pytest.fixture
def kernel_datapath():
    needs(kernel_datapath_works, "openvswitch module")


@pytest.mark.emulation
def test_delay_bounds_hold_with_link_delay_beside_a_flood(netem):
    network = Network([Link("a", "b", 2, 15), Link("b", "c", 2, 25)])
    trace = [
        Request("a", "c", 0.2, burst=2000, packet=500, max_delay=100),
        Request("a", "c", 0.8, burst=50_000, packet=1500, max_delay=450),
        Request("b", "c", 0.05, packet=200, max_delay=45),
        Request("a", "c", 0.1, packet=200, max_delay=39),
    ]
    result = emulate(network, trace, "qos", background=2, seconds=3, scale=1)
    print(result.warnings, *(got.timing for got in result.measurements), sep="\n")
    assert [decision.reason for decision in result.decisions] == [None, None, None, "delay"]
    for request, got, cables in zip(trace, result.measurements, (40, 40, 25), strict=False):
        assert not got.timing.queueing_only
        assert got.timing.delay_bound_ms == pytest.approx(request.max_delay)
        assert got.timing.within >= 0.99
        assert got.timing.max_delay_ms - got.timing.jitter_ms >= cables


@pytest.mark.emulation
def test_link_delay_leaves_the_queues_as_deep_as_they_are_without_it(netem):
    """A flood waits for the cable and for 50 ms of queue, whatever the size of its frames."""

    def delays(_):
        rig = Rig(Network([Link("a", "b", 4, 20)]))
        rig.shape(1)
        rig.fill_arp_caches([("a", "b")])
        for switch in rig.switches.values():
            run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch.name, "actions=flood")
        flood = Stream(rig.hosts["a"].pid, rig.hosts["b"].pid, rig.address("b"), 9, 6, 1500)
        runs = [send_udp([replace(flood, frame=frame)], 1, warm_up=1) for frame in (1500, 500)]
        return [1000 * np.median(done.receptions[0].delays) for done in runs]

    assert run_isolated(delays) == pytest.approx([70, 70], abs=15)


@isolated
def test_the_documented_queues_put_reserved_traffic_first(kernel_datapath):
    recipe = re.search(
        r"```sh\n(ovs-vsctl set Port.*?)```",
        (ROOT / "docs/operating/switches.md").read_text(),
        re.S,
    )[1]
    # The links are left unshaped, so only the recipe's queues stand between the flood and the flow.
    rig = Rig(load_network("line:2", capacity=2), "kernel")
    rig.fill_arp_caches([("s1", "s2")])
    run("sh", "-ec", recipe.replace("eth1", "s1-eth2").replace("100000000", "2000000"))
    settings = Settings(network=rig.network, state=SCRATCH / "ledger.db")
    client = start_controller(settings, SCRATCH / "controller.log")
    rig.announce_hosts()
    assert client.request("s1", "s2", 2, match={"protocol": "udp", "dst_port": 1})["admitted"]
    reserved = Stream(rig.hosts["s1"].pid, rig.hosts["s2"].pid, rig.address("s2"), 1, 1.8, 1000)
    flood = replace(reserved, port=2, rate=4)

    booked, rest = send_udp([reserved, flood], 10, warm_up=1).receptions

    print(run("tc", "-s", "class", "show", "dev", "s1-eth2"))
    for got in (booked, rest):
        print(len(got.delays), "of", got.sent, "ms:", np.quantile(got.delays, [0.5, 0.99]) * 1000)
    assert len(booked.delays) >= 0.99 * booked.sent
    assert np.quantile(booked.delays, 0.99) < 0.25
    ends = max(booked.arrivals)
    passed = sum(ends - 5 < arrival <= ends for arrival in rest.arrivals) * 8e-3 / 5
    assert passed == pytest.approx(2 - 1.8, abs=0.1)
    # The flood lasts longer than a link may go without a probe.
    assert [event["event"] for event in next(client.history())["events"]] == ["admitted"]
