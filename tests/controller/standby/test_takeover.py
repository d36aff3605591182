"""Two real controllers on one PostgreSQL, with scripted switches."""

import json
import re
import signal
import socket
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from commands import run_json
from driven import Driven
from frameworks import needs_ryu
from live import Controller, eventually, freeze, frozen
from postgres import PASSWORD, Postgres
from receiver import SECRET, Receiver
from scripted import Fabric
from scripted_switch import WRITES

from pricepath.controller import ApiError, Client
from pricepath.controller.framework import ofp

ANY_PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


def role(controller):
    return controller.send("GET", "/healthz")[1]["role"]


def becomes(controller, wanted):
    def has_role():
        status, health, _ = controller.send("GET", "/healthz")
        assert (status, health["role"], health.get("switches")) == (200, wanted, 3)
        assert wanted == "active" or health["active"]

    eventually(has_role)


def port_of(controller):
    return int(re.findall(r"OpenFlow 1.3 on \w+:\S+:(\d+)", controller.log.read_text())[-1])


def book(client, port, **fields):
    return client.request("s1", "s2", 1, match={"protocol": "udp", "dst_port": port}, **fields)


def error_of(call, *arguments, **fields):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **fields)
    return caught.value


@contextmanager
def pair(folder, url, *flags):
    """A network, its active controller, a standby, and a client of both."""
    flags = ("--state", url, *flags)
    (folder / "second").mkdir()
    with Fabric(folder, "ring:3", *flags) as net:
        second = Controller(*ANY_PORTS, *flags, folder=folder / "second")
        try:
            for switch in net.switches.values():
                switch.connect(port_of(second))
            becomes(second, "standby")
            yield net, net.controller, second, Client(f"{second.url},{net.controller.url}")
        finally:
            second.stop(signal.SIGKILL)
            print(second.log.read_text()[-4000:])
        said = net.log() + second.log.read_text()
        assert PASSWORD not in said and "Traceback" not in said


@contextmanager
def frozen_while_installing(net, controller):
    """It freezes between a booking's commit and the answer: as its first rule arrives."""
    stopped = threading.Event()

    def freeze_once(kind, *_):
        if kind == ofp.OFPT_METER_MOD and not stopped.is_set():
            freeze(controller.process)
            stopped.set()

    net.switches["s1"].intercept = freeze_once
    try:
        yield stopped
    finally:
        net.switches["s1"].intercept = None
        controller.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize(
    "flags", [(), pytest.param(("--framework", "ryu", "--mechanism", "market"), marks=needs_ryu)]
)
def test_a_standby_takes_over_from_a_frozen_controller_and_then_a_dead_one(
    tmp_path, postgres, flags
):
    with pair(tmp_path, postgres.database(), *flags) as (net, first, second, client):
        refused = error_of(book, second.client, 1)
        assert (refused.status, refused.problem["active"]) == (503, first.url)
        assert (second.metric("active"), first.metric("active")) == (0, 1)
        assert client.health()["role"] == "active"
        assert [book(client, port)["id"] for port in (1, 2)] == [1, 2]

        with frozen_while_installing(net, first) as stopped:
            assert book(client, 3)["id"] == 3
            assert stopped.is_set() and role(second) == "active"
            client.release(2)
        becomes(first, "standby")
        assert error_of(first.client.flows).problem["active"] == second.url

        second.stop(signal.SIGKILL)
        assert book(client, 4)["id"] == 4
        listed = run_json("history", "--api", f"{second.url},{first.url}")["flows"]
        assert [flow["state"] for flow in listed] == ["up", "released", "up", "up"]
        assert [net.switches[name].cookies() for name in ("s1", "s2")] == [{1, 3, 4}] * 2
        assert first.stop() == 0


