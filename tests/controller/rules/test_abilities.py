"""Switches that follow the specification and differ from Open vSwitch."""

import json

import pytest
from commands import run
from scripted_tables import Refused
from simulation import BEST_EFFORT, World

from pricepath.controller.framework import ofp
from pricepath.controller.rules.compiler import FIRST_FLOW_METER


def refusing(refused, *error):
    def intercept(kind, xid, body):
        if kind == refused:
            raise Refused(*error)

    return intercept


ASKED = (ofp.OFPMP_TABLE_FEATURES, ofp.OFPMP_GROUP_FEATURES, ofp.OFPMP_DESC, ofp.OFPMP_QUEUE)
PLAIN_METERS = ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS | ofp.OFPMF_BURST
QUIRKS = {
    "s2": {"queues": ()},
    "s3": {"refuses": (ofp.OFPMP_METER_CONFIG,)},
    "s4": {"meter_flags": PLAIN_METERS},
    "s5": {"meter_flags": PLAIN_METERS, "refuses": (ofp.OFPMP_METER_FEATURES,)},
    "s6": {"meter_flags": ofp.OFPMF_KBPS},
    "s7": {"meter_step": 64},
    "s8": {"refuses": (*ASKED, ofp.OFPMP_PORT_STATS)},
    "s9": {"max_meters": 0},
}


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder, flags = tmp_path_factory.mktemp("odd"), ("--audit-interval", 1)
    with World(folder, "line:10", *flags, capacity=99, quirks=QUIRKS) as net:
        yield net


def shown(net, name):
    return next(switch for switch in net.client.switches() if switch["name"] == name)


def after_audits(net, switch, count):
    before = switch.received[ofp.OFPT_FEATURES_REQUEST]

    def audited():
        assert switch.received[ofp.OFPT_FEATURES_REQUEST] > before + count

    net.eventually(audited)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("s2", "has no queue 1 on ports 2, 3"),
        ("s3", "does not list its meters"),
        ("s4", "meters that do not count, so"),
        ("s5", "meters that do not count, so"),
        ("s6", "do not count packets"),
        ("s8", "gives no port counters"),
    ],
)
def test_a_switch_that_lacks_something_polices_a_flow_and_says_what_it_lacks(net, name, warning):
    flow = net.book(name, "s1", 2, 5)
    assert net.delivers(name, "s1", 5)
    (rule,) = [rule for rule in net.switches[name].select() if rule.cookie == flow["id"]]
    assert net.switches[name].meters[rule.meter].rate == 2000

    def warned():
        assert warning in " ".join(shown(net, name)["warnings"])

    net.eventually(warned)
    assert shown(net, name)["state"] == "ready"


def test_errors_are_logged_once_and_audits_then_write_nothing(net):
    net.book("s7", "s3", 0.1, 6, "tcp")
    rounding = net.switches["s7"]
    assert rounding.meters[FIRST_FLOW_METER].rate == 128
    after_audits(net, rounding, 2)
    before = [switch.received[ofp.OFPT_METER_MOD] for switch in net.switches.values()]
    after_audits(net, rounding, 2)
    assert [switch.received[ofp.OFPT_METER_MOD] for switch in net.switches.values()] == before
    assert "rounds meters" in shown(net, "s7")["warnings"][0]
    for error in (
        "dpid 3 answered the meter dump request with OFPBRC_BAD_MULTIPART",
        "dpid 5 answered an OFPT_METER_MOD with OFPMMFC_BAD_FLAGS",
        "dpid 8 answered the port counters request",
    ):
        assert net.log().count(error) == 1
    rounding.meters[FIRST_FLOW_METER].rate = 6400

    def mended():
        assert rounding.meters[FIRST_FLOW_METER].rate == 128

    net.eventually(mended)


