"""Switches that are spread over several daemons."""

import pytest

from pricepath.mechanisms import Request
from pricepath.testbed import emulate
from pricepath.testbed.emulation import ovs
from pricepath.testbed.emulation.machine import run
from pricepath.testbed.emulation.rig import Rig
from pricepath.testbed.emulation.scaling import frame_size
from pricepath.topologies import load_network


@pytest.mark.parametrize("volume", [95, 415, 1000])
def test_the_few_frames_of_a_stream_in_a_large_network_add_up_to_its_rate(volume):
    frame = frame_size(volume * 8e-6 / 20, 20, metered=True)
    assert round(volume / frame) * frame == pytest.approx(volume, rel=0.01)


@pytest.mark.emulation
def test_a_flow_crosses_two_daemons_and_is_counted_in_both(monkeypatch):
    monkeypatch.setattr(ovs, "MOST_FOR_ONE_DAEMON", 2)
    monkeypatch.setattr(ovs, "SWITCHES_PER_DAEMON", 2)
    flow_entries = Rig.flow_entries

    def after_looking(rig):
        bridges = [run("ovs-vsctl", one.database, "list-br").split() for one in rig.ovs.daemons]
        assert bridges == [["s1", "s2"], ["s3", "s4"]]
        assert rig.switches["s4"].vsctl("list-br").split() == ["s3", "s4"]
        return flow_entries(rig)

    monkeypatch.setattr(Rig, "flow_entries", after_looking)
    network, trace = load_network("line:4", capacity=10), [Request("s1", "s4", 2)]
    result = emulate(network, trace, seconds=2, scale=1, datapath="user")
    (got,) = result.measurements
    assert got.delivered == pytest.approx(2, rel=0.05)
    assert got.switches == pytest.approx(dict.fromkeys(("s1", "s2", "s3", "s4"), 2), rel=0.1)
    assert result.emulation.leftover_entries == 0