def test_a_controller_that_wakes_writes_nothing_and_claims_nothing(tmp_path, postgres):
    url = postgres.database()
    with pair(tmp_path, url) as (net, first, second, client), ThreadPoolExecutor() as threads:
        with frozen_while_installing(net, first) as stopped:
            calls = [threads.submit(first.send, "POST", "/v1/flows", request(1))]
            assert stopped.wait(20)
            calls += [threads.submit(first.send, "POST", "/v1/flows", request(2))]
            becomes(second, "active")
            assert book(client, 3)["id"] == 2
            # A switch that restarts forgets the generation, and this connection may write.
            switch, writes = net.switches["s3"], Counter()
            switch.generation = None
            next(iter(switch.roles)).shutdown(socket.SHUT_RDWR)
            own = switch.connect(port_of(first))
            answer = switch._answer_as
            switch._answer_as = lambda *m: writes.update([m[1]] * (m[0] is own)) or answer(*m)
        statuses = [call.result()[0] for call in calls]
        becomes(first, "standby")
        eventually(lambda: check(switch.roles[own] == ofp.OFPCR_ROLE_SLAVE))
        assert statuses[0] in (201, 504) and statuses[1] == 503
        assert not writes.keys() & set(WRITES)
        assert [(f["match"]["dst_port"], f["state"]) for f in client.history()] == [
            (1, "up"),
            (3, "up"),
        ]
        assert net.switches["s1"].cookies() == {1, 2}

        assert second.stop() == 0
        becomes(first, "active")


def request(port):
    return {"src": "s1", "dst": "s2", "rate": 1, "match": {"protocol": "udp", "dst_port": port}}


def check(condition):
    assert condition


def test_without_the_database_flows_fail_over_and_bookings_wait_for_it(tmp_path, postgres):
    with pair(tmp_path, postgres.database()) as (net, first, second, client):
        book(client, 1)

        def away():
            assert [one.send("GET", "/healthz")[0] for one in (first, second)] == [503, 503]

        def fails_over(link, path):
            eventually(away)
            for error in (error_of(book, first.client, 2), error_of(book, client, 2)):
                assert error.status == 507 and re.match("the ledger cannot be ", str(error))
            assert "was not released" in str(error_of(client.release, 1))
            net.set_link(link, up=False)
            eventually(lambda: check(net.paths() == {1: path} and net.delivers("s1", "s2", 1)))
            net.set_link(link, up=True)
            first.wait_for_links(6)

        with postgres.frozen():
            fails_over(0, ["s1", "s3", "s2"])
        becomes(first, "active")
        postgres.stop()
        try:
            fails_over(1, ["s1", "s2"])
        finally:
            postgres.start()
        becomes(first, "active")
        assert book(client, 2)["admitted"] and role(second) == "standby"
        first.stop(signal.SIGKILL)
        moved, _ = client.history()
        assert [event["event"] for event in moved["events"]] == ["admitted", "moved", "moved"]


def test_a_synchronous_replica_that_is_promoted_has_every_booking(tmp_path, postgres):
    """The steps of docs/operating/standby.md."""
    with Postgres() as primary, Postgres(replica_of=primary) as replica:
        url = primary.database(replica)
        primary.execute("ALTER SYSTEM SET synchronous_standby_names = '*'")
        primary.execute("SELECT pg_reload_conf()")
        following = "SELECT sync_state FROM pg_stat_replication"
        eventually(lambda: check(primary.execute(following) == [("sync",)]))
        with Fabric(tmp_path, "ring:3", "--state", url) as net:
            before = [book(net.client, port, key=str(port)) for port in (1, 2)]
            primary.stop()
            eventually(lambda: check(net.controller.send("GET", "/healthz")[0] == 503))
            replica.execute("SELECT pg_promote()")
            becomes(net.controller, "active")
            after = [book(net.client, port, key=str(port)) for port in (1, 2, 3)]
            assert [flow["id"] for flow in after] == [*(flow["id"] for flow in before), 3]
            assert len(run_json("history", "--state", url)["flows"]) == 3


