import pytest
from simulation import World
from triangle import TRIANGLE


@pytest.fixture
def net(tmp_path):
    """Whatever a test leaves on the calendar must be sound, and must leave nothing behind."""
    with World(tmp_path, TRIANGLE) as net:
        yield net
        net.assert_sound()
        for window in net.client.maintenance():
            net.client.remove_maintenance(window["id"])
        for flow in net.client.flows():
            net.client.release(flow["id"])
        assert not any(link["reserved"] for link in net.client.links())
        assert net.client.quote("s1", "s2", 10, max_hops=1)["admitted"]