def test_a_switch_without_meters_passes_flows_on_and_starts_none(net):
    assert net.book("s8", "s10", 1, 7)["admitted"] and net.delivers("s8", "s10", 7)
    for refusal in (net.book("s9", "s10", 1, 7), net.book("s8", "s9", 1, 7, "tcp")):
        assert refusal["note"] == "switch s9 has no room for its meters"


@pytest.mark.parametrize("wiped", [False, True])
def test_a_switch_that_hides_its_meters_gets_them_right_when_it_returns(net, wiped):
    switch, port = net.switches["s3"], 20 + wiped
    flow = net.book("s3", "s4", 3, port)
    switch.disconnect()
    if wiped:
        switch.wipe()
    for meter in switch.meters.values():
        meter.rate = 1
    switch.connect(net.port)

    def policed():
        meters = [rule.meter for rule in switch.select() if rule.cookie == flow["id"]]
        assert [switch.meters[id].rate for id in meters] == [3000]
        assert net.delivers("s3", "s4", port) and shown(net, "s3")["state"] == "ready"

    net.eventually(policed)


def test_a_queue_is_used_while_the_port_has_it(net):
    switch, flow = net.switches["s2"], net.book("s1", "s3", 1, 8)
    assert "dpid 2 has no queue 1 on port" in net.log()
    for queues in ((), (1,), ()):
        switch.queues = queues

        def fitted(queues=queues):
            rules = [rule for rule in switch.select() if rule.cookie == flow["id"]]
            assert [rule.numbers(ofp.OFPAT_SET_QUEUE) for rule in rules] == [list(queues)]

        net.eventually(fitted)
        assert net.delivers("s1", "s3", 8)


def test_the_command_shows_room_and_what_is_missing(net):
    listed = json.loads(run("switches", "--api", net.controller.url, "--json").stdout)["switches"]
    first, used = listed[0], len(net.switches["s1"].select(0))
    assert first["rules"] == {"used": used, "limit": 10**6, "free": 10**6 - used}
    assert first["abilities"]["queues"] == {"1": [0, 1], "2": [0, 1]}
    assert (first["abilities"]["groups"]["fast-failover"], first["warnings"]) == (1000, [])
    text = run("switches", "--api", net.controller.url).stdout
    assert f"{used} of 1000000" in text and "s9: it has no meters" in text


def test_a_switch_that_cannot_be_used_says_why_until_it_can(tmp_path):
    quirks = {
        "s1": {"tables": 1},
        "s2": {"refuses": (ofp.OFPMP_FLOW,)},
        "s3": {"intercept": refusing(ofp.OFPT_FLOW_MOD, ofp.OFPET_BAD_ACTION, 13)},
        "s4": {"intercept": refusing(ofp.OFPT_BARRIER_REQUEST, ofp.OFPET_BAD_REQUEST, 1)},
    }
    flags = (*BEST_EFFORT, "--audit-interval", 1)
    with World(tmp_path, "ring:4", *flags, quirks=quirks, wait=False) as net:

        def unusable():
            assert {one["name"]: one["reason"] for one in net.client.switches()} == {
                "s1": "it has 1 of the 3 flow tables that are needed",
                "s2": "it answered the rule dump request with OFPBRC_BAD_MULTIPART(2)",
                "s3": "it rejected a rule: OFPBAC_BAD_SET_TYPE(13)",
                "s4": "it answered the barrier request with OFPBRC_BAD_TYPE(1)",
            }

        net.eventually(unusable)
        assert net.controller.send("GET", "/healthz")[0] == 503
        assert "dpid 1 cannot be used" in net.log()
        for switch in net.switches.values():
            switch.refuses, switch.intercept = (), None

        def mostly_usable():
            status, health, _ = net.controller.send("GET", "/healthz")
            assert (status, health["status"]) == (200, "degraded")
            assert (health["switches"], health["unusable_switches"]) == (3, 1)

        net.eventually(mostly_usable)
        net.switches["s1"].tables = 3
        net.controller.wait_for_links(8)
        assert net.client.health()["status"] == "ok"
