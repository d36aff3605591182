"""Relays' reports, and what each token may read, on a controller without switches."""

import json
import math
import re

import pytest
from commands import refusal, run
from live import Controller, isolated

from pricepath.controller import ApiError, Client
from pricepath.controller.api.routes import ROUTES
from pricepath.testbed.emulation import machine
from pricepath.testbed.emulation.isolation import SCRATCH

OPERATOR, TENANT, RELAY = "o" * 16, "t" * 16, "r" * 16
ODD = "=a/b ü"
TOKENS = [
    {"name": "noc", "token": OPERATOR, "role": "operator"},
    {"name": ODD, "token": TENANT, "hosts": ["10.0.0.1"]},
    {"name": ODD, "token": RELAY, "role": "relay"},
]


def write_network(folder, top):
    nodes = [
        {"name": ODD, "cost": 1, "capacity": 4, "prior": {"uniform": [0, top]}},
        {"name": "rival", "cost": 3.14159, "prior": {"exponential": 2}},
    ]
    links = [{"from": end, "to": node["name"], "capacity": 9} for end in "sd" for node in nodes]
    (folder / "network.json").write_text(json.dumps({"nodes": nodes, "links": links}))


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    write_network(folder, 5)
    (folder / "tokens.json").write_text(json.dumps({"tokens": TOKENS}))
    flags = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0", "--tokens", "tokens.json")
    running = Controller(
        "network.json", "--mechanism", "auction", *flags, folder=folder, token=OPERATOR
    )
    yield running
    assert running.stop() == 0


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def test_a_relay_s_token_opens_nothing_but_its_own_relay(controller):
    opened = set()
    for route in ROUTES:
        path = re.sub("{.*?}", "1", route.template.replace("{name}", "rival"))
        body = {"cost": 1} if route.body else None
        status, answer, _ = controller.send(route.method, path, body, **bearing(RELAY))
        assert "3.14159" not in str(answer)
        if status != 403 and route.handler.__name__ != "dashboard":
            opened.add(path)
    assert opened == {"/v1/relays", "/v1/settlements", "/healthz", "/openapi.json"}
    assert [relay["name"] for relay in Client(controller.url, token=RELAY).relays()] == [ODD]
    assert [relay["cost"] for relay in controller.client.relays()][1:] == [3.14159]


def test_a_tenant_reads_no_report_even_under_a_relay_s_name(controller):
    for route in ("/v1/relays", "/v1/relays/rival", "/v1/settlements"):
        assert controller.send("GET", route, **bearing(TENANT))[0] == 403
    tenant = Client(controller.url, token=TENANT)
    with pytest.raises(ApiError, match="for relays and operators"):
        tenant.report(ODD, 1)
    assert {link["price"] for link in tenant.links()} == {0}


@pytest.mark.parametrize(
    "relay, body, status, message",
    [
        ("rival", {"cost": 99}, 422, "relay 'rival': a cost of 99 is outside its prior"),
        ("rival", {"cost": -1}, 422, "relay 'rival': cost must be"),
        ("rival", {"cost": math.nan}, 422, "cost must be a number"),
        ("rival", {"cost": 1, "capacity": -2}, 422, "capacity must be"),
        ("rival", {"capacity": 2}, 422, "cost is missing"),
        ("rival", {"cost": 1, "capcity": 2}, 422, "did you mean 'capacity'?"),
        ("s", {"cost": 1}, 422, "relay 's': it has a cost but no prior"),
        ("rivel", {"cost": 1}, 404, "did you mean 'rival'?"),
    ],
)
def test_a_bad_report_changes_nothing(controller, relay, body, status, message):
    before = controller.client.relays()
    got, problem, _ = controller.send("PUT", f"/v1/relays/{relay}", body, **bearing(OPERATOR))
    assert got == status and message in problem["detail"]
    assert controller.client.relays() == before


def test_reports_outlive_a_restart_unless_the_prior_has_come_to_exclude_them(controller):
    owner = ("--api", controller.url, "--token", RELAY)
    assert "outside its prior, 0 to 5" in refusal("report", ODD, 6, *owner)
    assert run("report", ODD, 2, "--capacity", "500kbps", *owner).returncode == 0
    taken = controller.client.report(ODD, 4.5)
    assert (taken["cost"], taken["capacity"], taken["past"]) == (4.5, 0.5, [2, 4.5])
    assert controller.client.report("rival", 3.14159, 7)["capacity"] == 7
    assert controller.client.report("rival", 3.14159, math.inf)["capacity"] is None
    rival = controller.client.report("rival", 3.14159, 0)

    controller.stop()
    write_network(controller.folder, 4)
    controller.start()
    excluded, kept = controller.client.relays()
    assert (kept, excluded["capacity"]) == (rival, 0)
    assert "left out until it reports again" in controller.log.read_text()


@isolated
def test_a_report_that_meets_a_full_disk_is_not_taken_and_shows_in_the_health():
    disk = SCRATCH / "disk"
    disk.mkdir()
    machine.run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk)
    write_network(SCRATCH, 5)
    controller = Controller("network.json", "--mechanism", "auction", "--state", disk / "ledger")
    before = controller.client.relays()
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(2**21))

    status, problem, _ = controller.send("PUT", "/v1/relays/rival", {"cost": 1})
    assert status == 507 and "the report was not taken" in problem["detail"]
    assert controller.send("GET", "/healthz")[0] == 503
    assert controller.client.relays() == before

    (disk / "filler").unlink()
    assert controller.client.report("rival", 2)["past"] == [2]
    assert controller.client.health()["status"] == "ok"
