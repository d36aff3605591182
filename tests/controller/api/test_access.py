"""Tokens, TLS and both frameworks."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from commands import PRICEPATH, run
from frameworks import FRAMEWORKS, needs_ryu
from live import Bed, certificate, eventually, isolated, together

from pricepath.controller import ApiError, Client
from pricepath.testbed.emulation import machine
from pricepath.testbed.emulation.isolation import SCRATCH

BIN = Path(sys.executable).parent
OPERATOR, RED, BLUE = "o" * 16, "r" * 16, "b" * 16
TOKENS = f"""
tokens:
  - {{name: noc, token: {OPERATOR}, role: operator}}
  - {{name: "=red", token: {RED}, hosts: [10.0.0.1], max_flows: 2}}
  - {{name: blue, token: {BLUE}, hosts: [10.0.0.0/30]}}
"""


def status_of(call, *arguments, **fields):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value.status


def test_tenants_keep_to_their_own_flows_and_hosts(start, tmp_path):
    (tmp_path / "tokens.yaml").write_text(TOKENS)
    net = start("line:3", "--tokens", tmp_path / "tokens.yaml", token=OPERATOR)
    red, blue = net.client_for(RED), net.client_for(BLUE)
    for stranger in (net.client_for(None), net.client_for("x" * 16)):
        assert status_of(stranger.flows) == status_of(stranger.quote, "s1", "s2", 1) == 401
        assert stranger.health()["status"] == "ok"

    assert [red.request("s1", dst, 1, key=dst)["id"] for dst in ("s2", "s3")] == [1, 2]
    assert blue.request("s2", "s3", 1, key="s3")["id"] == 3
    assert status_of(red.request, "s2", "s1", 1) == 403
    assert blue.request("s1", "s2", 1)["detail"] == "the match overlaps another tenant's flow"
    assert status_of(blue.flow, 1) == status_of(blue.release, 1) == 404
    for client, ids in ((red, [1, 2]), (blue, [3]), (net.client, [1, 2, 3])):
        assert [f["id"] for f in client.flows()] == [f["id"] for f in client.history()] == ids
    assert net.controller.send("GET", "/metrics", Authorization=f"Bearer {RED}")[0] == 403

    red.release(1)
    assert red.request("s1", "s2", 1, match={"protocol": "udp"})["admitted"]
    assert status_of(red.request, "s1", "s2", 1, match={"protocol": "tcp"}) == 429
    net.client.release(3)
    net.assert_consistent()
    assert ",'=red," in run("history", "--csv", "--token", RED, "--api", net.controller.url).stdout


@pytest.mark.parametrize("framework", FRAMEWORKS)
@isolated
def test_tls_on_the_api_and_the_switch_channel(framework):
    own, switch, stranger = map(certificate, ("controller", "switch", "stranger"))

    def use_tls(rig):
        machine.run("ovs-vsctl", "set-ssl", switch[1], switch[0], own[0])
        for name in rig.switches:
            machine.run("ovs-vsctl", "set-controller", name, "ssl:127.0.0.1:6653")

    flags = ["--api-cert", own[0], "--api-key", own[1], "--framework", framework]
    flags += ["--switch-cert", own[0], "--switch-key", own[1], "--switch-ca", switch[0]]
    bed = Bed("line:3", *flags, prepare=use_tls, ca=str(own[0]))
    assert status_of(Client("https://127.0.0.1:8080").flows) == 0
    assert status_of(Client("http://127.0.0.1:8080").flows) == 0
    with (
        socket.create_connection(("127.0.0.1", 8080)),
        socket.create_connection(("127.0.0.1", 6653)),
    ):
        answers = together(16, lambda port: bed.book("s1", "s3", 0.5, port + 1, "tcp"))
    assert all(answer["admitted"] for answer in answers)
    bed.assert_consistent()

    machine.run("ovs-vsctl", "set-ssl", stranger[1], stranger[0], own[0])
    machine.run("ovs-appctl", "bridge/reconnect")
    machine.wait_until(lambda: "verify failed" in bed.controller.log.read_text(), "a refusal")
    machine.wait_until(lambda: bed.client.health()["switches"] == 0, "the switches to go")


@needs_ryu
@pytest.mark.parametrize("manager", [False, True], ids=["framework flag", "ryu-manager"])
@isolated
def test_the_same_app_runs_on_ryu(manager):
    # Behind `env` it is not forked, and so has to load Ryu itself.
    command = ("env", PRICEPATH, "controller", "network.json", "--framework", "ryu")
    if manager:
        (SCRATCH / "settings.yaml").write_text("network: network.json\noptions: {max_hops: 3}\n")
        os.environ["PRICEPATH_SETTINGS"] = "settings.yaml"
        command = (BIN / "ryu-manager", "--ofp-listen-host=127.0.0.1", "pricepath.controller.app")
    bed = Bed("ring:4", command=command)
    assert "greenlet" in Path(f"/proc/{bed.controller.process.pid}/maps").read_text()
    assert len(bed.controller.send("GET", "/v1/network")[1]["nodes"]) == 4
    assert "<title>pricepath" in bed.controller.send("GET", "/")[1]
    assert bed.rig.net.pingAll() == 0
    answers = together(12, lambda port: bed.book("s1", "s2", 2, port + 1))
    assert sum(answer["admitted"] for answer in answers) == 10
    port = bed.client.flows()[0]["match"]["dst_port"]
    assert bed.shares([bed.stream("s1", "s2", 4, port)], warm_up=0.5) == [
        pytest.approx(0.5, abs=0.05)
    ]
    bed.rig.set_link(0, up=False)
    machine.wait_until(lambda: list(bed.states().values()).count("down") == 5, "the failover")
    bed.restart()
    eventually(bed.assert_consistent)
    assert len(bed.states()) == 10
    assert bed.controller.stop() == 0
    assert "Traceback" not in bed.controller.log.read_text()


# A stream that is followed has no end to wait for.
ENDING_STREAMS = """
import gc, schemathesis

gc.freeze()
gc.set_threshold(50_000, 20, 20)

@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path == "/v1/events":
        case.query = {**(case.query or {}), "follow": "false"}
"""


@pytest.mark.busy
@isolated
def test_schemathesis_finds_no_server_error():
    bed = Bed("ring:3", capacity=1000)
    document = bed.controller.send("GET", "/openapi.json")[1]
    # Real names, so that generated requests get past the first check and reach the switches.
    for end in ("src", "dst"):
        body = document["components"]["schemas"]["FlowBody"]["properties"]
        body[end] = {"enum": ["s1", "s2", "s3", "10.0.0.2", "nowhere"]}
    for operation in (one for path in document["paths"].values() for one in path.values()):
        for parameter in operation["parameters"]:
            if parameter["name"] in ("src", "dst", "node"):
                parameter["schema"] = {"enum": ["s1", "s2", "s3", "nowhere"]}
    (SCRATCH / "openapi.json").write_text(json.dumps(document))
    (SCRATCH / "hooks.py").write_text(ENDING_STREAMS)
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance"
    options = ["--checks", checks, "--max-examples=60", "--seed=1", "--generation-database=none"]
    done = subprocess.run(
        [BIN / "schemathesis", "run", "openapi.json", "--url", bed.controller.url, *options],
        cwd=SCRATCH,
        env=os.environ | {"SCHEMATHESIS_HOOKS": str(SCRATCH / "hooks.py")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-5000:]
    assert list(bed.client.history())
    eventually(bed.assert_consistent)
