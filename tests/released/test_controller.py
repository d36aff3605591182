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
from seeded import learned_prices

RELEASE = Path(__file__).with_name("0.1.0")
RELEASED = json.loads((RELEASE / "controller.json").read_text())
FLAGS = ("--mechanism", "adaptive", "--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
# Ryu takes port 0 for "any" only if the TLS port, which it will not open, is set.
RYU_FLAGS = ("--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=0", "--ofp-ssl-listen-port=1")


def unpack(folder):
    shutil.copy(RELEASE / "network.json", folder)
    with closing(sqlite3.connect(folder / "pricepath.db")) as db:
        db.executescript((RELEASE / "ledger.sql").read_text())
    return folder


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    running = Controller("network.json", *FLAGS, folder=unpack(tmp_path_factory.mktemp("ledger")))
    yield running
    running.stop()


def assert_holds(now, was, place=""):
    """`now` has all that `was` has, and may have more fields."""
    if isinstance(was, dict):
        # What a flow that is up has held, and with a duration its charge, grow with the clock.
        growing = (
            ("held", "charge" if was.get("duration") else "") if was.get("state") == "up" else ()
        )
        for key in was:
            assert key in now, f"{place}.{key} is gone"
            if key not in growing:
                assert_holds(now[key], was[key], f"{place}.{key}")
    elif isinstance(was, list):
        assert len(now) == len(was), place
        for number, pair in enumerate(zip(now, was, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        assert now == (pytest.approx(was, rel=1e-9) if isinstance(was, float) else was), place


def test_the_recorded_ledger_has_every_kind_of_content():
    states = {flow["state"] for flow in RELEASED["answers"]["/v1/history"]["flows"]}
    assert states == {"up", "down", "released", "expired"}
    facts = re.findall(r"INTO \"facts\" VALUES\('(\w+)'", (RELEASE / "ledger.sql").read_text())
    assert {"host", "network", "memory"} <= set(facts)


@pytest.mark.parametrize("route", RELEASED["answers"])
def test_flows_history_and_cables_are_as_the_release_had_them(controller, route):
    assert_holds(controller.send("GET", route)[1], RELEASED["answers"][route], route)


def test_hosts_and_idempotency_keys_are_remembered(controller):
    quote = RELEASED["quote"]
    # An unknown host would get 422. The release refused; now it asks to wait for the switches.
    assert controller.send("POST", "/v1/quotes", quote["request"])[0] in (200, 503)
    match = {"protocol": "udp", "dst_port": 1}
    assert controller.client.request("s1", "s2", 6, match=match, key="first")["id"] == 1


def test_adaptive_goes_on_from_what_it_had_learned(tmp_path):
    was = RELEASED["learned"]
    assert max(was["prices"]) > 0
    with closing(sqlite3.connect(unpack(tmp_path) / "pricepath.db")) as db:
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


def test_released_routes_and_metrics_are_served(controller):
    routes = surface.describe_routes(controller.send("GET", "/openapi.json")[1])
    assert list(surface.route_breaks(RELEASED["routes"], routes)) == []
    assert "<title>pricepath" in controller.send("GET", "/")[1]
    metrics = dict(re.findall(r"# TYPE (\S+) (\w+)", controller.send("GET", "/metrics")[1]))
    assert_holds(metrics, RELEASED["metrics"])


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
    settings = "network: network.json\nmechanism: adaptive\napi: 127.0.0.1:0\n"
    (unpack(tmp_path) / "settings.yaml").write_text(settings)
    monkeypatch.setenv("PRICEPATH_SETTINGS", "settings.yaml")
    running = Controller(*RYU_FLAGS, "pricepath.controller.app", command=manager, folder=tmp_path)
    try:
        for route, was in RELEASED["answers"].items():
            assert_holds(running.send("GET", route)[1], was, route)
    finally:
        running.stop()
