"""The API and the start-up of a controller that has no switches."""

import os
import re
import socket

import pytest
from commands import refusal, run, run_json
from live import Controller

from pricepath.controller.api.routes import ROUTES
from pricepath.controller.api.schemas import MAX_BATCH, MAX_BODY

ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
GOOD = {"src": "s1", "dst": "s2", "rate": 1}


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    running = Controller("line:3", *ANY_PORTS, folder=tmp_path_factory.mktemp("controller"))
    yield running
    assert running.stop() == 0


@pytest.mark.parametrize("route", ["/v1/flows", "/v1/quotes"])
@pytest.mark.parametrize(
    "body, status, message",
    [
        (GOOD | {"src": "S1"}, 422, "unknown node 'S1'; did you mean 's1'?"),
        (GOOD | {"dst": "s9"}, 422, "unknown node 's9'"),
        (GOOD | {"dst": "s1"}, 422, "src and dst are both 's1'"),
        (GOOD | {"rate": -1}, 422, "rate must be above 0, not -1"),
        (GOOD | {"rate": 0}, 422, "rate must be above 0, not 0"),
        (GOOD | {"rate": float("nan")}, 422, "rate must be a number, not nan"),
        (GOOD | {"rate": "5"}, 422, "rate must be a valid number, not '5'"),
        (GOOD | {"value": float("inf")}, 422, "value must be finite"),
        (GOOD | {"time": 5}, 422, "a flow starts when it is admitted"),
        (GOOD | {"max_delay": 5}, 422, "cannot meet max_delay"),
        (GOOD | {"match": {"dst_port": 80}}, 422, "dst_port needs protocol tcp or udp"),
        (GOOD | {"match": {"dstport": 80}}, 422, "match: unknown field 'dstport'; did you mean"),
        ({"src": "s1", "dst": "s2", "rat": 1}, 422, "unknown field 'rat'; did you mean 'rate'?"),
        ({"src": "s1", "rate": 1}, 422, "dst is missing"),
        ("[1]", 422, "the body must be a JSON object"),
        ('{"src": ', 400, "not valid JSON: Expecting value: line 1 column 9"),
        (b"\xff\xfe\x00", 400, "not valid JSON"),
        ("[" * 100_000, 400, "not valid JSON"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_request_gets_one_problem_and_changes_nothing(
    controller, route, body, status, message
):
    got, problem, headers = controller.send("POST", route, body)
    assert (got, problem["status"]) == (status, status)
    assert headers["Content-Type"] == "application/problem+json"
    assert message in problem["detail"]
    assert list(controller.client.history()) == []


def test_limits_on_body_and_batch(controller):
    assert controller.send("POST", "/v1/flows", None, Content_Length=MAX_BODY + 9)[0] == 413
    assert controller.send("POST", "/v1/flows", iter([b" " * MAX_BODY, b"{}"]))[0] == 413
    status, problem, _ = controller.send("POST", "/v1/flows/batch", {"flows": [GOOD] * 1001})
    assert (status, problem["detail"]) == (422, f"a batch holds at most {MAX_BATCH} flows")


def test_nothing_is_reachable_before_switches_connect(controller):
    assert controller.client.request(**GOOD)["reason"] == "unreachable"
    assert controller.client.quote(**GOOD)["reason"] == "unreachable"
    assert [link["up"] for link in run_json("links", "--api", controller.url)["links"]] == [
        False
    ] * 4


@pytest.mark.parametrize(
    "headers, status",
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:1", "Host": "localhost:8080"}, 403),
        ({"Origin": "http://rebound.example:8080", "Host": "rebound.example:8080"}, 403),
        ({"Origin": "http://localhost:8080", "Host": "localhost:8080"}, 200),
    ],
)
def test_a_page_on_another_origin_cannot_drive_the_api(controller, headers, status):
    assert controller.send("POST", "/v1/quotes", GOOD, **headers)[0] == status


def test_the_openapi_document_has_every_route(controller):
    served = {(route.method.lower(), route.template) for route in ROUTES}
    paths = controller.send("GET", "/openapi.json")[1]["paths"]
    described = {(method, path) for path in paths for method in paths[path]}
    left_out = {"/openapi.json", "/", "/dashboard/{name}", "/v1/clock"}
    assert {path for _, path in served - described} == left_out
    assert described < served


def test_client_commands_word_their_errors(controller):
    assert "unknown node 'x'" in refusal("quote", "x", "s2", "1", "--api", controller.url)
    assert "rate must be above 0" in refusal("request", "s1", "s2", "0", "--api", controller.url)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        api = f"127.0.0.1:{unused.getsockname()[1]}"
        assert "no answer from a controller" in refusal("flows", "--api", api, code=1)


@pytest.mark.parametrize("flag", ["--listen", "--api"])
def test_a_busy_port_is_named_and_nothing_is_made(flag, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        message = refusal("controller", *ANY_PORTS, flag, address, cwd=tmp_path)
    assert f"cannot listen on {address}: Address already in use" in message and flag in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "flags, content, message",
    [
        ("--api 0.0.0.0:0", "", "needs --tokens"),
        ("--mechanism cheap", "", "unknown mechanism 'cheap'"),
        ("--api-cert file", "junk", "file: cannot load for TLS"),
        ("--tokens file", "tokens: [{name: a, token: short}]", "line 1: a token needs at least 16"),
        ("--policy file", "policies:\n- {match: {src: 10.0.0/8}, rate: 1}", "line 2: '10.0.0/8'"),
        ("--policy file", "policies:\n- {match: {}, rate: 0}", "line 2: rate must be above 0"),
    ],
)
def test_bad_settings_leave_no_ledger(flags, content, message, tmp_path):
    (tmp_path / "file").write_text(content)
    assert message in refusal("controller", *ANY_PORTS, *flags.split(), cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_second_controller_cannot_use_the_ledger(controller):
    message = refusal("controller", *ANY_PORTS, cwd=controller.folder)
    assert "another controller is using this ledger" in message
    assert controller.client.health()["status"] == "ok"


@pytest.mark.parametrize(
    "command",
    ["--help", "simulate --help", "quote s1 s2 1", "request s1 s2 1", "release 1",
     "flows", "links", "history", "relays", "report s1 1", "settlements"],
)  # fmt: skip
def test_help_and_the_client_commands_run_without_the_numerical_stack(controller, command):
    watched = {"PYTHONPROFILEIMPORTTIME": "1", "PRICEPATH_API": controller.url}
    done = run(*command.split(), env=os.environ | watched)
    imported = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))
    assert "typer" in imported and "Usage:" not in done.stderr and "Traceback" not in done.stderr
    assert not imported & {"numpy", "scipy", "numba", "networkx", "matplotlib", "os_ken", "uvicorn"}
