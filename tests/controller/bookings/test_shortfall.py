"""What a refusal for capacity says would fit, and what a flow that is down says of itself."""

import pytest
from simulation import T0, World

from pricepath.topologies import Link, Network

# From s1 to s3: straight, or by the wider way round.
TRIANGLE = Network([Link("s1", "s2", 10), Link("s2", "s3", 7.25), Link("s1", "s3", 3.3333337)])


@pytest.fixture
def net(tmp_path):
    links = "".join(f"{link.src},{link.dst},{link.capacity}\n" for link in TRIANGLE.links)
    (tmp_path / "net.csv").write_text(f"source,target,capacity\n{links}")
    with World(tmp_path, TRIANGLE, "net.csv") as net:
        net.book("s1", "s2", 9, 1, start=T0 + 100, duration=50, max_hops=1)
        yield net


def advice(answer):
    link = answer["bottleneck"]
    assert answer["reason"] == "capacity"
    return answer["fits"], link and (link["from"], link["to"], link["free"])


@pytest.mark.parametrize(
    "terms, fits, bottleneck",
    [
        ({"duration": 60}, 7.25, ("s2", "s3", 7.25)),
        ({"duration": 60, "value": 0}, 7.25, ("s2", "s3", 7.25)),
        ({"duration": 60, "max_hops": 1}, 3.3333337, ("s1", "s3", 3.3333337)),
        ({"duration": 60, "avoid": ["s2"]}, 3.3333337, ("s1", "s3", 3.3333337)),
        ({"via": ["s2"]}, 1, ("s1", "s2", 1)),
        ({}, 3.3333337, ("s1", "s3", 3.3333337)),
        ({"start": T0 + 90, "duration": 30, "deadline": T0 + 200}, 7.25, ("s2", "s3", 7.25)),
        ({"volume": 1e9, "deadline": T0 + 60}, 7.25, ("s2", "s3", 7.25)),
    ],
)
def test_the_greatest_rate_and_its_link(net, terms, fits, bottleneck):
    assert advice(net.client.quote("s1", "s3", 8, **terms)) == (fits, bottleneck)


def test_the_bottleneck_may_be_on_the_way_back(net):
    ends = {"src": "s2", "dst": "s1", "max_hops": 1}
    assert advice(net.client.quote(**ends, rate=4, reverse_rate=4)) == (1, ("s1", "s2", 1))
    assert advice(net.client.quote(**ends, rate=4, reverse_rate=2)) == (0, ("s1", "s2", 1))


def test_the_rate_in_the_message_can_be_booked_and_a_change_counts_its_own_room(net):
    refused = net.book("s1", "s3", 8, 2)
    assert refused["detail"] == (
        "no path has room for this rate; 3.33333 Mbit/s would fit, "
        "as the link from s1 to s3 has 3.33333 Mbit/s free"
    )
    assert net.client.refusals()[-1]["bottleneck"] == refused["bottleneck"]
    flow = net.book("s1", "s3", 3.33333, 2)
    assert advice(net.client.change(flow["id"], rate=5)) == advice(refused)
    net.client.change(flow["id"], rate=refused["fits"])
    full = net.book("s1", "s3", 1, 3, max_hops=1)
    assert advice(full) == (0, ("s1", "s3", 0))
    assert full["detail"].endswith("; the link from s1 to s3 is full")
    net.client.release(flow["id"])


def test_a_flow_that_is_down_says_why_and_since_when(net):
    def outage():
        flow = net.client.flow(id)
        return flow.get("down_reason"), flow.get("down_since")

    id = net.book("s1", "s3", 5, 4, duration=90)["id"]
    net.at(10)
    net.cut(1)
    net.at(20)
    net.restart(wait=False)
    assert outage() == ("link s2 to s3 failed, and no other path has room", T0 + 10)
    net.cut(1, up=True)
    net.controller.wait_for_links(6)
    assert outage() == (None, None)
    window = net.client.add_maintenance(T0 + 40, T0 + 60, link=["s1", "s2"])
    net.at(41)
    assert outage() == (
        f"maintenance {window['id']} took its path, and no other path has room",
        T0 + 39,  # A flow leaves a second before the window.
    )
