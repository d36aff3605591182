"""What a reserved IP packet bears between switches."""

from scripted_switch import TURN
from scripted_tables import tagged
from simulation import BEST_EFFORT, World


def with_dscp(frame, dscp):
    return frame[:15] + bytes([dscp << 2]) + frame[16:]


def journey(net, frame):
    """The frame as it reaches the middle switch of three, and as it reaches the last host."""
    port, seen = net.switches["s1"].ports[2], []
    onward = port.peer
    with TURN:
        port.peer = lambda passing, queue: (seen.append(passing), onward(passing, queue))
        net.hosts["s3"].frames.clear()
        net.hosts["s1"].send(frame)
        port.peer = onward
        return [*seen, *net.hosts["s3"].frames]


def flow_rules(net):
    switches = net.switches.items()
    return {(name, key) for name, one in switches for key, rule in one.rules.items() if rule.cookie}


def test_switches_that_are_told_no_queue_get_dscp_and_its_flows_keep_it(tmp_path):
    with World(tmp_path, "line:3", "--unreserved", "drop", "--queue", 0) as net:
        old, new = (net.hosts["s1"].udp(net.hosts["s3"], port) for port in (5, 6))
        flow = net.book("s1", "s3", 1, port=5)
        assert journey(net, with_dscp(old, 10)) == [with_dscp(old, 46), old]
        assert journey(net, tagged(old, 2, priority=5)) == []
        before = flow_rules(net)

        net.flags[-1] = "1"
        net.restart()
        net.eventually(lambda: assert_booked(net.book("s1", "s3", 1, port=6)))
        assert net.client.change(flow["id"], rate=2)["admitted"]
        assert len(before) == 3 and before < flow_rules(net)
        assert journey(net, old) == [with_dscp(old, 46), old]
        for packet in (with_dscp(new, 10), with_dscp(new, 46)):
            assert journey(net, packet) == [tagged(packet, 4094, priority=5), packet]
        assert journey(net, tagged(new, 4094, priority=5)) == []


def assert_booked(flow):
    assert flow["admitted"]


def test_a_late_packet_is_delivered_and_a_circuits_late_frame_is_dropped(tmp_path):
    with World(tmp_path, "line:3", *BEST_EFFORT) as net:
        packet, last = net.hosts["s1"].udp(net.hosts["s3"], 5), net.hosts["s3"]
        last.frames.clear()
        for label in (4094, 2):
            net.switches["s3"].arrive(2, tagged(packet, label, priority=5))
        assert last.frames == [packet]
