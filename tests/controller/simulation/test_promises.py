"""What was promised outlasts a reload, a step of the clock, a move and bad input."""

import pytest
from simulation import T0
from situations import (
    HOUR,
    STAYS,
    TRANSFERS,
    book,
    has_rules,
    is_carried,
    network_file,
    seconds_with_a_path,
    send,
    with_relays,
    world,
)


def resize(net, capacity):
    net.reload(network_file(with_relays("line:2", capacity)))


def assert_keeps_its_room(net, flow, rate):
    newcomer = book(net, "stay", "s1", "s2", rate, 9, start=HOUR, value=1e9)
    assert newcomer["reason"] == "capacity"
    assert seconds_with_a_path(net, flow) == pytest.approx(HOUR)
    assert not net.client.flow(flow["id"])["at_risk"]
    net.at(1.5 * HOUR)
    assert is_carried(net, flow)


@pytest.mark.parametrize("name, kind", STAYS + TRANSFERS)
@pytest.mark.parametrize("restart", [False, True])
def test_capacity_that_comes_back_goes_to_what_was_promised(tmp_path, name, kind, restart):
    with world(tmp_path, "line:2", name) as net:
        terms = {"deadline": T0 + 2 * HOUR} if kind == "transfer" else {}
        flow = book(net, kind, "s1", "s2", 6, 5, start=HOUR, **terms)
        resize(net, 1)
        assert net.client.flow(flow["id"])["at_risk"]
        if restart:
            net.restart()
            net.wait(5)
        resize(net, 10)
        assert_keeps_its_room(net, flow, 6)


@pytest.mark.parametrize("name", ["first-come", "exponential", "market"])
@pytest.mark.parametrize("how", ["released", "lowered", "moved"])
def test_room_that_another_booking_gives_up_goes_to_what_was_promised(tmp_path, name, how):
    with world(tmp_path, "line:2", name) as net:
        flows = [book(net, "stay", "s1", "s2", 4, number, start=HOUR) for number in (1, 2)]
        resize(net, 5)
        kept, waiting = sorted(flows, key=lambda flow: net.client.flow(flow["id"])["at_risk"])
        if how == "released":
            net.client.release(kept["id"])
        else:
            terms = {"rate": 0.5} if how == "lowered" else {"start": T0 + 5 * HOUR}
            assert net.client.change(kept["id"], **terms)["admitted"]
        assert_keeps_its_room(net, waiting, 4)


CLASHES = {
    "vlan": ("circuit", 1, 7, {}),
    "match": ("stay", 1, 7, {}),
    "port": ("stay", 3, 8, {"port_capacity": 4}),
    "link": ("stay", 6, 8, {}),
}


@pytest.mark.parametrize("name", ["first-come", "market"])
@pytest.mark.parametrize("clash", CLASHES)
@pytest.mark.parametrize("step", [100, 40])
def test_a_step_of_the_clock_does_not_run_a_flow_into_its_successor(tmp_path, name, clash, step):
    kind, rate, number, sizes = CLASHES[clash]
    with world(tmp_path, "line:2", name, **sizes) as net:
        first = book(net, kind, "s1", "s2", rate, 7, duration=60)
        second = book(net, kind, "s1", "s2", rate, number, start=90, duration=600)
        net.step_clock(step)
        for moment in (step, step + 1, step + 30, step + 59, step + 61):
            net.at(moment)
            (up,) = [flow for flow in (first, second) if net.state(flow) == "up"]
            assert has_rules(net, up) and is_carried(net, up)
        assert up is second


@pytest.mark.parametrize("kind", ["stay", "circuit", "transfer", "protected"])
@pytest.mark.parametrize("closed", [{"link": ["s1", "s2"]}, {"switch": "s2"}], ids=str)
@pytest.mark.parametrize("step", [100, 40])
def test_a_step_of_the_clock_does_not_run_a_flow_into_a_window(tmp_path, kind, closed, step):
    with world(tmp_path, "ring:5", "first-come") as net:
        flow = book(net, kind, "s1", "s3", 2, 5, duration=60)
        net.client.add_maintenance(T0 + 90, T0 + 690, **closed)
        net.step_clock(step)
        for moment in (max(step, 90), step + 59):
            net.at(moment)
            assert net.paths() == {flow["id"]: ["s1", "s5", "s4", "s3"]}
            assert is_carried(net, flow)


def delayed(net, flow, link):
    """Hold one of a flow's frames on a link out of s1. The result lets it go on."""
    (port,) = (s.ports[number] for s, number in net.cables[link] if s is net.switches["s1"])
    onward, held = port.peer, []
    port.peer = lambda *frame: held.append(frame)
    arrived = send(net, flow)
    port.peer = onward
    (frame,) = held

    def arrives():
        net.hosts[flow["dst"]].frames.clear()
        onward(*frame)
        return arrived()

    return arrives


@pytest.mark.parametrize("kind", ["stay", "circuit"])
@pytest.mark.parametrize("cause", ["to make way", "by a change", "as a window is removed"])
def test_packets_on_their_way_arrive_when_a_working_flow_is_moved(tmp_path, kind, cause):
    with world(tmp_path, "ring:3", "first-come") as net:
        flow = book(net, kind, "s1", "s2", 8, 5)
        if cause == "to make way":
            book(net, "stay", "s1", "s3", 8, 6, max_hops=1)
            for link, up in ((2, False), (0, False), (2, True)):
                net.cut(link, up=up)
        elif cause == "by a change":
            net.client.change(flow["id"], via=["s3"])
        else:
            window = net.client.add_maintenance(None, T0 + 600, link=["s1", "s2"])
        net.wait(3)
        assert net.paths()[flow["id"]] == ["s1", "s3", "s2"]
        arrives = delayed(net, flow, link=2)

        if cause == "to make way":
            net.set_link(0, up=True)
        elif cause == "by a change":
            net.client.change(flow["id"], via=[], avoid=["s3"])
        else:
            net.client.remove_maintenance(window["id"])
        for _ in range(30):
            if net.paths()[flow["id"]] == ["s1", "s2"]:
                break
            net.wait(0.1)
        assert net.paths()[flow["id"]] == ["s1", "s2"]
        assert arrives() and is_carried(net, flow)
        net.wait(2)
        assert flow["id"] not in net.switches["s3"].cookies()


@pytest.mark.parametrize("tenant", [rb"\ud800", b"Zo\xeb", rb"a\u0000"])
@pytest.mark.parametrize("rate", [1, 99])
def test_a_name_that_cannot_be_stored_does_not_end_the_controller(tmp_path, tenant, rate):
    with world(tmp_path, "line:2") as net:
        body = b'{"src": "s1", "dst": "s2", "rate": %d, "tenant": "%s"}' % (rate, tenant)
        status, problem, _ = net.controller.send("POST", "/v1/flows", body)
        assert status == 422 and problem["detail"].startswith("tenant must be UTF-8 text")
        net.wait(2)
        assert book(net, "stay", "s1", "s2", 1, 5)["id"] == 1
