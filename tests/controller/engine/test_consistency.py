"""Links, switches and the controller itself fail, in simulated time."""

import json
import math
import signal
import threading
from dataclasses import replace
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from pricepath.controller import ApiError
from pricepath.mechanisms import PostedPrice
from pricepath.topologies import Link, Network

# A direct link that holds five flows of 2 Mbit/s, and a detour that holds three.
TRIANGLE = Network([Link("s1", "s2", 10), Link("s1", "s3", 6), Link("s3", "s2", 6)])


def paths(net):
    return [flow["paths"] and flow["paths"][0]["nodes"] for flow in net.client.flows()]


def events(net):
    return [[event["event"] for event in flow["events"]] for flow in net.client.history()]


def test_a_flow_that_is_down_is_not_charged_and_returns_when_another_leaves(start):
    net = start(TRIANGLE)
    net.book("s1", "s3", 6, 1)
    net.book("s1", "s2", 1, 2, max_hops=1)
    timed = net.book("s1", "s2", 4, 3, duration=600)
    net.wait(1)
    net.set_link(0, up=False)
    net.until(lambda: net.states() == {1: "up", 2: "down", 3: "down"})
    charged = net.client.flow(3)["charge"]
    net.wait(5)
    assert net.client.flow(3)["charge"] == charged > 0
    net.client.release(1)
    assert net.states() == {2: "down", 3: "up"}
    assert net.client.flow(3)["payment"] == timed["payment"]
    net.assert_consistent()


def test_a_restart_finds_what_changed_meanwhile(start):
    net = start(TRIANGLE)
    for port in (1, 2):
        net.book("s1", "s2", 4, port, max_hops=2 if port == 1 else 1)
    net.book("s3", "s2", 1, 3, duration=1)
    net.controller.stop(signal.SIGKILL)
    net.wait(1)
    network = json.loads((net.folder / "network.json").read_text())
    network["links"][0]["capacity"] = 5
    (net.folder / "network.json").write_text(json.dumps(network))
    net.restart()

    def settled():
        assert paths(net) == [["s1", "s3", "s2"], ["s1", "s2"]]
        net.assert_consistent()

    net.eventually(settled)
    net.controller.stop(signal.SIGKILL)
    net.set_link(1, up=False)
    net.restart()
    net.until(lambda: net.states() == {1: "down", 2: "up"})
    net.eventually(net.assert_consistent)


def test_any_order_of_admit_release_fail_repair_and_restart_stays_consistent(start):
    net = start("random:5,degree=2.8,seed=2")
    links, names, ports = range(len(net.network.links)), sorted(net.hosts), count(1)
    held, cut, steps = {}, set(), []

    # One network serves all examples, so each begins where the last one ended.
    class Operations(RuleBasedStateMachine):
        @rule(
            ends=st.lists(st.permutations(names), min_size=1, max_size=4),
            rate=st.sampled_from([0.7, 3, 6]),
            protocol=st.sampled_from(["udp", "tcp"]),
        )
        def admit(self, ends, rate, protocol):
            for src, dst, *_ in ends:
                flow = net.book(src, dst, rate, next(ports), protocol)
                if flow["admitted"]:
                    held[flow["id"]] = flow["payment"]
            steps.append("admit")

        @rule(pick=st.integers(0, 99))
        def release(self, pick):
            if held:
                id = sorted(held)[pick % len(held)]
                assert net.client.release(id)["charge"] == held.pop(id)
                steps.append("release")

        @rule(pick=st.integers(0, 99))
        def fail_or_repair(self, pick):
            """Mostly a link in use, and three at most: a network in pieces would admit little."""
            used = {k["link"] for k in net.client.links() if k["reserved"]}
            among = sorted(cut if len(cut) == 3 else (used | cut) or links)
            link = among[pick % len(among)]
            cut.symmetric_difference_update({link})
            net.set_link(link, up=link not in cut)
            steps.append("fail" if link in cut else "repair")

        @rule(how=st.sampled_from([signal.SIGKILL, signal.SIGTERM]))
        def restart(self, how):
            if "restart" not in steps[-15:]:  # Each costs as much as many other steps.
                net.restart(how)
                steps.append("restart")

        @invariant()
        def ledger_loads_and_rules_agree(self):
            def agree():
                assert {k["link"] for k in net.client.links() if not k["up"]} == cut
                net.assert_consistent()

            net.eventually(agree)
            flows = net.client.flows()
            assert {flow["id"]: flow["payment"] for flow in flows} == held
            for flow in (flow for flow in flows if flow["state"] == "down"):
                assert not net.client.quote(flow["src"], flow["dst"], flow["rate"])["admitted"]

    chosen = settings(
        max_examples=3,
        stateful_step_count=25,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    # Hypothesis draws on the source's constants, so no seed is sure to meet everything.
    unmet = {"admit", "release", "fail", "repair", "restart", "moved", "down", "up"}
    for number in range(30):
        run_state_machine_as_test(seed(number)(Operations), settings=chosen)
        unmet = unmet.difference(steps, *events(net))
        if not unmet and len(steps) >= 150:
            return
    pytest.fail(f"{len(steps)} steps never led to {unmet}")


def test_a_faulty_mechanism_costs_its_caller_an_error_and_no_more(start):
    broken = threading.Event()

    class Fragile(PostedPrice):
        def prices(self, loads):
            return loads.utilization + 1 // (not broken.is_set())

        def decide(self, request, loads):
            decision = super().decide(request, loads)
            odd = {2: {"payment": math.inf}, 3: {"payouts": {"s3": math.nan}}}
            return replace(decision, **odd.get(request.rate, {}))

    net = start(TRIANGLE, settings={"mechanism": Fragile})
    client = net.client
    client.request("s1", "s2", 1)
    for rate in (2, 3):
        with pytest.raises(ApiError, match="not a finite number") as caught:
            client.request("s2", "s1", rate)
        assert caught.value.status == 501
    assert len(list(client.history())) == 1
    broken.set()
    for call in (client.links, lambda: client.request("s2", "s1", 1)):
        with pytest.raises(ApiError) as caught:
            call()
        assert caught.value.status == 500
    net.set_link(0, up=False)
    net.until(lambda: client.flow(1)["state"] == "down")
    broken.clear()
    net.set_link(0, up=True)
    net.until(lambda: client.flow(1)["state"] == "up")
