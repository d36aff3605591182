"""The harness itself: that time, faults and calls reach the real controller as they claim to."""

import json
import signal
import socket
import threading
import time

import pytest
from scripted_switch import Switch
from simulation import T0, World, spans
from tenants import NOC, RED, TOKENS, ask, tokens_flag

from pricepath.controller import ApiError
from pricepath.controller.engine.loop import Engine
from pricepath.topologies import load_network
from pricepath.topologies.formats.native import network_document


@pytest.fixture
def net(tmp_path):
    with World(tmp_path, "ring:3") as world:
        yield world


def times(net, flow):
    rows = net.query("SELECT event, time FROM events WHERE flow = ? ORDER BY rowid", flow["id"])
    return [(event, moment - T0) for event, moment in rows]


def test_it_needs_no_thread_socket_or_real_time(tmp_path, monkeypatch):
    def play(folder):
        folder.mkdir()
        with World(folder, "ring:3", "--mechanism", "market") as net:
            for port in range(1, 14):
                net.book("s1", "s2", 0.5, port, duration=60)
            net.silence("s3")
            net.cut(0)
            net.at(100)
            net.restart(signal.SIGTERM)
            return net.query("SELECT * FROM events"), net.query("SELECT * FROM entries")

    def forbidden(*_, **__):
        raise AssertionError("the real world was used")

    first = play(tmp_path / "first")  # This also loads the kernels, which is timed.
    with monkeypatch.context() as patch:
        for owner, name in ((threading.Thread, "start"), (socket, "socket")):
            patch.setattr(owner, name, forbidden)
        for name in ("sleep", "monotonic"):
            patch.setattr(time, name, forbidden)
        assert play(tmp_path / "second") == first


def test_a_year_passes_by_way_of_what_is_due_and_little_else(net, monkeypatch):
    flow = net.book("s1", "s2", 2, 5, start=T0 + 1e6, duration=0.5)
    turns, turn = [], Engine.turn
    monkeypatch.setattr(Engine, "turn", lambda engine: turns.append(1) or turn(engine))
    net.at(3e7)
    assert len(turns) < 20
    assert net.now == T0 + 3e7
    assert [moment for _, moment in times(net, flow)] == [0, 1e6, 1e6 + 0.5]


def test_a_flow_goes_round_a_cut_and_follows_its_host(net):
    flow = net.book("10.0.0.1", "10.0.0.2", 2, 5)
    net.cut(0)
    assert net.paths() == {flow["id"]: ["s1", "s3", "s2"]}
    assert net.delivers("s1", "s2", 5)
    net.unplug("s2")
    assert net.state(flow) == "down"
    net.plug("s2", "s3")
    assert net.paths() == {flow["id"]: ["s1", "s3"]}
    assert net.delivers("s1", "s2", 5)


def test_a_silent_switch_costs_a_call_its_timeout_and_is_dropped(net):
    net.silence("s2")
    with pytest.raises(ApiError, match="did not answer in 3 s"):
        net.book("s1", "s2", 2, 5)
    assert net.now == pytest.approx(T0 + 3, abs=0.01)
    net.at(100)
    assert "s2 stopped answering" in net.log()
    net.wake("s2")
    assert not net.switches["s2"].cookies()
    net.wait(1)
    assert net.book("s1", "s2", 2, 5)["state"] == "up"


def test_a_wiped_switch_is_mended_at_its_audit_or_when_it_reconnects(net):
    net.book("s1", "s2", 2, 5)
    net.wipe("s2", reboot=True)
    assert net.delivers("s1", "s2", 5)
    net.wipe("s2")
    assert not net.delivers("s1", "s2", 5)
    net.wait(31)
    net.assert_sound()


def test_a_step_of_the_clock_is_not_time_that_passes(net):
    running = net.book("s1", "s2", 2, 5, duration=60)
    later = net.book("s1", "s2", 2, 6, start=T0 + 500, duration=60)
    for step, begins in ((100, 100), (-300, -200)):
        net.step_clock(step)
        assert spans(net.client.flow(running["id"])) == [(begins, begins + 60, "s1", "s2")]
        assert spans(net.client.flow(later["id"])) == spans(later)


@pytest.mark.parametrize("stored", [False, True])
def test_a_crash_at_a_commit_loses_the_answer_and_only_what_was_not_stored(net, stored):
    net.crash(1, stored=stored)
    with pytest.raises(ApiError) as caught:
        net.book("s1", "s2", 2, 5, key="once")
    assert (caught.value.status, caught.value.problem["outcome"]) == (0, "unknown")
    assert not net.running and not net.delivers("s1", "s2", 5)
    net.restart()
    assert len(net.client.flows()) == stored
    assert net.book("s1", "s2", 2, 5, key="once")["id"] == 1
    net.assert_sound()


def test_an_unwritable_ledger_refuses_bookings_for_a_while(net):
    with net.unwritable(), pytest.raises(ApiError) as caught:
        net.book("s1", "s2", 2, 5)
    assert caught.value.status == 507
    assert net.book("s1", "s2", 2, 5)["admitted"]


def test_tokens_are_checked_and_files_are_reloaded(tmp_path):
    def document(capacity):
        return json.dumps(network_document(load_network("line:2", capacity=capacity)))

    (tmp_path / "net.json").write_text(document(10))
    with World(tmp_path, "line:2", "net.json", *tokens_flag(tmp_path), token=NOC) as net:
        flow = net.client_for(RED).request("s1", "s2", 5)
        assert flow["tenant"] == "red"
        net.reload({"net.json": document(1), "tokens.yaml": TOKENS.replace(RED, "q" * 16)})
        assert net.state(flow) == "down"
        assert ask(net, "/v1/flows", RED)[0] == 401


def test_a_switch_of_the_tests_own_can_join(net):
    Switch(9).connect(net.port)
    net.wait()
    assert net.client.health()["switches"] == 4


def test_an_error_that_would_end_the_controller_reaches_the_test(net, monkeypatch):
    monkeypatch.setattr(Engine, "turn", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        net.client.flows()
    assert not net.running
