"""Faults that are mended by what the controller remembers: former paths, keys and its clock."""

import signal

import forked
import pytest
from live import eventually
from scripted import Fabric
from simulation import T0, World

from pricepath.controller import ApiError
from pricepath.mechanisms.replanning.routing import Router

# The real controller and clock, with a system clock that the test can set.
SET_WALL = """
import pathlib, time
wall = time.time
time.time = lambda: wall() + float(pathlib.Path("offset").read_text())
"""


def test_flows_that_fitted_fit_again_after_a_switch_was_away(tmp_path):
    with World(tmp_path, "ring:3", "--mechanism", "first-come") as net:
        ends = [("s1", "s3", 5), ("s1", "s2", 6), ("s1", "s2", 5), ("s1", "s2", 4)]
        assert all(net.book(*one, port)["admitted"] for port, one in enumerate(ends, 1))
        for away in ("s1", "s2", "s3"):
            net.disconnect(away)

            def noticed():
                assert sum(link["up"] for link in net.client.links()) == 2
                assert "down" in [flow["state"] for flow in net.client.flows()]

            net.eventually(noticed)
            net.connect(away)

            def back():
                assert [flow["state"] for flow in net.client.flows()] == ["up"] * 4
                assert all(link["up"] for link in net.client.links())

            net.eventually(back)
            net.assert_sound()


def test_a_displaced_flow_makes_way_for_one_whose_former_path_it_took(tmp_path):
    with World(tmp_path, "ring:3", "--mechanism", "first-come") as net:
        net.book("s1", "s2", 8, 1)
        net.book("s1", "s3", 8, 2, max_hops=1)
        before = net.paths()
        for link, up in ((2, False), (0, False), (2, True)):
            net.cut(link, up=up)
        assert net.paths() == {1: ["s1", "s3", "s2"], 2: []}
        net.cut(0, up=True)
        assert net.paths() == before
        net.assert_sound()


def test_the_time_away_is_free_for_a_flow_whose_path_a_restart_finds_broken(tmp_path):
    with World(tmp_path, "line:3") as net:
        for port, dst in enumerate(("s2", "s3"), 1):
            net.book("s1", dst, 1, port, duration=1000)
        net.at(10)
        net.controller.stop(signal.SIGTERM)
        net.set_link(1, up=False)
        net.set(500)
        net.controller.start()
        net.connect(wait=False)

        def found():
            assert [(f["state"], f["held"]) for f in net.client.flows()] == [
                ("up", 500),
                ("down", 10),
            ]

        net.eventually(found)


def test_a_step_of_the_system_clock_changes_no_stay_and_no_charge(tmp_path):
    def set_clock(offset):
        (tmp_path / "next").write_text(str(offset))
        (tmp_path / "next").replace(tmp_path / "offset")

    set_clock(0)
    command = (*forked.after(SET_WALL), "controller")
    with Fabric(tmp_path, "line:2", command=command) as net:
        long = net.book("s1", "s2", 1, 1, duration=600)
        ahead = net.book("s1", "s2", 1, 2, start=long["created"] + 7200, duration=60)
        set_clock(3600)
        running, waiting = net.client.flows()
        assert running["state"] == "up" and running["held"] < 300
        assert running["expires"] == pytest.approx(long["expires"] + 3600, abs=1)
        assert waiting["schedule"] == ahead["schedule"]
        short = net.book("s1", "s2", 1, 3, duration=1)
        set_clock(-3600)

        def expired():
            past = list(net.client.history())[-1]
            assert (past["state"], past["charge"]) == ("expired", pytest.approx(short["total"]))

        eventually(expired)
        net.restart()
        assert 0 < net.client.flow(long["id"])["held"] < 300


def test_one_key_is_for_one_call_whatever_its_shape(tmp_path):
    first, second = ({"src": "s1", "dst": dst, "rate": 1, "start": T0 + 9} for dst in ("s2", "s3"))
    with World(tmp_path, "line:3") as net:
        calls = [
            lambda key: net.client.request_many([first], key=key),
            lambda key: net.client.request_many([first, second], key=key),
            lambda key: [net.client.request(**first, key=key)],
        ]
        for number, call in enumerate(calls):
            ids = [flow["id"] for flow in call(f"key {number}")]
            for other in (other for other in calls if other is not call):
                with pytest.raises(ApiError, match="used for a different request"):
                    other(f"key {number}")
            assert [flow["id"] for flow in call(f"key {number}")] == ids
            assert [flow["id"] for flow in net.client.flows()] == ids
            for id in ids:
                net.client.release(id)


def test_a_batch_that_is_sent_again_shows_its_flows_although_another_host_has_gone(tmp_path):
    with World(tmp_path, "line:3") as net:
        batch = [{"src": "s1", "dst": dst, "rate": 6} for dst in ("s2", net.hosts["s3"].address)]
        first = net.client.request_many(batch, key="both")
        assert [answer["status"] for answer in first] == [201, 409]
        net.unplug("s3")
        with pytest.raises(ApiError, match="no host with address"):
            net.client.request(**batch[1])
        again = net.client.request_many(batch, key="both")
        assert [answer["status"] for answer in again] == [201, 422]
        assert again[0]["id"] == first[0]["id"]


def test_a_retry_after_a_crash_is_not_told_up_before_the_switches_have_the_rules(tmp_path):
    with World(tmp_path, "line:2") as net:
        flow = net.book("s1", "s2", 1, 5, key="once")
        net.controller.stop(signal.SIGKILL)
        net.controller.start()
        with pytest.raises(ApiError) as early:
            net.book("s1", "s2", 1, 5, key="once")
        assert early.value.status == 503
        net.connect()
        assert net.book("s1", "s2", 1, 5, key="once")["id"] == flow["id"]


def test_a_release_brings_no_search_for_the_flows_that_it_cannot_help(tmp_path, monkeypatch):
    searches = []

    ask = Router.ask
    monkeypatch.setattr(Router, "ask", lambda *given: searches.append(given) or ask(*given))
    with World(tmp_path, "ring:3", "--mechanism", "first-come") as net:
        staying = [net.book("s1", "s3", 1, port) for port in range(1, 11)]
        for port in range(1, 21):
            assert net.book("s1", "s2", 0.5, port)["admitted"]

        def down(count):
            assert [flow["state"] for flow in net.client.flows()].count("down") == count

        def searches_after_release():
            searches.clear()
            net.client.release(staying.pop()["id"])
            return len(searches)

        net.set_link(0, up=False)
        net.eventually(lambda: down(20))
        assert 2 <= searches_after_release() <= 6  # Two find room, and the third finds none.
        down(18)
        net.switches["s2"].disconnect()
        net.eventually(lambda: down(20))
        assert searches_after_release() == 0
