"""The controller's everyday work, on switches that share no code with it or with Open vSwitch."""

import pytest
from commands import PRICEPATH
from frameworks import FRAMEWORKS
from live import eventually
from scripted import Fabric


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_flow_is_booked_moved_kept_over_a_restart_and_released(tmp_path, framework):
    command = (PRICEPATH, "controller", "--framework", framework)
    with Fabric(tmp_path, "ring:3", "--unreserved", "drop", command=command) as net:
        assert not net.delivers("s1", "s2", 5)
        net.book("s1", "s2", 2, 5)
        assert net.delivers("s1", "s2", 5)
        net.set_link(0, up=False)

        def moved():
            assert net.paths() == {1: ["s1", "s3", "s2"]}
            assert net.delivers("s1", "s2", 5)

        eventually(moved)
        net.switches["s3"].wipe()
        net.restart(wait=False)
        eventually(moved)
        net.client.release(1)
        assert not net.delivers("s1", "s2", 5)
