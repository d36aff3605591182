"""SIGHUP, under each way of running the controller."""

import json
import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest
from frameworks import needs_ryu
from live import eventually
from receiver import SECRET, Receiver
from scripted import Fabric
from tenants import BLUE, NOC, RED, TOKENS, ask, get, tokens_flag

from pricepath.controller import ApiError, Client
from pricepath.controller.ledger.reading import read_history


def network_file(capacity, first="s1"):
    nodes = [{"name": first, "dpid": 1}, {"name": "s2", "dpid": 2}]
    return json.dumps(
        {"nodes": nodes, "links": [{"from": first, "to": "s2", "capacity": capacity}]}
    )


def policy_file(port):
    return f"policies: [{{match: {{protocol: udp, dst_port: {port}}}, rate: 0.5}}]"


class Managed(Fabric):
    """Under `ryu-manager`, which does not tell where it listens."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self._port = spare.getsockname()[1]
        settings = {"network": "net.json", "api": "127.0.0.1:0", "policy": "policy.yaml"}
        settings |= {"tokens": "tokens.yaml", "webhooks": "hooks.yaml"}
        (folder / "settings.json").write_text(json.dumps(settings))
        manager = Path(sys.executable).with_name("ryu-manager")
        script = (
            f'PRICEPATH_SETTINGS=settings.json exec "$0" --ofp-listen-host 127.0.0.1 '
            f"--ofp-tcp-listen-port {self._port} pricepath.controller.app"
        )
        super().__init__(folder, "line:2", command=("sh", "-c", script, str(manager)), token=NOC)

    @property
    def port(self):
        eventually(self._listens)
        return self._port

    def _listens(self):
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", self._port)) == 0


@pytest.fixture(params=["os-ken", pytest.param("ryu-manager", marks=needs_ryu)])
def net(request, tmp_path):
    (tmp_path / "net.json").write_text(network_file(10))
    (tmp_path / "policy.yaml").write_text(policy_file(7000))
    (tmp_path / "hooks.yaml").write_text("webhooks: []")
    files = (*tokens_flag(tmp_path), "--policy", "policy.yaml", "--webhooks", "hooks.yaml")
    if request.param == "os-ken":
        fabric = Fabric(tmp_path, "line:2", "net.json", *files, token=NOC)
    else:
        fabric = Managed(tmp_path)
    with fabric:
        yield fabric


def reload(net, **files):
    for name, text in files.items():
        (net.controller.folder / name.replace("_", ".")).write_text(text)
    events = net.client.events(kind="controller")
    os.kill(net.controller.process.pid, signal.SIGHUP)
    return next(events)


def test_the_ledger_gives_up_a_later_path_that_no_longer_fits(tmp_path):
    (tmp_path / "net.json").write_text(network_file(10))
    with Fabric(tmp_path, "line:2", "net.json") as net:
        net.book("s1", "s2", 8, 1, start=time.time() + 3600, duration=60)
        assert reload(net, net_json=network_file(5))["event"] == "reloaded"
        assert net.client.flows()[0]["at_risk"]
        (stored,) = read_history(tmp_path / "pricepath.db", 0)
        assert [piece["paths"] for piece in stored["schedule"]] == [[]]
        assert stored["events"][-1]["detail"] == "its later path no longer fits the network"


def test_a_reload_takes_every_file_or_none(net):
    cheap, dear = net.book("s1", "s2", 4, 1, tenant="red"), net.book("s1", "s2", 4, 2)
    revoked, kept = (Client(net.controller.url, token=token).events() for token in (BLUE, RED))
    with Receiver() as receiver:
        changed = {
            "net_json": network_file(5, first="Oslo"),
            "tokens_yaml": TOKENS.replace(BLUE, "c" * 16).replace("red,", "red, max_rate: 4,"),
            "policy_yaml": policy_file(7001),
            "hooks_yaml": f"webhooks: [{{name: ops, url: '{receiver.url}', secret: {SECRET}}}]",
        }
        for name, bad in (("net_json", "{"), ("tokens_yaml", ""), ("hooks_yaml", "webhooks: 1")):
            failed = reload(net, **changed | {name: bad})
            assert failed["event"] == "reload_failed" and name.replace("_", ".") in failed["detail"]
            assert failed["detail"] in net.log()
        assert "pricepath_reload_failed 1" in get(net, "/metrics")
        assert [link["capacity"] for link in net.client.links(node="s1")] == [10, 10]
        assert ask(net, "/v1/flows", BLUE)[0] == 200
        assert net.client.account("red")["max_rate"] is None

        done = reload(net, **changed)
        assert done["event"] == "reloaded" and done["detail"].endswith("are down: 1")
        assert [event["event"] for event in receiver.take(2)] == ["down", "reloaded"]
    assert "pricepath_reload_failed 0" in get(net, "/metrics")
    (down,) = net.client.flows(state="down")
    assert (down["id"], down["src"]) == (cheap["id"], "Oslo")
    assert down["down_reason"] == "its path has no room for it, and no other path has room"
    assert dear["id"] in net.switches["s1"].cookies() and net.delivers("s1", "s2", 2)
    assert cheap["id"] not in net.switches["s1"].cookies()
    assert net.client.account("red")["max_rate"] == 4
    assert ask(net, "/v1/flows", "c" * 16)[0] == 200
    with pytest.raises(ApiError, match="the token is not known"):
        next(revoked)
    assert next(kept)["event"] == "down"

    def only_the_new_policy_books():
        net.delivers("s1", "s2", 7000), net.delivers("s1", "s2", 7001)
        assert [f["match"]["dst_port"] for f in net.client.flows(tenant="policy")] == [7001]

    eventually(only_the_new_policy_books)
    assert reload(net, net_json=network_file(10))["event"] == "reloaded"
    assert "down_reason" not in net.client.flow(cheap["id"]) and not net.client.flows(trouble=True)