def test_a_renewal_waits_for_the_database_if_its_budget_cannot_be_read(tmp_path, postgres):
    token = "0123456789abcdef"
    limits = "hosts: [10.0.0.0/8], budget: 1e9, budget_period: day"
    (tmp_path / "tokens.yaml").write_text(f"tokens: [{{name: a, token: '{token}', {limits}}}]")
    flags = ("--state", postgres.database(), "--mechanism", "market", "--tokens", "tokens.yaml")
    with Driven(tmp_path, "ring:3", *flags, token=token) as net:
        flow = book(net.client, 1)
        postgres.stop()
        try:
            net.at(86_400)
            assert net.client.flow(flow["id"])["state"] == "up" and net.delivers("s1", "s2", 1)
        finally:
            postgres.start()
        becomes(net.controller, "active")
        assert net.events(flow) == ["admitted", "renewed"]


def test_events_webhooks_and_reloaded_files_carry_over_a_takeover(tmp_path, postgres):
    hooks, policy = tmp_path / "hooks.yaml", tmp_path / "policy.yaml"
    policy.write_text("policies: []")
    with Receiver() as receiver:
        hook = {"name": "ops", "url": receiver.url, "secret": SECRET, "kinds": ["flow"]}
        hooks.write_text(json.dumps({"webhooks": [hook]}))
        files = ("--webhooks", hooks, "--policy", policy)
        with pair(tmp_path, postgres.database(), *files) as (net, first, second, client):
            events = client.events(kind="flow")
            book(client, 1, name="first")
            heard = [next(events)]
            assert book(client, 1)["reason"] == "overlap" and receiver.take(1) == heard
            policy.write_text("policies: [{match: {protocol: udp, dst_port: 7000}, rate: 1}]")
            second.process.send_signal(signal.SIGHUP)

            def reloaded():
                assert "reloaded policy, webhooks" in second.log.read_text()

            eventually(reloaded)
            assert first.stop() == 0
            client.release(1)

            def booked_by_policy():
                net.delivers("s1", "s3", 7000)
                assert client.flows(tenant="policy")

            eventually(booked_by_policy)
            heard += next(events), next(events)
            assert [(e["flow"], e["event"]) for e in heard[1:]] == [
                (1, "released"),
                (2, "admitted"),
            ]
            sent = receiver.take(2)
            assert (sent[1:] + receiver.take(1) if sent[0] == heard[0] else sent) == heard[1:]
            assert [flow["id"] for flow in client.history(state="released", q="first")] == [1]
            assert [refusal["reason"] for refusal in client.refusals()] == ["overlap"]
            assert client.totals()[-1]["revenue"] == pytest.approx(client.revenue(since=0))


@needs_ryu
def test_a_standby_under_ryus_manager_finds_a_protected_flow_as_it_is(tmp_path, postgres):
    url, folder = postgres.database(), tmp_path / "second"
    folder.mkdir()
    (folder / "settings.yaml").write_text(f"state: {url}\napi: 127.0.0.1:0\n")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    manager = (sys.executable, "-P", "-m", "pricepath.controller.ryu_manager")
    command = ("env", "PRICEPATH_SETTINGS=settings.yaml", *manager, "pricepath.controller.app")
    listen = ("--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", port)
    with Fabric(tmp_path, "ring:3", "--state", url) as net:
        second = Controller(*listen, command=command, folder=folder)
        try:
            assert book(net.client, 1, protect=True)["protected"]
            for switch in net.switches.values():
                switch.connect(port)
            becomes(second, "standby")
            groups = [switch.received[ofp.OFPT_GROUP_MOD] for switch in net.switches.values()]
            with frozen(net.controller.process):
                becomes(second, "active")
            assert book(second.client, 2)["id"] == 2 and second.client.flow(1)["protected"]
            assert [s.received[ofp.OFPT_GROUP_MOD] for s in net.switches.values()] == groups
        finally:
            second.stop(signal.SIGKILL)
        assert PASSWORD not in second.log.read_text()
