"""A controller on a ledger that a release wrote answers as that release did."""

import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
import surface
from frameworks import needs_ryu
from live import Controller
from pinned import RELEASES, assert_holds, restore
from seeded import learned_prices

FLAGS = ("--mechanism", "adaptive", "--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
# Ryu takes port 0 for "any" only if the TLS port, which it will not open, is set.
RYU_FLAGS = ("--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=0", "--ofp-ssl-listen-port=1")


def unpack(release, folder):
    shutil.copy(release / "network.json", folder)
    restore(release / "ledger.sql", folder / "pricepath.db")
    return folder


def recorded(release):
    return json.loads((release / "controller.json").read_text())


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def controller(release, tmp_path_factory):
    folder = unpack(release, tmp_path_factory.mktemp("ledger"))
    running = Controller("network.json", *FLAGS, folder=folder)
    yield running
    running.stop()


def test_the_recorded_ledger_has_every_kind_of_content(release):
    states = {flow["state"] for flow in recorded(release)["answers"]["/v1/history"]["flows"]}
    assert states == {"up", "down", "released", "expired"}
    facts = re.findall(r"INTO \"facts\" VALUES\('(\w+)'", (release / "ledger.sql").read_text())
    assert {"host", "network", "memory"} <= set(facts)


def assert_answers(controller, release):
    for route, was in recorded(release)["answers"].items():
        assert_holds(controller.send("GET", route)[1], was, route, clock_runs=True)


def test_flows_history_and_cables_are_as_the_release_had_them(controller, release):
    assert_answers(controller, release)


def test_hosts_and_idempotency_keys_are_remembered(controller, release):
    quote = recorded(release)["quote"]
    # An unknown host would get 422. The release refused; now it asks to wait for the switches.
    assert controller.send("POST", "/v1/quotes", quote["request"])[0] in (200, 503)
    match = {"protocol": "udp", "dst_port": 1}
    assert controller.client.request("s1", "s2", 6, match=match, key="first")["id"] == 1


def test_adaptive_goes_on_from_what_it_had_learned(release, tmp_path):
    was = recorded(release)["learned"]
    assert max(was["prices"]) > 0
    with closing(sqlite3.connect(unpack(release, tmp_path) / "pricepath.db")) as db:
        with db:  # With no switch to wait for, a request is decided at once.
            gone = "json_set(value, '$.gone', json_extract(value, '$.switches'))"
            db.execute(f"UPDATE facts SET value = {gone} WHERE kind = 'network'")
        running = Controller("network.json", *FLAGS, folder=tmp_path)
        try:
            assert_holds(learned_prices(tmp_path / "network.json", db), was)
            running.client.request("s2", "s4", 1, value=3)
        finally:
            running.stop()
        assert learned_prices(tmp_path / "network.json", db)["count"] == was["count"] + 1


def test_released_routes_and_metrics_are_served(controller, release):
    routes = surface.describe_routes(controller.send("GET", "/openapi.json")[1])
    assert list(surface.route_breaks(recorded(release)["routes"], routes)) == []
    assert "<title>pricepath" in controller.send("GET", "/")[1]
    metrics = dict(re.findall(r"# TYPE (\S+) (\w+)", controller.send("GET", "/metrics")[1]))
    assert_holds(metrics, recorded(release)["metrics"])


@needs_ryu
@pytest.mark.parametrize(
    "manager",
    [
        [Path(sys.executable).with_name("ryu-manager")],
        [sys.executable, "-m", "pricepath.controller.ryu_manager"],
    ],
    ids=["ryu-manager", "module"],
)
def test_the_app_opens_the_ledger_under_ryus_manager(manager, tmp_path, monkeypatch):
    release = RELEASES["0.1.0"]
    settings = "network: network.json\nmechanism: adaptive\napi: 127.0.0.1:0\n"
    (unpack(release, tmp_path) / "settings.yaml").write_text(settings)
    monkeypatch.setenv("PRICEPATH_SETTINGS", "settings.yaml")
    running = Controller(*RYU_FLAGS, "pricepath.controller.app", command=manager, folder=tmp_path)
    try:
        assert_answers(running, release)
    finally:
        running.stop()
